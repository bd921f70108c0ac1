"""A pump that doses is the normal case: the filter follows each dose, and the setpoint stays calm."""

import numpy as np
import pytest

from edge.signals import LabResult


def pulsed(loop, gain=1.0, steps=25):
    plant = loop("control.methane_nm3_d=150")
    plant.pump = lambda setpoint: 5 * gain * (setpoint or 0.2) * (len(plant.decisions) % steps < steps / 5)
    return plant


@pytest.mark.parametrize("steps", [15, 25])
@pytest.mark.parametrize(("gain", "alarms"), [(1.0, set()), (0.7, {"pump_mismatch"})])
def test_the_setpoint_is_calm_and_only_a_weak_pump_is_a_fault(loop, gain, steps, alarms):
    plant = pulsed(loop, gain, steps)
    last = plant.run(7)[-200:]
    assert all({alarm.code for alarm in decision.alarms} == alarms for decision in last)
    assert ("pulses_far_apart" in plant.statuses) == (steps == 25)
    setpoints = [decision.setpoint_per_d for decision in last]
    assert np.ptp(setpoints) < 0.2 * np.mean(setpoints)


def test_the_estimate_follows_the_acids_through_a_cycle_and_takes_a_sample_from_its_trough(loop):
    plant = pulsed(loop)
    plant.run(4)
    true, bands = zip(
        *((plant.plant.truth.vfa_mmol_l, plant.poll().record.estimates["vfa_mmol_l"]) for _ in range(24)),
        strict=True,
    )
    assert max(true) > 4 * min(true)
    assert np.corrcoef(true, [band.value for band in bands])[0, 1] > 0.9
    assert all(band.low <= each <= band.high for each, band in zip(true, bands, strict=True))
    [(_, outcome)] = plant.poll(LabResult(plant.time, plant.plant.truth.vfa_mmol_l)).record.labs
    peak = max(each.record.estimates["vfa_mmol_l"].value for each in plant.run(0.25))
    assert outcome == "used" and peak == pytest.approx(max(true), rel=0.3)


def test_a_restart_goes_on_exactly(loop):
    steady, restarted = pulsed(loop), pulsed(loop)
    for each in (steady, restarted):
        each.run(1.1)
    restarted.restart()
    assert restarted.poll().record.estimates == steady.poll().record.estimates


def test_acids_that_pass_their_limit_after_each_dose_raise_one_alarm(loop):
    plant = loop("control.mode=advisory", "limits.vfa_mmol_l=4")
    plant.pump = lambda _: 1.0 * (len(plant.decisions) % 50 < 10)
    last = plant.run(5)[-200:]
    acids = [each.record.estimates["vfa_mmol_l"].value for each in last]
    assert min(acids) < 1 and max(acids) > 5
    assert all("vfa_high" in {alarm.code for alarm in each.alarms} for each in last)


def test_between_rare_doses_the_band_ends_at_what_a_digester_can_hold(loop):
    plant = loop("control.mode=advisory", "clock.poll_s=2160")
    plant.dose(86400, 0.05, local=0.1)
    estimates = [each.record.estimates for each in plant.run(5) if each.record]
    assert max(each["vfa_mmol_l"].high for each in estimates) == pytest.approx(1000)
    assert max(each["fos_tac"].high for each in estimates) < 30
