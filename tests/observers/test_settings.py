import pytest

from edge.errors import ConfigError
from edge.estimation.companions import make_companions


@pytest.mark.parametrize(
    ("observer", "settings", "reason"),
    [
        (
            "positive",
            {"model": "am2"},
            "does not fit the model am2: it rests on the symmetry of one reaction",
        ),
        ("interval", {"model": "hill"}, 'one COD balance.*Set model = "one_step"'),
        ("particle", {"model": "chemostat"}, "does not fit the model chemostat"),
        ("asymptotic", {"model": "am2", "measured": ["methane"]}, "needs 2 independent.*has 1"),
        ("asymptotic", {"measured": []}, "needs 1 independent.*has 0"),
        ("asymptotic", {"model": "chemostat", "measured": ["vfa"]}, "may list: methane, cod"),
        ("eiekf", {"particles": 200}, "has no use for particles"),
        ("eiekf", {"parameters": {"ks": 3}}, "no parameter ks; "),
        ("eiekf", {"parameters": {"Ks": 0}}, "Ks must be above zero"),
        ("eiekf", {"model": "am2", "parameters": {"k1": 3}}, r"under \[model.parameters\]"),
        ("kalman", {"parameters_from": "paper"}, "is for the model hill"),
        ("kalman", {"state_drift": 0, "forgetting_per_d": 0}, "stop learning"),
        ("interval", {"feed_cod_g_l": [20, 10]}, r"feed_cod_g_l: write it as \[lowest, highest\]"),
        ("improved_interval", {"alpha": [0.5, 2]}, "at most 1"),
        ("interval", {"feed_cod_g_l": [0, 1], "plant": {"model": {"parameters": {"SI": 2}}}}, "inert COD"),
        ("ukf", {}, "should be 'eiekf'"),
    ],
)
def test_a_misfit_is_refused_with_its_name_and_the_reason(companion, observer, settings, reason):
    with pytest.raises(ConfigError, match=f"companions.it.*{reason}"):
        companion(observer, **settings)


@pytest.mark.parametrize("name", ["ekf", "a/b", "=1+1", "", "x" * 33])
def test_a_name_that_would_clash_or_break_a_payload_is_refused(configure, name):
    with pytest.raises(ConfigError, match="rename it"):
        make_companions(configure(companions={name: {"observer": "interval"}}))
