"""Each mode's way in and way out."""

import numpy as np
import pytest

from edge.control.nmpc.solver import Nmpc, SolverFailed
from edge.signals import Quality, SetMode, SetTarget

TARGET = "control.methane_nm3_d=200"
RAMP = 2 * 0.01 + 1e-9  # the rate limit over one step


def setpoints(decisions):
    return np.array([decision.setpoint_per_d for decision in decisions], float)


def test_auto_starts_from_the_measured_feed_and_ramps(loop):
    feeds = setpoints(loop(TARGET, feed=0.27).run(1))
    assert feeds[0] == pytest.approx(0.27)
    assert np.abs(np.diff(feeds)).max() <= RAMP
    assert feeds[-1] == pytest.approx(0.393, abs=0.01)


def test_without_a_target_it_holds_what_the_plant_makes(loop):
    assert setpoints(loop(feed=0.3).run(1)) == pytest.approx(0.3, abs=0.005)


def test_advisory_advises_writes_nothing_and_hands_over_without_a_bump(loop):
    plant = loop(TARGET, "control.mode=advisory", feed=0.25)
    decisions = plant.run(0.2) + plant.run(0.1, ph=6.0)
    assert all(decision.setpoint_per_d is None for decision in decisions)
    assert decisions[15].record.dilution_per_d > 0.33
    assert (plant.mode, decisions[-1].record.dilution_per_d) == ("advisory", 0.02)
    plant.run(0.3)
    assert plant.poll(SetMode("auto")).setpoint_per_d == pytest.approx(0.8 * 0.25, rel=0.05)  # after a trip
    assert plant.poll(SetMode("advisory")).setpoint_per_d is None
    calm = loop(TARGET, "control.mode=advisory", feed=0.25)
    calm.run(0.2)
    assert calm.poll(SetMode("auto")).setpoint_per_d == pytest.approx(0.25)


def test_manual_ramps_to_its_feed_and_refuses_one_out_of_bounds(loop):
    plant = loop(TARGET)
    plant.poll(SetMode("manual", 0.1))
    feeds = setpoints(plant.run(0.1))
    assert (plant.mode, feeds[0], feeds[-1]) == ("manual", pytest.approx(0.18), pytest.approx(0.1))
    assert "0.8" in plant.poll(SetMode("manual", 0.9)).refusals[0]
    assert plant.poll(SetMode("auto")).setpoint_per_d == pytest.approx(0.12, abs=1e-3)


@pytest.mark.parametrize("mode", ["auto", "manual"])
@pytest.mark.parametrize(
    ("lie", "alarm"),
    [
        ({"ph": 6.6}, "ph_low"),
        ({"methane_percent": 35.0}, "methane_share_low"),
        ({"temperature_c": 24.0}, "temperature"),
        ({"temperature_c": 45.0}, "temperature"),
    ],
)
def test_protect_cuts_on_a_raw_measurement_and_ends_when_it_clears(loop, mode, lie, alarm):
    plant = loop(TARGET, f"control.mode={mode}", feed=0.39)
    plant.run(0.1)
    plant.poll(**lie)
    assert plant.poll().mode == mode  # one spike is no reason
    plant.run(0.03, **lie)
    assert (plant.mode, plant.feed, alarm in plant.alarms) == ("protect", 0.02, True)
    plant.restart(estimates=False)
    assert plant.run(0.2)[-1].mode == "protect"
    assert np.diff(setpoints(plant.run(0.6))).max() <= RAMP
    assert (plant.mode, alarm in plant.alarms) == (mode, False)


def test_protect_has_hysteresis_and_outlasts_a_lost_sensor_by_a_day(loop):
    plant = loop(TARGET)
    plant.run(0.05, ph=6.6)
    assert plant.run(0.4, ph=6.72)[-1].mode == "protect"
    assert plant.run(0.7, ph=Quality.FAILED)[-1].mode == "protect"
    assert plant.run(0.4, ph=Quality.FAILED)[-1].mode == "auto"


def test_a_collapsed_yield_protects_without_any_other_sign(loop):
    plant = loop("control.mode=manual", "clock.poll_s=4320")
    plant.run(10)
    modes = [decision.mode for decision in plant.run(2, gas_nm3_d=lambda true: 0.22 * true)]
    assert "protect" in modes
    assert any(alarm.code == "methane_yield_low" for each in plant.decisions for alarm in each.alarms)


