import pytest

from edge.config import load_config
from edge.config.loading import packaged
from edge.config.substrates import SUBSTRATES
from edge.errors import ConfigError
from edge.farm.streams import streams_of

TWO = (
    'feeds.maize={substrate="maize_silage", controlled=true, usual_t_d=5}',
    "feeds.whey={methane_nm3_m3=21, usual_m3_d=15}",
)


def configured(*overrides):
    return load_config(packaged("config.toml"), overrides)


def test_strengths_follow_from_the_substrates_unless_they_are_stated():
    mean = (5 * 121 + 15 * 21) / 20
    assert [feed.strength for feed in configured(*TWO).feeds.values()] == pytest.approx(
        [121 / mean, 21 / mean]
    )
    assert configured(*TWO, "feeds.whey.strength=0.3").feeds["whey"].strength == 0.3


def test_tonnes_become_volumes_and_doses_become_flows():
    config = configured(
        *TWO, "unit.feed_density_t_m3=1.25", "feeds.maize.dose_max_t=0.5", "control.step_s=1800"
    )
    maize, whey = streams_of(config)
    assert (maize.usual_per_d, maize.most_per_d, whey.usual_per_d) == pytest.approx((0.04, 0.08, 0.15))
    assert maize.largest_per_d == pytest.approx(48 * 0.4 / 100)
    assert (maize.cost_per_m3, maize.solids_kg_m3) == pytest.approx((45 * 1.25, 339 * 1.25))


def test_a_target_in_kilowatts():
    config = configured("engine={power_kw=50, efficiency_percent=36}", "control.power_kw=50")
    assert config.control.methane_nm3_d / 24 == pytest.approx(13.9, abs=0.05)  # the peer's figure


@pytest.mark.parametrize("name", SUBSTRATES)
def test_a_substrates_methane_has_its_sources(name):
    assert sum(SUBSTRATES[name].sources()) == pytest.approx(1) and min(SUBSTRATES[name].sources()) > 0


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        (["feeds.maize.usual_m3_d=5"], "usual_t_d and usual_m3_d say the same"),
        (["feeds.maize.substrate=corn"], "maize_silage"),
        (["feeds.whey.max_m3_d=20"], "only measured"),
        (["feeds.whey={strength=1}"], "feeds.whey needs usual_t_d or usual_m3_d"),
        (["feeds.maize.max_t_d=4"], "usual_t_d must lie between"),
        (["feeds.maize.hours=7-8", "feeds.maize.dose_max_t=1"], "allow more hours"),
        (["feeds.maize.hours=7-8 at 5 kW"], "belongs in engine.timetable"),
        (
            ["feeds.maize.share_min_percent=60", "feeds.whey.share_min_percent=60"],
            "no ration has these shares",
        ),
        (["ration.loading_max_kg_m3_d=4"], "feeds.whey needs substrate or volatile_solids_percent"),
        (['engine={power_kw=100, timetable="7-19"}'], r"needs a \[holder\]"),
        (['engine={power_kw=100, timetable="7-19 at 150 kW"}'], "more than power_kw"),
        (["control.power_kw=80"], r"needs \[engine\]"),
        (["unit.timezone=Berlin"], "no such zone"),
        (["control.design=thesis"], "guarded"),
    ],
)
def test_a_farm_that_cannot_be_planned_is_refused_with_the_cure(overrides, said):
    with pytest.raises(ConfigError, match=said):
        configured(*TWO, *overrides)
