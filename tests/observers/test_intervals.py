import numpy as np
import pytest
from scipy.integrate import odeint

from edge.estimation.companions.enclosure import interval
from edge.estimation.protocol import Sample
from hil.bench.papers import bernard

PLANT = {"control": {"step_s": 4320}, "sensors": {"gas_sd_nm3_d": 0.5, "methane_sd_percent": 0.01}}
BASIC = {"feed_cod_g_l": [12, 18], "cod_per_methane_g_l": [2.7, 3.1], "parameters": {"km": 6, "KSt": 2}}
IMPROVED = BASIC | {"growth_per_d": [0.5, 0.8], "alpha": [0.45, 0.55], "start_biomass_g_l": [0.8, 2.4]}


def sample(span_d, dilution, methane_l_l_d):
    return Sample(span_d, dilution, {"gas_nm3_d": 200 * methane_l_l_d, "methane_percent": 50.0}, {})


def test_the_bounds_hold_in_a_thousand_runs_and_the_improved_are_narrower():
    study = bernard.study(1000, seed=1)
    basic, improved = (study.cod_bounds[name] for name in bernard.OBSERVERS)
    assert [bernard.escapes(study.cod, bounds) for bounds in (basic, improved)] == [0, 0]
    assert bernard.escapes(study.biomass, study.biomass_bounds) == 0
    assert (improved.low >= basic.low).all()
    assert (improved.high <= basic.high).all()
    assert np.mean(improved.high - improved.low) < 0.5 * np.mean(basic.high - basic.low)


def test_that_study_notices_bounds_that_are_too_tight():
    study = bernard.study(100, seed=1, known=bernard.KNOWN._replace(mu=interval(0.6, 0.7)))
    assert bernard.escapes(study.cod, study.cod_bounds["improved"]) > 0


@pytest.mark.parametrize("seed", range(6))
def test_the_companions_enclose_the_truth_through_outages_and_lost_readings(companion, seed):
    random = np.random.default_rng(seed)
    observers = [companion("interval", PLANT, **BASIC), companion("improved_interval", PLANT, **IMPROVED)]
    S_in, gamma, alpha, mu = (
        random.choice(ends) for ends in ([12, 18], [2.7, 3.1], [0.45, 0.55], [0.5, 0.8])
    )

    def flow(x):
        return 6 * mu * x[0] / (x[0] + 2) * x[1]

    def rhs(x, _, D):
        return [D * (S_in - x[0]) - gamma * flow(x), flow(x) / 6 - alpha * D * x[1]]

    x, D = [1.0, random.uniform(0.8, 2.4)], 0.3
    for k in range(300):
        outage = k % 100 == 60
        span_d, D = 4 if outage else 0.05 * (k > 0), random.uniform(0, 0.6) if k % 20 == 0 else D
        x = odeint(rhs, x, [0, span_d], args=(random.uniform(0, 0.8) if outage else D,), rtol=1e-9)[-1]
        reading = sample(span_d, D, flow(x) * random.uniform(0.98, 1.02))
        for observer in observers:
            observer.step(reading._replace(values={}) if random.random() < 0.03 else reading)
            bands = observer.estimates()
            assert bands["cod_g_l"].low <= x[0] <= bands["cod_g_l"].high
            assert bands["assumptions_broken"].value == 0
        assert bands["biomass_g_l"].low <= x[1] <= bands["biomass_g_l"].high
    basic, improved = (each.estimates()["cod_g_l"] for each in observers)
    assert improved.high - improved.low <= basic.high - basic.low


def test_the_basic_bounds_settle_where_property_2_says(companion):
    exact = {"sensors": {"gas_sd_nm3_d": 1e-9, "methane_sd_percent": 1e-9}, "control": {"step_s": 8640}}
    it = companion("interval", exact, methane_error_percent=0, feed_error_percent=0, **BASIC)
    for _ in range(400):
        it.step(sample(0.1, 0.5, 1.5))
    assert it.estimates()["cod_g_l"][1:] == pytest.approx((12 - 3.1 * 1.5 / 0.5, 18 - 2.7 * 1.5 / 0.5))


@pytest.mark.parametrize(("observer", "settings"), [("interval", BASIC), ("improved_interval", IMPROVED)])
def test_more_methane_than_the_feed_can_give_is_flagged_until_it_is_long_past(companion, observer, settings):
    it = companion(observer, PLANT, **settings)
    for flow, broken in ((5.0, 1), (2.4, 0)):
        for _ in range(300):
            it.step(sample(0.05, 0.5, flow))
        assert it.estimates()["assumptions_broken"].value == broken
