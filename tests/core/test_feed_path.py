"""No wrong feed reaches the pump: take-overs, gaps, meters that lie and pumps that stick."""

import numpy as np
import pytest

from edge.core import Core
from edge.signals import InService, Quality, Readings, SetMode, SetSchedule, SetTarget, Target
from hil.controllers.product import Product
from hil.scenario import load_scenario
from hil.simulate import simulate

FAST = "clock.poll_s=90"
ADVISORY, MANUAL, TARGET = "control.mode=advisory", "control.mode=manual", "control.methane_nm3_d=150"
HOUR = 3600
DOWN = dict.fromkeys(("gas_nm3_d", "methane_percent", "ph", "temperature_c", "feed_m3_d"), Quality.FAILED)
NO_METER = {"feed_m3_d": Quality.MISSING}


def written(decisions):
    return [each.setpoint_per_d for each in decisions if each.setpoint_per_d is not None]


@pytest.mark.parametrize("minutes", [3, 30], ids=["in a dose", "between doses"])
@pytest.mark.parametrize("way", ["command", "restart"])
@pytest.mark.parametrize("mode", ["manual", "auto"])
def test_a_take_over_from_a_pump_that_doses_starts_from_its_mean(loop, minutes, way, mode):
    plant = loop(FAST, ADVISORY)
    plant.dose(HOUR, 0.125)
    plant.run((4 * 60 + minutes) / 1440)
    if way == "restart":
        plant.restart(FAST, f"control.mode={mode}")
    first = plant.poll(*[SetMode(mode)] * (way == "command")).setpoint_per_d
    assert first == pytest.approx(0.2, rel=0.02)
    assert written(plant.run(0.3)) == pytest.approx([0.2] * 288, rel=0.02 if mode == "manual" else 0.3)
    assert plant.alarms == set()


@pytest.mark.parametrize(("hours", "duty"), [(1, 0.125), (1, 0.5), (6, 0.1), (24, 0.1), (24, 0.35)])
@pytest.mark.parametrize("late", [0.03, 0.7], ids=["in a dose", "between doses"])
def test_a_first_start_leaves_the_feed_to_the_plc_until_a_cycle_has_passed(loop, hours, duty, late):
    poll_s = max(90, 18 * hours)
    plant = loop(f"clock.poll_s={poll_s}", MANUAL, "protect.enabled=false")  # one dose a day trips it
    plant.dose(hours * HOUR, duty)
    plant.off(round(late * hours * HOUR / poll_s + 1) * poll_s)
    plant.state, plant.elapsed = plant.core.start(), 0.0
    assert plant.poll().setpoint_per_d is None
    assert plant.statuses == {"learning_feed"} and "PLC is feeding" in plant.record.reason
    assert written(plant.run(3.1 * hours / 24))[0] == pytest.approx(0.2, rel=0.05)


def test_a_pump_that_rests_at_night_is_taken_over_at_the_mean_of_the_whole_day(loop):
    plant = loop("clock.poll_s=360", ADVISORY)
    plant.pump = lambda setpoint: (
        (setpoint or 0.2) * 10 * (plant.time % HOUR < 720 and plant.time % 86400 < 12 * HOUR)
    )
    plant.run(2.3)
    assert plant.poll(SetMode("manual")).setpoint_per_d == pytest.approx(0.2, rel=0.05)
    assert not {"pump_stuck", "pump_mismatch"} & {
        alarm.code for each in plant.run(2) for alarm in each.alarms
    }


def test_a_pump_that_has_stopped_for_a_while_is_not_held_at_the_least_feed(loop):
    plant = loop(ADVISORY)
    plant.run(1.1)
    plant.pump = lambda _: 0.0
    plant.run(0.1)
    assert plant.poll(SetMode("manual")).setpoint_per_d is None
    plant.pump = lambda setpoint: setpoint or 0.2
    assert written(plant.run(0.05))[0] == pytest.approx(0.2)


def test_a_feed_set_by_hand_ramps_up_from_the_least_while_the_mean_is_unknown(loop):
    plant = loop(ADVISORY)
    plant.pump = lambda setpoint: setpoint or 0.0
    plant.run(0.05)
    assert plant.poll(SetMode("manual", 0.25)).setpoint_per_d == 0.02
    assert plant.statuses == {"cautious_start"}
    assert plant.run(0.2)[-1].setpoint_per_d == pytest.approx(0.25)


