"""Each guard's way in, and its way out."""

import numpy as np
import pytest

from edge.signals import LabResult, Quality, SetMode, SetTarget, WithdrawLab

TARGET, COARSE, MANUAL = "control.methane_nm3_d=150", "clock.poll_s=2160", "control.mode=manual"
DAY = 86400


def feeds(decisions):
    return np.array([each.record.dilution_per_d for each in decisions if each.record])


@pytest.mark.parametrize("mode", ["auto", "manual", "advisory"])
@pytest.mark.parametrize("way_out", ["later result", "withdrawal", "correction"])
def test_a_lab_result_over_the_limit_acts_at_once_whatever_the_filter_thinks(loop, mode, way_out):
    plant = loop("clock.poll_s=288", f"control.mode={mode}")
    plant.run(0.3)
    drawn = plant.time - 3600
    decision = plant.poll(LabResult(drawn, 19.0))
    assert [(each.code, each.severity) for each in decision.alarms] == [("lab_vfa_high", "critical")]
    assert decision.ceiling == (pytest.approx(0.2 * 15 / 19, rel=0.02), "lab_vfa_high")
    assert mode == "advisory" or decision.setpoint_per_d <= decision.ceiling.dilution_per_d
    plant.restart(estimates=way_out != "later result")
    assert feeds(plant.run(1)).max() <= decision.ceiling.dilution_per_d
    assert "measured acids" in plant.record.reason
    ways = {"later result": LabResult(plant.time, 2.0), "withdrawal": WithdrawLab(drawn)}
    decision = plant.poll(ways.get(way_out, LabResult(drawn, 1.9)))
    assert (decision.refusals, decision.ceiling, "lab_vfa_high" in plant.alarms) == ([None], None, False)
    assert feeds(plant.run(0.5))[-1] > 0.17 or mode == "advisory"


def test_only_the_latest_sample_counts_and_acids_that_still_rise_cut_again(loop):
    plant = loop(MANUAL)
    plant.run(1)
    first = plant.poll(LabResult(plant.time - 7200, 20.0)).ceiling.dilution_per_d
    assert plant.poll(LabResult(plant.time - 40000, 2.0)).ceiling.dilution_per_d == first
    assert plant.poll(LabResult(plant.time - 3600, cod_g_l=1.0)).ceiling.dilution_per_d == first
    assert plant.poll(LabResult(plant.time, 18.0)).ceiling.dilution_per_d == first
    assert plant.poll(LabResult(plant.time, 25.0)).ceiling.dilution_per_d == pytest.approx(0.6 * first)


@pytest.mark.parametrize(
    ("result", "over"),
    [
        ({"fos_tac": 0.45}, True),
        ({"fos_tac": 0.35}, False),
        ({"vfa_mmol_l": 12, "alkalinity_mmol_l": 40}, True),
    ],
)
def test_a_limit_on_fos_tac_guards_too(loop, result, over):
    plant = loop("limits.fos_tac=0.4", "limits.vfa_mmol_l=15")
    plant.poll()
    assert (plant.poll(LabResult(plant.time, **result)).ceiling is not None) == over


def test_a_high_result_guards_though_it_is_older_than_the_filter(loop):
    plant = loop()
    decision = plant.poll(LabResult(plant.time - DAY, 190.0))
    assert decision.setpoint_per_d == pytest.approx(0.1) and "190 mg/L" in decision.warnings[0]


def test_a_withdrawn_result_leaves_no_trace_in_the_estimate(loop):
    clean, mended = loop(MANUAL), loop(MANUAL)
    for plant in (clean, mended):
        plant.run(0.5)
    lab = LabResult(mended.time - 3600, 2.6)
    clean.poll(), mended.poll(lab)
    assert mended.estimate().value > 1.1 * clean.estimate().value
    assert "no recent result" in clean.poll(WithdrawLab(lab.drawn_at)).refusals[0]
    assert mended.poll(WithdrawLab(lab.drawn_at)).record.labs == [(lab, "withdrawn")]
    assert mended.estimate() == pytest.approx(clean.estimate(), rel=1e-9)


def test_an_online_probe_over_the_limit_guards_until_it_falls(loop):
    plant = loop(MANUAL)
    assert plant.poll(vfa_mmol_l=20.0).ceiling is None
    assert plant.run(0.06, vfa_mmol_l=20.0)[-1].setpoint_per_d == pytest.approx(0.15)
    assert plant.run(0.3, vfa_mmol_l=2.0)[-1].ceiling is None


def collapsed(loop, mode):
    """Gas falls to a tenth and pH dips. Then alkali brings the pH back, but not the gas."""
    plant = loop(COARSE, f"control.mode={mode}")
    plant.run(8)
    sick = 0.1 * plant.plant.truth.gas_nm3_d
    rng = np.random.default_rng(0)
    plant.sick = {"gas_nm3_d": lambda _: sick * rng.normal(1, 0.1), "ph": lambda _: rng.normal(7.7, 0.01)}
    plant.run(2, **plant.sick | {"ph": 6.6})
    return plant


