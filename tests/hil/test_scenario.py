import re
from pathlib import Path

import pytest

from edge.errors import ConfigError
from hil.scenario import BUILT_IN, load_scenario, random_upset
from hil.scenario.product_config import product_config


# A farm has no configuration until it has been commissioned on its own history.
@pytest.mark.parametrize("name", [name for name in BUILT_IN if not load_scenario(name).farm])
def test_built_in_scenarios_configure_the_product_for_their_plant(name):
    scenario = load_scenario(name)
    config = product_config(scenario)
    assert config.unit.volume_m3 == {"winery": 100, "bsm2": 3400, "manure": 2000}[scenario.plant.preset]
    assert config.limits.dilution_max_per_d == scenario.pump.max_per_d
    assert config.sensors.gas_sd_nm3_d == scenario.sensors.gas_sd_nm3_d
    assert config.control.mode == scenario.mode
    assert config.control.schedule[0].at.isoformat() == "2026-01-01T00:00:00+00:00"
    assert scenario.description and scenario.criteria


def test_a_file_lies_over_its_base_and_overrides_over_both(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('version = 1\nbase = "bsm2-toxic"\nseed = 4\n[sensors]\nph_sd = 0.5\n')
    scenario = load_scenario(path, ["seed=9", "config.control.stages=7"])
    assert (scenario.name, scenario.seed, scenario.events[0].name) == ("mine", 9, "k_m_ac")
    assert (scenario.sensors.ph_sd, scenario.sensors.gas_sd_nm3_d) == (0.5, 100)
    assert product_config(scenario).control.stages == 7


def test_a_real_plants_configuration_loses_its_wiring(tmp_path):
    (tmp_path / "site.toml").write_text(
        '[unit]\nid = "north"\nvolume_m3 = 100\n[devices.gas]\nport = 1502\n'
        '[points]\nph = {table = "input", address = 90}\n[mqtt]\ntls = true\n[control]\nstages = 11\n'
    )
    (tmp_path / "mine.toml").write_text('version = 1\nconfig_file = "site.toml"\n')
    config = product_config(load_scenario(tmp_path / "mine.toml"))
    assert (config.unit.id, config.control.stages) == ("north", 11)
    assert (list(config.devices), config.wiring()["ph"].address, config.mqtt.tls) == (["plc"], 6, False)


@pytest.mark.parametrize(
    ("override", "told"),
    [
        ("version=2", "version 2.*upgrade"),
        ("base=toxik", "Did you mean toxic"),
        ("dais=3", "dais: unknown key; did you mean days"),
        ("days=0.001", "at least one tick"),
        ("days=1e9", "2106"),
        ("targets=[{day=0, methane_nm3_d=1}, {day=1e9, methane_nm3_d=1}]", "2106"),
        ("sensors.fitted=[]", "sensors.fitted: list at least one"),
        ('lab.analyses=["cod_g_l", "cod_g_l"]', "lab.analyses: .*only once"),
        ("lab.every_d=1e-320", "lab.every_d"),
        ("criteria.min_ph={at_least=8, at_most=7}", "no run can pass"),
        ("tick_s=0.5", "tick_s"),
        ("plant=3", "plant"),
        ("plant.preset=dairy", "plant.preset.*'bsm2' or 'manure'"),
        ("plant.parameters.k_m_acc=1", "did you mean k_m_ac"),
        ("plant.parameters.V_liq=0", "V_liq must be above zero"),
        ("plant.parameters.T_op=35", "kelvin"),
        ("plant.parameters.pH_LL_ac=7", "pH_LL_ac must be less"),
        ("pump.min_per_d=1", "less than max_per_d"),
        ("targets=[{day=1, methane_nm3_d=100}]", "targets: .*day 0"),
        ('events=[{day=1, kind="flood"}]', r"events\[0\].*flood"),
        ('events=[{day=1, kind="strength"}]', r"events\[0\].factor: .*required"),
        ('events=[{day=2, until_day=1, kind="stuck_pump"}]', "later than day"),
        ('events=[{day=1, kind="zero", sensor="vfa_mmol_l"}]', "not among sensors.fitted"),
        ('events=[{day=1, kind="wild_lab", factor=9}]', r"needs a \[lab\]"),
        ('events=[{day=1, kind="pulsed_feed", period_s=60}]', "either duty"),
        ('events=[{day=1, kind="mode", mode="auto", dilution_per_d=1}]', "manual mode only"),
        ("criteria.min_ph={}", "at_least"),
        ("criteria.luck={at_least=1}", "criteria.luck"),
    ],
)
def test_a_mistake_is_named(override, told):
    with pytest.raises(ConfigError, match=told):
        load_scenario("calm", [override])


def test_a_file_that_is_missing_or_no_scenario(tmp_path):
    with pytest.raises(ConfigError, match="Did you mean greedy"):
        load_scenario("gredy")
    (tmp_path / "other.toml").write_text("[unit]\n")
    with pytest.raises(ConfigError, match="version = 1"):
        load_scenario(tmp_path / "other.toml")


def test_random_upsets_are_seeded_and_cover_every_kind():
    assert random_upset(5) == random_upset(5) != random_upset(6)
    scenarios = [random_upset(seed) for seed in range(150)]
    events = [event for scenario in scenarios for event in scenario.events]
    assert {event.kind for event in events} == {
        *("parameter", "strength", "alkalinity", "temperature", "weak_pump", "stuck_pump", "pulsed_feed"),
        *("drift", "bias", "spikes", "frozen", "dropout", "zero", "fixed", "mode", "restart", "link_loss"),
    }
    assert {(each.mode, each.sensors.feed_meter) for each in scenarios} == {
        (mode, meter) for mode in ("auto", "advisory") for meter in ("mean", "momentary")
    }
    assert {round(event.value, 1) for event in events if event.kind == "fixed"} == {-2.5, 106.2, 1573}
    assert 2 <= sum(each.tick_s == 10 for each in scenarios) <= 12
    assert any("feed_m3_d" not in each.sensors.fitted for each in scenarios)
    assert len({event.name for event in events if event.kind == "parameter"}) == 7
    rates = [scenario.plant.parameters["k_m_ac"] / 8 for scenario in scenarios]
    assert 0.8 <= min(rates) < 0.82 and 1.18 < max(rates) <= 1.2
    assert sum(scenario.target_on(6) > 265 for scenario in scenarios) > 40


def test_the_sludge_plant_gets_the_same_upset_scaled():
    winery, sludge = random_upset(3), random_upset(3, "bsm2")
    assert [4 * event.day for event in winery.events] == pytest.approx(
        [e.day for e in sludge.events], abs=0.03
    )
    assert sludge.target_on(24) == pytest.approx(winery.target_on(6) * 2300 / 150, rel=0.01)


def test_the_manuals_example_is_a_valid_scenario(tmp_path):
    manual = (Path(__file__).parents[2] / "docs/scenarios.md").read_text()
    (tmp_path / "example.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    scenario = load_scenario(tmp_path / "example.toml")
    assert [event.kind for event in scenario.events] == ["strength", "zero"]
    assert product_config(scenario).control.horizon_d == 3