@pytest.mark.parametrize("pump", ["no meter", "doses"])
@pytest.mark.parametrize("mode", ["auto", "manual"])
@pytest.mark.parametrize(("restart", "lost_s"), [(False, 90), (False, 4 * HOUR), (True, 90), (True, HOUR)])
def test_it_never_resumes_above_the_last_setpoint(loop, pump, mode, restart, lost_s):
    plant = loop(
        FAST, "control.methane_nm3_d=40", f"control.mode={mode}", "control.manual_dilution_per_d=0.075"
    )
    lies = NO_METER if pump == "no meter" else {}
    if pump == "doses":
        plant.dose(HOUR, 0.125)
    last = plant.run(0.4, **lies)[-1].setpoint_per_d
    assert last < 0.1
    follow, plant.pump = plant.pump, lambda _: follow(None) if pump == "doses" else 0.2
    if restart:
        plant.restart()
    decisions = plant.run(lost_s / 86400, **DOWN)
    plant.pump = follow
    decisions.append(plant.poll(**lies))
    assert plant.setpoint is not None and max(written(decisions)) <= last


def test_a_gap_gets_the_mean_feed_and_a_wider_band_though_it_ends_in_a_dose(loop):
    steady, stopped = (loop(FAST, ADVISORY) for _ in range(2))
    for plant in (steady, stopped):
        plant.dose(HOUR, 0.125)
        plant.run(0.5 + 180 / 86400)
    steady.run(1 / 24)
    stopped.off(HOUR)
    assert stopped.feed == pytest.approx(1.6)
    for plant in (steady, stopped):
        plant.run(0.01)
    assert stopped.record.fed_per_d == pytest.approx(0.2)
    for plant in (steady, stopped):
        plant.run(0.1)
    assert stopped.estimate("feed_strength").value == pytest.approx(
        steady.estimate("feed_strength").value, rel=0.03
    )


def test_a_guessed_feed_widens_the_band(loop):
    metered, guessed = loop(ADVISORY), loop(ADVISORY)
    for plant, lies in ((metered, {}), (guessed, NO_METER)):
        plant.run(0.5)
        plant.run(0.05, gas_nm3_d=Quality.MISSING, **lies)
    narrow, wide = (plant.estimate("methane_nm3_d") for plant in (metered, guessed))
    assert wide.high - wide.low > 1.5 * (narrow.high - narrow.low)


@pytest.mark.parametrize("doses", [False, True], ids=["smooth", "doses"])
@pytest.mark.parametrize("reading", [-2.5, 106.0, 0.0, "now and then"])
def test_a_meter_that_lies_is_a_failed_meter_and_the_setpoint_holds(loop, reading, doses):
    plant, rng = loop("clock.poll_s=30", TARGET), np.random.default_rng(0)
    if doses:
        plant.dose(HOUR, 0.25)
    before = plant.run(0.7)[-1].setpoint_per_d
    lie = (lambda true: 1573.0 if rng.random() < 0.01 else true) if reading == "now and then" else reading
    feeds = written(plant.run(0.5, feed_m3_d=lie))
    # A meter that stands at the very flow of the doses looks like a pump that runs on.
    assert plant.alarms == {"feed_sensor", *["pump_stuck"] * (doses and reading == 106.0)}
    assert feeds[-1] == pytest.approx(before, rel=0.15) and max(feeds) < 1.2 * before


def test_a_failed_meter_comes_back(loop):
    plant = loop(TARGET)
    plant.run(0.3)
    assert plant.run(0.2, feed_m3_d=106.0)[-1].quality["feed_m3_d"] == "implausible"
    plant.run(0.1)
    assert plant.alarms == set() and plant.record.measured["feed_m3_d"] == pytest.approx(
        100 * plant.feed, rel=0.02
    )


def raised_after(plant, code, days):
    began = plant.time
    while plant.time < began + days * 86400:
        if code in {alarm.code for alarm in plant.poll().alarms}:
            return plant.time - began
    return float("inf")


@pytest.mark.parametrize(("period_s", "within_s"), [(None, HOUR), (HOUR, 3 * HOUR), (4 * HOUR, 12 * HOUR)])
def test_a_pump_that_sticks_during_a_cut_raises_a_critical_alarm_that_says_to_stop_it(
    loop, period_s, within_s
):
    plant = loop(FAST, MANUAL)
    if period_s:
        plant.dose(period_s, 0.25)
    plant.run(0.7)
    follow, plant.pump = plant.pump, lambda _: follow(0.2)
    while plant.poll(ph=6.5).mode != "protect":
        pass
    assert raised_after(plant, "pump_stuck", 1) <= within_s
    [alarm] = [each for each in plant.decisions[-1].alarms if each.code == "pump_stuck"]
    assert alarm.severity == "critical" and "Stop the pump" in alarm.message
    plant.pump = follow
    plant.run(0.6)
    assert "pump_stuck" not in plant.alarms


