"""What the filter learns of a plant, and keeps over a restart."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from edge import signals
from edge.estimation.ekf.filter import Ekf
from edge.estimation.protocol import Sample
from hil.plant import PRESETS, Digester
from hil.scenario import load_scenario
from hil.scenario.product_config import product_config
from hil.site import Site
from tests.core.own_model import OwnModel

QUIET = "estimator.upsets_per_d=0"


def learned(config, name, true_spread, *settings, days=150):
    """The mean spread that it has in the second half of the run."""
    plant = OwnModel(config(QUIET, f"estimator.{name}={true_spread}"), np.random.default_rng(0), 0.025)
    ekf, spreads = Ekf(config(QUIET, *settings)), []
    for _ in range(days):
        for _ in range(40):
            ekf.step(plant.sample(0.2))
        spreads.append(ekf.spreads().get(name))
    return spreads


@pytest.mark.parametrize(
    ("name", "told", "true"),
    [
        ("strength_swing", 0.08, 0.24),
        ("strength_swing", 0.3, 0.1),
        ("ph_error", 0.015, 0.05),
        ("gas_error", 0.12, 0.04),
    ],
)
def test_a_spread_goes_from_what_it_was_told_to_the_true_one(config, name, told, true):
    spreads = learned(config, name, true, f"estimator.{name}={told}")
    assert np.mean(spreads[75:]) == pytest.approx(true, rel=0.25)


def test_a_spread_stays_within_its_bounds(config):
    assert max(learned(config, "ph_error", 0.4, days=60)) == pytest.approx(0.12)
    ekf, plant = Ekf(config()), OwnModel(config(), np.random.default_rng(0), 0.1)
    still = plant.sample(0.2)
    for _ in range(3000):
        ekf.step(still)
    least = {"strength_swing": 0.02, "gas_error": 0.002, "ph_error": 0.002, "gas": 0.5**0.5}
    assert all(ekf.spreads()[name] >= 0.999 * spread for name, spread in least.items())
    assert ekf.spreads()["gas"] == pytest.approx(least["gas"])


def test_nothing_is_learned_when_that_is_switched_off(config):
    ekf = Ekf(config("estimator.learn_noise=false"))
    plant = OwnModel(config("estimator.ph_error=0.1", "sensors.ph_sd=0.05"), np.random.default_rng(0), 0.025)
    before = ekf.spreads(), ekf.fields["kept.noise"][:]
    for _ in range(400):
        ekf.step(plant.sample(0.2))
    assert (ekf.spreads(), ekf.fields["kept.noise"][:]) == before


def test_each_streams_strength_is_learned_from_a_changing_mix(config):
    told = "feeds={sludge={strength=1.0}, fat={strength=1.0}}"
    true = "feeds={sludge={strength=0.7}, fat={strength=2.0}}"
    rng = np.random.default_rng(0)
    plant, ekf = OwnModel(config(QUIET, true), rng, 0.025), Ekf(config(QUIET, told))
    sludge, fat = (ekf.layout.states.index(f"stream_{i}") for i in range(2))
    plant.noise[[sludge, fat]] = 0
    for _ in range(50):
        share = rng.uniform(0, 0.5)
        for _ in range(40):
            ekf.step(plant.sample(0.2, shares=(1 - share, share)))
    z = ekf.gaussian()[0]
    assert math.exp(z[fat] - z[sludge]) == pytest.approx(2 / 0.7, rel=0.15)


def manure_filter():
    scenario = load_scenario("manure-calm")
    config, site = product_config(scenario), Site(scenario.changed(sensors={"noise": False}))
    return Ekf(config), config.control.usual_dilution_per_d, site.readings


@pytest.mark.parametrize("phase", [0, 0.25, 0.5, 0.75])
def test_the_days_heat_on_tank_and_gas_meter_tells_nothing_of_the_acids(phase):
    def acids_after(swing):
        ekf, feed, steady = manure_filter()
        for day in np.arange(0, 80, 0.05):
            heat = steady[signals.TEMPERATURE] + swing * math.sin(math.tau * day)
            gas = steady[signals.GAS] * (1 + 0.05 * math.sin(math.tau * (day + phase)))
            values = steady | {signals.TEMPERATURE: heat, signals.GAS: gas}
            ekf.step(Sample(0.05 * (day > 0), feed, values, {}))
        return ekf.estimates()["vfa_mmol_l"].value

    assert acids_after(1.0) == pytest.approx(acids_after(0.0), rel=0.2)


def test_a_tank_that_cools_is_followed_within_hours():
    ekf, feed, steady = manure_filter()
    ekf.step(Sample(0, feed, steady, {}))
    before, colder = (
        ekf.belief().tank.warmth_c,
        steady | {signals.TEMPERATURE: steady[signals.TEMPERATURE] - 6},
    )
    changes = [
        (ekf.step(Sample(0.05, feed, colder, {})), ekf.belief().tank.warmth_c - before)[1] for _ in range(160)
    ]
    assert changes[3] < -4.4 and changes[-1] == pytest.approx(-6, abs=0.05)


def dosed(plant, steps):
    """Four doses a day, each over a fifth of its cycle."""
    return [
        plant.sample(1.0 * (k % 25 < 5), cycle_d=0.25, phase=(k % 25 + 1) / 25, mean_per_d=0.2)
        for k in range(steps)
    ]


def assert_goes_on_exactly(config, ekf, samples):
    """The filter that loads the state has had another past."""
    other = Ekf(config)
    other.step(Sample(0.3, 0.5, {signals.GAS: 300.0, signals.SHARE: 55.0, signals.TEMPERATURE: 30.0}, {}))
    other.load(json.loads(json.dumps(ekf.dump())))
    for sample in samples:
        ekf.step(sample)
        other.step(sample)
        assert (other.estimates(), other.belief(), other.outcomes) == (
            ekf.estimates(),
            ekf.belief(),
            ekf.outcomes,
        )
    assert other.dump() == ekf.dump()


def test_a_restart_in_the_middle_of_a_cycle_of_doses_loses_nothing(config):
    settings = config("model.parameters.T0=35", "model.parameters.kT=0.07")
    ekf, samples = Ekf(settings), dosed(OwnModel(settings, np.random.default_rng(0), 0.01), 150)
    for sample in samples[:85]:
        ekf.step(sample._replace(values=sample.values | {signals.TEMPERATURE: 33.0}))
    assert min(abs(each) for each in ekf.gaussian()[0][-3:]) > 0  # the cycle's sums are open
    assert_goes_on_exactly(settings, ekf, samples[85:])


def test_a_restart_while_the_jumps_are_weighed_loses_nothing(config):
    ekf, plant = Ekf(config()), OwnModel(config(), np.random.default_rng(0), 0.01)
    for _ in range(100):
        ekf.step(plant.sample(0.2))
    for _ in range(100):  # noise alone can start the search for a while
        if "bank" in ekf.dump():
            ekf.step(plant.sample(0.2))
    assert "bank" not in ekf.dump()
    plant.z[ekf.layout.states.index("activity")] -= 1
    for _ in range(3):
        ekf.step(plant.sample(0.2))
    assert "bank" in ekf.dump()
    assert_goes_on_exactly(config(), ekf, [plant.sample(0.2) for _ in range(60)])


def test_without_readings_a_passing_disturbance_returns_to_normal_with_its_own_spread(config):
    ekf = Ekf(config("estimator.strength_swing=0.2", "estimator.learn_noise=false"))
    ekf.step(Sample(0, 0.2, {}, {}))
    i, (mean, P) = ekf.layout.states.index("strength_swing"), map(np.array, ekf.gaussian())
    mean[i], P[i], P[:, i] = 0.5, 0, 0
    ekf.set_gaussian(mean, P)
    ekf.step(Sample(3, 0.2, {}, {}))
    mean, P = ekf.gaussian()
    assert (mean[i], P[i][i]) == pytest.approx((0.5 * math.exp(-3 / 2), 0.2**2 * -math.expm1(-3)))


def test_a_gas_meters_daily_swing_is_learned_and_not_taken_for_the_feed(config):
    ekf, steady, strengths = Ekf(config()), Site(load_scenario("calm").changed(sensors={"noise": False})), []
    for day in np.arange(0, 20, 0.02):
        gas = steady.readings[signals.GAS] * (1 + 0.05 * math.sin(math.tau * (day + 0.3)))
        values = {name: steady.readings[name] for name in (signals.SHARE, signals.PH)} | {signals.GAS: gas}
        ekf.step(Sample(0.02 * (day > 0), 0.2, values, {}))
        strengths.append(ekf.estimates()["feed_strength"].value)
    assert np.ptp(strengths[-50:]) < 0.03  # the meter's own swing is 0.1
    z = dict(zip(ekf.layout.states, ekf.gaussian()[0], strict=True))
    assert math.hypot(z["gas_cos"], z["gas_sin"]) == pytest.approx(0.05, rel=0.2)


def test_the_ripple_of_doses_does_not_make_the_filter_sure_of_the_activity(config):
    def doubt(dosing):
        ekf, plant = Ekf(config()), Digester.steady(PRESETS["winery"], 0.4)
        ekf.step(Sample(0, 0.4, {}, {}))
        for k in range(600):
            feed = 2.0 * (k % 15 < 3) if dosing else 0.4
            truth = plant.advance(feed, 0.01)._asdict()
            values = {name: truth[name] for name in (signals.GAS, signals.SHARE, signals.PH)}
            rhythm = {"cycle_d": 0.15 * dosing, "phase": (k % 15 + 1) / 15, "mean_per_d": 0.4}
            ekf.step(Sample(0.01, feed, values, {}, **rhythm))
        at = ekf.layout.states.index("activity")
        return math.sqrt(ekf.gaussian()[1][at][at])

    assert doubt(True) > 0.85 * doubt(False)


def test_a_state_of_format_2_keeps_its_estimate_and_what_it_had_learned(config):
    """ekf_v2.json holds that format's dump after 15 days of `dosed`, and what its filter then said."""
    saved, ekf = json.loads((Path(__file__).parent / "ekf_v2.json").read_text()), Ekf(config())
    ekf.load(saved["dump"])
    assert ekf.spreads() == pytest.approx(saved["spreads"])
    assert {name: band.value for name, band in ekf.estimates().items()} == pytest.approx(saved["values"])
    assert ekf.belief().x == pytest.approx(saved["x"])
