import numpy as np
import pytest

from edge.errors import ConfigError
from edge.estimation.companions.kalman import ExogenousInputEkf
from hil.controllers.product import Product
from hil.scenario import load_scenario
from hil.simulate import simulate


@pytest.fixture(scope="module")
def scenario():
    return load_scenario("calm").changed(days=4, tick_s=4320)


@pytest.mark.parametrize("settings", ['"particle", particles=200', '"eiekf"', '"uiekf"', '"kalman"'])
def test_a_driver_brings_the_plant_to_its_target(scenario, settings):
    overrides = [f'companions.it={{model="am2", observer={settings}}}', "estimator.driver=it"]
    trace = simulate(scenario, Product(scenario, overrides))
    assert trace.truth["methane_nm3_d"][-20:].mean() == pytest.approx(trace.target_nm3_d[-1], rel=0.05)


def test_an_observer_without_am2s_state_is_refused_as_driver(scenario):
    with pytest.raises(ConfigError, match="does not estimate AM2's states"):
        Product(scenario, ["companions.it.observer=eiekf", "estimator.driver=it"]).core.start()


def test_a_failing_companion_changes_no_setpoint(scenario, monkeypatch):
    alone = simulate(scenario, Product(scenario))
    monkeypatch.setattr(ExogenousInputEkf, "step", lambda *_: 1 / 0)
    beside = simulate(
        scenario, Product(scenario, ["companions.a.observer=eiekf", "companions.b.observer=uiekf"])
    )
    np.testing.assert_array_equal(beside.setpoint_per_d, alone.setpoint_per_d)
    assert "companion_failed" in {alarm.code for alarm in beside.alarms}