@pytest.mark.parametrize("mode", ["auto", "advisory"])
def test_a_collapse_is_not_excused_by_a_good_ph_nor_by_lasting(loop, mode):
    plant = collapsed(loop, mode)
    assert feeds(plant.run(40, **plant.sick)).max() < 0.25 * 0.2
    assert feeds(plant.run(12))[-1] > 0.16  # reseeded: it costs days
    assert plant.run(5)[-1].ceiling is None


def test_a_feed_that_yields_far_less_since_a_cut_does_not_starve_the_plant_for_good(loop):
    plant, weak = loop(COARSE, MANUAL), {"gas_nm3_d": lambda flow: 0.55 * flow}
    plant.run(8)
    plant.run(2, temperature_c=25.0, **weak)
    plant.poll(SetMode("manual", 0.2), **weak)
    assert plant.run(4, **weak)[-1].setpoint_per_d < 0.05
    plant.restart()
    assert plant.run(12, **weak)[-1].ceiling is None and plant.setpoint == pytest.approx(0.2)


def test_a_lab_result_under_the_limit_ends_that_guard_until_it_is_withdrawn(loop):
    plant = collapsed(loop, "advisory")
    plant.run(2, **plant.sick)
    lab = LabResult(plant.time, 3.0)
    assert plant.poll(lab, **plant.sick).ceiling.dilution_per_d >= 0.16
    assert plant.run(1, **plant.sick)[-1].ceiling.dilution_per_d >= 0.16
    assert plant.poll(WithdrawLab(lab.drawn_at), **plant.sick).ceiling.dilution_per_d < 0.05


def test_each_healthy_result_ends_a_cut_for_low_yield_though_another_cause_has_kept_it_going(loop):
    plant, cold = loop(COARSE, "control.mode=advisory"), {"temperature_c": 25.0}
    plant.run(3)
    plant.run(0.2, **cold)
    plant.poll(LabResult(plant.time, 3.0), **cold)
    weak = {"gas_nm3_d": lambda flow: 0.2 * flow}
    plant.run(2, **cold, **weak)
    plant.run(0.5, **weak)
    assert "methane_yield_low" in plant.alarms and "temperature" not in plant.alarms
    plant.poll(LabResult(plant.time, 3.0), **weak)
    assert plant.run(1, **weak)[-1].ceiling.dilution_per_d >= 0.16 and "methane_yield_low" not in plant.alarms


def test_a_manual_feed_that_sours_is_not_fed_again_and_a_second_trip_waits_for_a_person(loop):
    plant = loop(COARSE, MANUAL, "control.manual_dilution_per_d=0.8")
    decisions = plant.run(12)
    modes = [each.mode for each in decisions]
    trips = [n for n in range(1, len(modes)) if modes[n] == "protect" != modes[n - 1]]
    assert len(trips) == 2
    assert feeds(decisions[trips[0] :]).max() <= 0.8 * decisions[trips[0] - 1].setpoint_per_d
    assert plant.setpoint == pytest.approx(0.1) and "feed_held" in plant.alarms
    plant.restart()
    assert plant.run(1)[-1].setpoint_per_d == pytest.approx(0.1)
    plant.poll(SetMode("manual", 0.25))
    assert plant.run(4)[-1].setpoint_per_d == pytest.approx(0.25) and "feed_held" not in plant.alarms


def test_after_one_trip_a_manual_feed_stays_reduced_and_says_so(loop):
    plant = loop(COARSE, MANUAL)
    plant.run(1)
    plant.run(0.1, ph=6.5)
    assert plant.run(8)[-1].setpoint_per_d == pytest.approx(0.16) and plant.alarms == {"feed_reduced"}


def test_in_auto_the_ceiling_climbs_back_within_days(loop):
    plant = loop(COARSE, TARGET)
    before = plant.run(2)[-1].setpoint_per_d
    plant.run(0.1, ph=6.5)
    assert feeds(plant.run(0.6)).max() < 0.86 * before and "recovering" in plant.statuses
    assert plant.run(4.5)[-1].ceiling is None and plant.setpoint == pytest.approx(before, rel=0.05)


def test_a_cut_is_forgotten_though_far_less_feed_is_asked_for_than_tripped(loop):
    plant = loop(COARSE, TARGET)
    plant.run(3)
    plant.run(1.5, ph=6.5)
    plant.poll(SetTarget(50))
    assert plant.run(4.5)[-1].ceiling.cause == "recovering" and plant.setpoint < 0.1
    plant.restart()
    assert plant.run(2)[-1].ceiling is None