@pytest.mark.parametrize("poll_s", [96, 864, 8640])
@pytest.mark.parametrize("reading", ["zero", "noise", "missing"])
def test_a_dead_gas_meter_never_brings_more_feed(loop, poll_s, reading):
    rng = np.random.default_rng(0)
    lie = {"zero": 0.0, "noise": lambda _: rng.normal(0, 6.5), "missing": Quality.MISSING}[reading]
    plant = loop(TARGET, f"clock.poll_s={poll_s}", feed=0.39)
    plant.run(0.505)
    if reading == "missing":  # the step under way still has true readings to go by
        plant.run(0.01, gas_nm3_d=lie)
    before = plant.feed
    feeds = setpoints(plant.run(0.8, gas_nm3_d=lie))
    assert np.diff([before, *feeds]).max() <= 0
    assert (plant.mode, plant.alarms) == ("fallback", {"gas_sensor"})
    assert 0.2 < feeds[-1] < before - 0.04
    plant.run(1)
    assert (plant.mode, plant.alarms) == ("auto", set())
    assert plant.plant.truth.methane_nm3_d == pytest.approx(200, rel=0.02)


def test_a_failed_solve_never_reaches_the_pump(loop, monkeypatch):
    def fail(*_):
        raise SolverFailed("its QP failed")

    plant = loop(TARGET, feed=0.15)
    plant.poll()
    with monkeypatch.context() as patch:
        patch.setattr(Nmpc, "solve", fail)
        assert setpoints(plant.run(0.1)) == pytest.approx(0.15)
        assert (plant.mode, plant.alarms) == ("fallback", {"solver_failed"})
    plant.run(0.2)
    assert (plant.mode, plant.alarms) == ("auto", set())


def test_blind_it_leaves_the_feed_to_the_plc_and_takes_it_back_from_there(loop):
    plant = loop(TARGET, feed=0.39)
    plant.pump = lambda setpoint: 0.2 if setpoint is None else setpoint
    plant.run(0.1)
    failed = dict.fromkeys(("gas_nm3_d", "methane_percent", "ph", "feed_m3_d"), Quality.FAILED)
    assert {(d.mode, d.setpoint_per_d) for d in plant.run(0.2, **failed)} == {("fallback", None)}
    assert plant.poll().setpoint_per_d == pytest.approx(0.2)
    assert plant.run(0.2)[-1].mode == "auto"


def test_a_stuck_pump_raises_an_alarm_and_winds_nothing_up(loop):
    plant = loop(TARGET, "clock.poll_s=2160")
    plant.pump = lambda _: 0.2
    feeds = setpoints(plant.run(6))
    assert "pump_mismatch" in plant.alarms
    assert feeds[-1] <= feeds[40] + 0.01 < 0.65
    assert plant.estimate().value == pytest.approx(plant.plant.truth.vfa_mmol_l, rel=0.15)
    plant.pump = lambda setpoint: setpoint
    assert max((plant.poll(), plant.plant.truth.vfa_mmol_l)[1] for _ in range(80)) < 10
    assert "pump_mismatch" not in plant.alarms


@pytest.mark.parametrize(
    ("overrides", "target", "limit"),
    [
        ((), 400, {"vfa", "washout"}),
        ((), None, {"vfa", "washout"}),
        (("limits.dilution_max_per_d=0.25",), 200, {"max_feed"}),
        ((), 1, {"min_feed"}),
    ],
)
def test_an_unreachable_target_is_replaced_and_the_limit_named(loop, overrides, target, limit):
    plant = loop("clock.poll_s=2160", "control.feed_tests=false", *overrides)  # a test's dip is off target
    plant.poll(SetTarget(target))
    record = plant.run(10 if target == 400 else 2.5)[-1].record
    assert (record.target_nm3_d, record.limit in limit) == (target, True)
    assert plant.plant.truth.methane_nm3_d == pytest.approx(record.safe_target_nm3_d, rel=0.04, abs=1)
    assert plant.plant.truth.vfa_mmol_l < 15
    assert ("target_unreachable" in plant.alarms) == (target is not None)


def test_one_odd_step_hardly_moves_the_advice_but_a_new_target_does_at_once(loop):
    plant = loop("control.mode=advisory")
    before = plant.run(1)[-1].record.dilution_per_d
    odd = plant.poll(gas_nm3_d=lambda gas: 0.85 * gas).record.dilution_per_d
    assert odd == pytest.approx(before, rel=0.005)
    plant.run(0.2)
    assert plant.poll(SetTarget(50.0)).record.dilution_per_d < 0.6 * before
