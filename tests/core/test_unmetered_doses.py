"""A pump that doses, and no meter that sees it."""

import numpy as np
import pytest

from edge.ledger.gas_rhythm import GasRhythm
from edge.signals import Quality

HOUR, STEP = 3600, 864
TARGET = "control.methane_nm3_d=130"


def followed(flows, sd=6.5):
    rhythm, cycles, shares = GasRhythm(), [], []
    for flow in flows:
        rhythm.follow(flow, sd, STEP)
        cycles.append(rhythm.cycle_s)
        shares.append(rhythm.share(STEP))
    return cycles, shares


@pytest.mark.parametrize(("steps", "swing"), [(10, 0.28), (25, 0.6), (50, 0.95), (100, 1.0)])
def test_the_gas_gives_the_cycle_and_the_doses_add_up_to_the_feed(steps, swing):
    rng, ticks = np.random.default_rng(steps), np.arange(30 * steps)
    wave = np.interp(ticks % steps, [0, 0.2 * steps, steps], [-1, 1, -1])
    cycles, shares = followed(rng.normal(160 * (1 + swing * wave), 6.5))
    assert cycles[10 * steps :] == pytest.approx([steps * STEP] * 20 * steps, rel=0.11)
    assert np.mean(shares[10 * steps :]) == pytest.approx(1, abs=0.03)
    assert np.mean(np.array(shares[10 * steps :])[wave[10 * steps :] > -0.3]) > 1.1


def test_noise_a_daily_swing_and_one_stop_make_no_rhythm():
    rng, days = np.random.default_rng(0), np.arange(3000) / 100
    flows = 160 * (1 + 0.08 * np.sin(2 * np.pi * days)) * np.where(abs(days - 12) < 0.15, 0.2, 1)
    assert not any(followed(rng.normal(flows, 6.5))[0])


def test_a_dose_that_may_have_come_while_the_gas_was_not_read_is_not_denied():
    wave = [100, 300, 250, 200, 160, 130, 110, 100, 100, 100]
    _, shares = followed([*wave * 5, 100, 300, 250, 200, *[None] * 8])
    assert shares[-3] == 0 and shares[-1] is None


@pytest.mark.parametrize("meter", [Quality.MISSING, Quality.FAILED, 0.0])
def test_the_estimate_follows_doses_that_only_the_gas_shows(loop, meter):
    plant = loop(TARGET)
    plant.dose(8 * HOUR, 0.15)
    if meter is not Quality.MISSING:
        plant.run(2)
    first_day = plant.run(1, feed_m3_d=meter)
    assert meter is not Quality.MISSING or max(each.setpoint_per_d for each in first_day[:50]) < 0.23
    plant.run(4, feed_m3_d=meter)
    truth, estimated = [], []
    for _ in range(200):
        plant.poll(feed_m3_d=meter)
        truth.append(plant.plant.truth.vfa_mmol_l), estimated.append(plant.estimate().value)
    assert max(estimated) == pytest.approx(max(truth), rel=0.35) and np.corrcoef(truth, estimated)[0, 1] > 0.8
    assert plant.estimate("methane_gain").value == pytest.approx(1, abs=0.1) and plant.setpoint > 0.15
    assert plant.alarms - {"target_unreachable"} == (set() if meter is Quality.MISSING else {"feed_sensor"})