def test_a_cut_on_the_first_day_is_not_held_by_a_yield_that_was_learned_between_doses(loop):
    plant = loop(COARSE, TARGET)
    plant.run(0.1)
    plant.pump = lambda _: 0.0
    plant.run(0.4)
    plant.pump = lambda setpoint: setpoint
    plant.run(0.1, ph=6.5)
    assert plant.mode == "protect"
    assert plant.run(8)[-1].ceiling is None and plant.setpoint > 0.15


@pytest.mark.parametrize("first", [{"ph": Quality.FAILED}, {}], ids=["no reading", "a good one"])
@pytest.mark.parametrize("way", ["restart", "clock step"])
def test_time_off_does_not_count_toward_clearing(loop, first, way):
    plant = loop(TARGET)
    plant.run(0.1, ph=6.5)
    if way == "restart":
        plant.restart()
    plant.time, plant.elapsed = plant.time + 25 * 3600, 25 * 3600
    assert (plant.poll(**first).mode, plant.setpoint, "ph_low" in plant.alarms) == ("protect", 0.02, True)


def test_nor_toward_a_trip(loop):
    plant = loop(TARGET)
    plant.run(0.1)
    plant.off(7200)
    assert plant.poll(ph=6.5).mode == "auto"


@pytest.mark.parametrize(
    ("readings", "cuts"),
    [
        pytest.param([6.91, 6.80, 6.69], True, id="a plunge"),
        pytest.param([6.99, 6.85, 6.71], False, id="not yet under the threshold"),
        pytest.param([6.79, 6.74, 6.69], False, id="a slow fall"),
        pytest.param([6.90, 6.89, 6.50], False, id="a spike"),
        pytest.param([6.90, 6.55, 6.54], False, id="a probe that slips"),
        pytest.param([7.00, 5.50, 4.00], False, id="a probe in buffer"),
        pytest.param([6.95, 6.82, Quality.FAILED, 6.69], False, id="a gap"),
    ],
)
def test_only_a_fast_and_steady_fall_of_ph_trips_without_the_wait(loop, readings, cuts):
    plant = loop(TARGET)
    plant.run(0.1, ph=readings[0])
    for ph in readings[1:]:
        plant.poll(ph=ph)
    assert (plant.mode == "protect", "ph_low" in plant.alarms) == (cuts, cuts)


@pytest.mark.parametrize("step_s", [60, 288, 864])
def test_a_dose_that_is_far_too_large_is_cut_before_the_tank_is_sour(loop, step_s):
    plant = loop(MANUAL, f"clock.poll_s={step_s}", f"control.step_s={step_s}")
    plant.run(0.05)
    plant.pump = lambda setpoint: 0.0 if plant.mode == "protect" else 4.0
    least = min((plant.poll(), plant.plant.truth.ph)[1] for _ in range(4 * 3600 // step_s))
    assert 6.5 < least < plant.config.protect.ph_min


@pytest.mark.parametrize(
    ("ph", "fall", "cuts"), [(Quality.FAILED, 10, True), (Quality.FAILED, 5, False), (None, 10, False)]
)
def test_without_ph_a_fall_of_the_methane_share_cuts_the_feed(loop, ph, fall, cuts):
    plant = loop(MANUAL)
    plant.run(2.5)
    lies = {"methane_percent": lambda percent: percent - fall} | ({"ph": ph} if ph else {})
    plant.run(0.1, **lies)
    assert plant.plant.truth.methane_percent - fall > plant.config.protect.methane_percent_min
    assert (plant.mode == "protect", "methane_share_low" in plant.alarms) == (cuts, cuts)


def test_a_share_that_stays_low_under_the_cut_becomes_the_new_normal(loop):
    plant = loop(COARSE, "control.mode=advisory")
    plant.run(2.5, ph=Quality.MISSING)
    lies = {"methane_percent": lambda percent: percent - 10, "ph": Quality.MISSING}
    assert plant.run(0.5, **lies)[-1].ceiling.dilution_per_d == 0.02
    plant.run(4, **lies)
    assert "methane_share_low" not in plant.alarms


@pytest.mark.parametrize(
    ("mode", "found", "answered"), [("auto", 16.0, True), ("auto", 25.0, False), ("advisory", 16.0, False)]
)
def test_a_slight_excess_becomes_a_status_once_the_cut_has_worked_but_the_ceiling_stays(
    loop, mode, found, answered
):
    plant = loop(TARGET, COARSE, f"control.mode={mode}")
    plant.run(1)
    ceiling = plant.poll(LabResult(plant.time, found)).ceiling
    plant.run(1.9)
    assert "lab_vfa_high" in plant.alarms
    plant.run(1)
    plant.restart()
    assert plant.poll().ceiling == ceiling
    assert ("lab_vfa_high" not in plant.alarms, "awaiting_lab" in plant.statuses) == (answered, answered)
    plant.poll(LabResult(plant.time, found))
    assert "lab_vfa_high" in plant.alarms and "awaiting_lab" not in plant.statuses