def test_a_dosing_pump_that_stays_on_is_not_taken_for_a_failed_meter(loop):
    plant = loop(FAST, MANUAL)
    plant.dose(HOUR, 0.125)
    plant.run(0.7)
    plant.pump = lambda _: 1.6
    assert raised_after(plant, "pump_stuck", 1) <= HOUR


@pytest.mark.parametrize("period_s", [HOUR, 3 * HOUR])
def test_a_dose_that_does_not_end_is_told_within_its_cycle_though_the_gas_shows_nothing(loop, period_s):
    plant = loop(FAST, MANUAL)
    plant.dose(period_s, 0.125)
    plant.run(0.75)
    plant.pump, gas = lambda _: 1.6, plant.plant.truth.gas_nm3_d
    plant.run(0.6 * period_s / 86400, gas_nm3_d=gas)
    assert "pump_stuck" in plant.alarms


@pytest.mark.parametrize("meter", [NO_METER, {"feed_m3_d": -5.0}], ids=["no meter", "a failed meter"])
@pytest.mark.parametrize("sticks", [True, False], ids=["sticks", "sound"])
def test_without_a_meter_a_ph_that_keeps_falling_under_a_cut_tells_of_a_stuck_pump(loop, meter, sticks):
    plant = loop(MANUAL)
    plant.run(0.5, **meter)
    follow, plant.pump = plant.pump, lambda _: 1.0
    while plant.poll(**meter).mode != "protect":
        assert "pump_stuck" not in plant.alarms
    plant.pump = plant.pump if sticks else follow
    while "pump_stuck" not in plant.alarms and len(plant.decisions) < 200:
        plant.poll(**meter)
    assert ("pump_stuck" in plant.alarms) == sticks and plant.plant.truth.ph > 6.55
    plant.pump = follow
    plant.run(0.3, **meter)
    assert "pump_stuck" not in plant.alarms


def stop(plant, hours):
    follow, plant.pump = plant.pump, lambda _: 0.0
    plant.run(hours / 24)
    plant.pump = follow


def advise(plant, hours):
    plant.poll(SetMode("advisory"))
    plant.run(hours / 24 - 720 / 86400)
    plant.poll(SetMode("manual"))


BREAKS = {
    "a lost link": lambda plant: (plant.run(2 / 24, **DOWN), plant.run(4 / 24)),
    "a spell of advice": lambda plant: advise(plant, 6),
    "a missed dose": lambda plant: stop(plant, 6),
    "a stop of a day": lambda plant: stop(plant, 24),
    "a stop of two days": lambda plant: stop(plant, 48),
}


@pytest.mark.parametrize("interrupt", BREAKS.values(), ids=BREAKS)
@pytest.mark.parametrize("sticks", [True, False], ids=["sticks", "sound"])
def test_the_pump_is_watched_from_the_first_dose_after_a_break(loop, interrupt, sticks):
    plant = loop("clock.poll_s=360", MANUAL, "control.manual_dilution_per_d=0.2", "limits.vfa_mmol_l=8")
    plant.dose(6 * HOUR, 0.15)
    plant.run(2)
    interrupt(plant)
    if sticks:
        plant.pump = lambda _: 0.2 / 0.15
        assert raised_after(plant, "pump_stuck", 0.5) <= 2.5 * HOUR
    else:
        assert raised_after(plant, "pump_stuck", 1) == float("inf")


@pytest.mark.parametrize("first_part", [0.0, 0.6], ids=["at a poll", "within a poll"])
def test_a_first_dose_over_the_largest_feed_is_no_failed_meter(loop, first_part):
    plant = loop(FAST, ADVISORY, feed=0.2)
    flows = iter([0.0] * 20 + [first_part] + [1.1] * 50 + [0.0] * 30)
    plant.pump = lambda _: next(flows)
    assert raised_after(plant, "feed_sensor", 100 * 90 / 86400) == float("inf")


@pytest.mark.parametrize("hours", [8, 12])
def test_the_first_rest_of_a_pump_that_doses_seldom_is_no_dead_meter(loop, hours):
    plant = loop(ADVISORY)
    plant.dose(hours * HOUR, 0.1)
    plant.off(0.6 * hours * HOUR)
    plant.state, plant.elapsed = plant.core.start(), 0.0
    assert raised_after(plant, "feed_sensor", 1.5) == float("inf")


def test_a_meter_that_stands_at_another_flow_than_the_doses_is_no_stuck_pump(loop):
    plant = loop(FAST, MANUAL)
    plant.dose(HOUR, 0.125)
    plant.run(0.7)
    plant.run(0.3, feed_m3_d=106.0)
    assert plant.alarms == {"feed_sensor"}


