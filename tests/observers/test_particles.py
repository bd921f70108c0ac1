import base64

import numpy as np
import pytest

from edge.estimation.companions import bootstrap
from edge.estimation.protocol import Sample
from hil.bench.papers import filters
from tests.core.own_model import OwnModel


def test_weighing_and_resampling_give_the_posterior_of_a_normal_prior():
    random = np.random.default_rng(0)
    prior = np.array([[4.0, 1.0], [1.0, 1.0]])
    cloud = bootstrap.scatter(prior, 40_000, random)
    weights = bootstrap.reweigh(np.ones(len(cloud)), -((3 - cloud[:, 0]) ** 2) / 2 - 1e6)
    drawn = cloud[bootstrap.resample(weights, random)]
    for mean, covariance in (bootstrap.moments(cloud, weights), (drawn.mean(axis=0), np.cov(drawn.T))):
        assert mean == pytest.approx([2.4, 0.6], abs=0.03)
        assert covariance == pytest.approx(np.array([[0.8, 0.2], [0.2, 0.8]]), abs=0.03)


def test_resampling_draws_each_particle_as_often_as_its_weight_asks():
    random = np.random.default_rng(0)
    weights = random.dirichlet(np.full(200, 0.2))
    counts = np.bincount(bootstrap.resample(weights, random), minlength=200)
    assert np.abs(counts - 200 * weights).max() < 1


def test_both_filters_of_the_thesis_follow_the_methane_far_better_than_the_model_alone():
    def methane(x):
        return 453 * 0.74 * x[..., 3] / (9.28 + x[..., 3] + x[..., 3] ** 2 / 256) * x[..., 1]

    found = filters.compare(runs=4, seed=0)
    blind = np.abs(methane(found.truth) - methane(found.steady)).mean()
    for name in filters.FILTERS:
        assert np.abs(methane(found.estimates[name]) - methane(found.truth)).mean() < blind / 4


def test_its_belief_follows_a_stronger_feed_past_an_outlier(companion, am2_plant):
    it = companion("particle", {"sensors": {"assumed_methane_percent": 50}}, particles=400)
    random = np.random.default_rng(3)
    x, methane = am2_plant(0.2, 0.05, 160, strength=1.4)
    for k, flow in enumerate(methane):
        gas = (flow + random.normal(0, 3)) * 2 * (5 if k == 155 else 1)
        values = {"gas_nm3_d": gas, "vfa_mmol_l": x[k, 3] * random.normal(1, 0.1)}
        it.step(Sample(0.05 * (k > 0), 0.2, values, {}))
    belief = it.belief()
    assert belief.strength * belief.methane_gain == pytest.approx(1.4, rel=0.08)
    assert belief.x[3] == pytest.approx(x[-1, 3], rel=0.2)
    assert it.estimates()["vfa_mmol_l"].low < x[-1, 3] < it.estimates()["vfa_mmol_l"].high


def test_the_cloud_keeps_its_spread_in_what_no_sensor_reveals(companion, configure):
    """Gas, methane share and pH say nothing of these two states.

    One keeps a spread of 3. That of the other grows from 0.12 by 0.025 a day in quadrature, to 0.144.
    """

    def spreads(seed):
        it, plant = companion("particle", seed=seed), OwnModel(configure(), np.random.default_rng(seed), 0.05)
        for _ in range(200):
            it.step(plant.sample(0.2))
        saved = it.dump()
        cloud = np.frombuffer(base64.b64decode(saved["state"]["_cloud"]), "<f4").reshape(1000, -1)
        return [cloud[:, saved["columns"].index(name)].std() for name in ("solids_gain", "vfa_error")]

    kept, grown = np.mean([spreads(seed) for seed in range(3)], axis=0)
    assert kept > 0.5 * 3.0
    assert grown == pytest.approx(0.144, rel=0.25)
