"""The companions on a plant with solids, temperature and streams."""

import json

import pytest

from edge.estimation.ekf.filter import Ekf
from edge.estimation.protocol import Sample

PLANT = {"model": {"parameters": {"fp": 0.8, "kh": 0.1, "kT": 0.07, "T0": 35.0}}}
STREAMS = {"feeds": {"sludge": {"strength": 1.0}, "fat": {"strength": 2.0}}}


@pytest.mark.parametrize("model", ["am2", "hill", "one_step", "chemostat"])
def test_a_model_without_solids_expects_the_methane_of_those_that_are_hydrolysed(companion, model):
    """Half of them are, at a feed of 0.2 a day. The steady acids are 1.46 mmol/L."""
    fed_g_l = 9.5 * (0.2 + 0.8 / 2) - 7.1 * 0.1 / 1.1
    methane_nm3_d = 2.2414 * 0.2 * 453 / 268 * (93.6 + 116.5 / 42.14 * fed_g_l - 1.46)
    it = companion("eiekf", PLANT, model=model)
    it.step(Sample(0, 0.2, {}, {}))
    assert it.estimates()["methane_nm3_d"].value == pytest.approx(methane_nm3_d, rel=0.02)
    assert it.estimates()["feed_cod_g_l"].value == pytest.approx(9.5 + 0.064 * 93.6)


def test_particles_follow_the_temperature_and_the_mix_as_the_ekf_does_and_keep_them(configure, companion):
    ekf, it, again = (
        Ekf(configure(**PLANT | STREAMS)),
        *(companion("particle", PLANT | STREAMS) for _ in "ab"),
    )
    for each in (ekf, it):
        each.step(Sample(0, 0.2, {"temperature_c": 35.0}, {}, shares=(1.0, 0.0)))
        each.step(Sample(0.3, 0.2, {"temperature_c": 28.0}, {}, shares=(0.0, 1.0)))
    again.load(json.loads(json.dumps(it.dump())))
    for each in (ekf, it, again):
        each.step(Sample(0.3, 0.2, {}, {}))
        for _ in range(30):  # the last degree and a half come with the daily means
            each.step(Sample(0.25, 0.2, {"temperature_c": 28.0}, {}))
    assert again.estimates() == it.estimates()
    assert it.belief().tank.warmth_c == pytest.approx(-7, abs=0.01)
    assert it.belief().strength == pytest.approx(2, rel=0.1)
    assert it.estimates()["vfa_mmol_l"].value == pytest.approx(ekf.estimates()["vfa_mmol_l"].value, rel=0.15)


def test_without_readings_the_particles_spread_no_further_than_the_ekf_does(configure, companion):
    calm = {"estimator": {"upsets_per_d": 0.0, "strength_swing": 0.3}}
    ekf, it = Ekf(configure(**calm)), companion("particle", calm, particles=500)
    for each in (ekf, it):
        each.step(Sample(0, 0.2, {}, {}))
        each.step(Sample(30, 0.2, {}, {}))
    ours, theirs = (each.estimates()["feed_strength"] for each in (it, ekf))
    assert ours.high / ours.value == pytest.approx(theirs.high / theirs.value, rel=0.15)