@pytest.mark.parametrize(("limit", "told"), [(15, False), (1, True)])
def test_an_impossible_flow_is_believed_once_the_acids_are_over_their_limit(loop, limit, told):
    plant = loop(FAST, MANUAL, f"limits.vfa_mmol_l={limit}")
    plant.run(0.3)
    plant.run(0.2, feed_m3_d=180.0)
    assert ("pump_stuck" in plant.alarms) == told and not plant.record.ceiling


@pytest.mark.parametrize("ph", [7.1, 6.5])
def test_during_a_cut_one_dose_that_is_too_large_is_enough(loop, ph):
    plant = loop(FAST, MANUAL)
    plant.dose(6 * HOUR, 0.25)
    plant.run(1)
    follow, plant.pump = plant.pump, lambda _: follow(0.3)
    plant.run(0.1, ph=ph)
    assert ("pump_stuck" in plant.alarms) == (ph < 6.7)


@pytest.mark.parametrize(
    ("hours", "factor", "told"), [(12, 1.6, True), (24, 1.45, True), (12, 1.3, False), (2, 1.6, False)]
)
def test_a_large_excess_in_one_dose_is_told_before_the_next_dose(loop, hours, factor, told):
    plant = loop("clock.poll_s=360", MANUAL, "protect.enabled=false")
    plant.dose(hours * HOUR, 0.5)
    plant.run(max(5 * hours / 24, 1))
    follow, plant.pump = plant.pump, lambda _: follow(0.2 * factor)
    assert (raised_after(plant, "pump_stuck", 0.9 * hours / 24) < float("inf")) == told


def test_a_dose_at_the_configured_feed_is_not_taken_for_the_mean_after_a_long_silence(loop):
    plant = loop(FAST, feed=0.1)
    plant.dose(HOUR, 0.5, local=0.1)
    silent = dict.fromkeys(
        ["gas_nm3_d", "methane_percent", "ph", "temperature_c", "feed_m3_d"], Quality.FAILED
    )
    plant.poll(**silent)
    plant.off(4 * HOUR)
    plant.poll(**silent)
    assert written(plant.run(0.2))[0] == pytest.approx(0.1, rel=0.1)


def test_the_plant_survives_a_pump_that_sticks_as_an_upset_begins():
    scenario = load_scenario("stuck").changed(days=28)
    # A pump that stuck in the dip of a feed test would overfeed nothing.
    trace = simulate(scenario, Product(scenario, ["control.feed_tests=false"]))
    assert trace.truth["ph"].min() > 6.5 and "pump_stuck" in {alarm.code for alarm in trace.alarms}


def test_the_setpoint_does_not_wind_up_while_the_pump_gives_nothing(loop):
    plant = loop(TARGET)
    before = plant.run(0.5)[-1].setpoint_per_d
    plant.pump = lambda _: 0.0
    assert max(written(plant.run(1))) <= before + 0.021
    assert plant.alarms >= {"pump_mismatch"} and "feed_sensor" not in plant.alarms


@pytest.mark.parametrize("way", ["command", "schedule", "configuration"])
def test_the_cap_on_targets_holds_for_as_much_as_is_safe(loop, way):
    configured = {"configuration": "control.methane_nm3_d=250"}.get(way, TARGET)
    plant = loop("limits.target_max_nm3_d=160", "clock.poll_s=2160", configured)
    plant.poll(*{"command": [SetTarget(None)], "schedule": [SetSchedule((Target(0, None),))]}.get(way, []))
    assert max((plant.poll(), plant.plant.truth.methane_nm3_d)[1] for _ in range(80)) < 165
    assert "160 Nm³/d, the most that is allowed" in plant.record.reason


@pytest.mark.parametrize(
    ("target", "unit"), [(300, None), (160_000, "L/d"), (6000, "a month"), (2000, "kWh/d")]
)
def test_a_target_in_a_likely_wrong_unit_is_taken_with_a_warning(loop, target, unit):
    decision = loop().poll(SetTarget(target))
    assert decision.refusals == [None]
    assert decision.warnings == [None] if unit is None else unit in decision.warnings[0]


def test_a_manual_feed_is_taken_and_answered_in_its_own_unit_and_may_be_zero(loop):
    plant = loop("unit.feed_density_t_m3=1.25")
    assert "2.5 and 100 t/d" in plant.poll(SetMode("manual", feed_t_d=101)).refusals[0]
    plant.poll(SetMode("manual", feed_t_d=30))
    assert plant.run(0.05)[-1].setpoint_per_d == pytest.approx(0.24)
    plant.poll(SetMode("manual", feed_m3_d=0))
    plant.run(1)
    plant.restart()
    assert (plant.poll().setpoint_per_d, plant.alarms) == (0.0, set())
    plant.poll(SetMode("manual", feed_m3_d=20))
    assert plant.run(0.15)[-1].setpoint_per_d == pytest.approx(0.2)


def test_nothing_is_written_while_the_mode_is_unknown(loop):
    plant = loop(TARGET)
    plant.state = plant.core.start(mode_known=False)
    assert (plant.poll(**DOWN).setpoint_per_d, plant.alarms) == (None, {"mode_unknown"})
    plant.restart(estimates=False)
    assert not written(plant.run(0.1, ph=6.0)[-1:] + plant.run(0.5)) and "mode_unknown" in plant.alarms
    assert plant.poll(SetMode("auto")).setpoint_per_d is not None and "mode_unknown" not in plant.alarms


def test_nothing_is_written_while_the_fieldbus_says_not_to(config):
    core = Core(config(MANUAL))
    decision = core.step(core.start(), Readings(0.0, 0.0, {}, writable=False))[1]
    assert decision.setpoint_per_d is None
    assert core.step(core.start(), Readings(0.0, 0.0, {}))[1].setpoint_per_d == 0.2


@pytest.mark.parametrize("way", ["command", "status bit"])
def test_a_sensor_in_service_neither_cuts_the_feed_nor_raises_an_alarm_until_that_expires(loop, way):
    plant = loop(TARGET)
    plant.poll(*[InService("ph", 6 * HOUR)] * (way == "command"))
    decisions = plant.run(0.24, ph=4.0 if way == "command" else Quality.SERVICE)
    assert {(each.mode, each.alarms) for each in decisions} == {("auto", ())}
    assert plant.statuses == {"sensor_in_service"}
    plant.run(0.06, ph=4.0 if way == "command" else Quality.SERVICE)
    assert ("ph_low" if way == "command" else "ph_sensor") in plant.alarms


def test_gas_that_ends_with_the_feed_is_no_fault_of_its_meter(loop):
    plant = loop(MANUAL, feed=0.5)
    plant.run(1)
    follows, plant.pump = plant.pump, lambda setpoint: 0.0
    decisions = plant.run(0.4)
    plant.pump = follows
    decisions += plant.run(0.5)
    assert "gas_sensor" not in {alarm.code for each in decisions for alarm in each.alarms}


def test_a_stop_of_the_pump_that_is_over_raises_no_alarm_afterwards(loop):
    plant = loop(MANUAL)
    plant.run(1)
    follow, plant.pump = plant.pump, lambda _: 0.0
    plant.run(0.2)
    plant.pump = follow
    plant.run(0.1)
    assert {alarm.code for each in plant.run(1) for alarm in each.alarms} == set()


@pytest.mark.parametrize("pump", ["runs", "stands"])
def test_a_meter_that_dies_just_after_the_feed_has_fallen_is_told_from_a_stop(loop, pump):
    plant = loop(ADVISORY, feed=0.45)
    plant.run(1.1)
    plant.pump = lambda _: 0.2
    plant.run(0.1)
    plant.pump = lambda _: 0.2 * (pump == "runs")
    plant.run(0.9, feed_m3_d=0.0)
    assert ("feed_sensor" in plant.alarms) == (pump == "runs")


@pytest.mark.parametrize(("gas", "dead"), [(0.7, True), (0.3, False)])
def test_a_meter_that_has_long_been_dead_is_believed_again_only_if_the_gas_stops_too(loop, gas, dead):
    plant = loop(ADVISORY)
    plant.run(1.1)
    plant.run(1.5, feed_m3_d=0.0)
    plant.run(0.3, feed_m3_d=0.0, gas_nm3_d=lambda flow: gas * flow)
    assert ("feed_sensor" in plant.alarms) == dead


def test_a_meter_that_dies_under_daily_doses_is_not_taken_for_a_stopped_feed(loop):
    plant = loop(ADVISORY, "clock.poll_s=2160")
    plant.dose(24 * HOUR, 0.5)
    plant.run(4)
    gas = np.random.default_rng(0).normal(180, 5, 400).tolist()  # as steady as that of a slow plant
    plant.run(3, feed_m3_d=0.0, gas_nm3_d=lambda _: gas.pop())
    plant.poll(SetMode("manual"), feed_m3_d=0.0, gas_nm3_d=180.0)
    assert min(written(plant.run(6, feed_m3_d=0.0, gas_nm3_d=lambda _: gas.pop()))) > 0.15
