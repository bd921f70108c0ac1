"""What every observer owes the core, with every model that it fits."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest

from edge.config.observers import FITS
from edge.estimation.protocol import Driver, Sample

PAIRS = [(observer, model) for observer, fit in FITS.items() for model in fit.models]
GOOD = {"gas_nm3_d": 142.0, "methane_percent": 62.0, "ph": 7.05, "temperature_c": 35.0, "vfa_mmol_l": 1.5}


@pytest.fixture(params=PAIRS, ids="-".join)
def make(request, companion):
    observer, model = request.param
    return lambda: companion(observer, model=model, **({"particles": 100} if observer == "particle" else {}))


def steady(observer, steps, span_d=0.01, gas=142.0):
    for _ in range(steps):
        observer.step(Sample(span_d, 0.2, GOOD | {"gas_nm3_d": gas}, {}, span_d / 3))


def assert_sound(observer):
    json.dumps([observer.estimates(), observer.dump()], allow_nan=False)
    for name, (value, low, high) in observer.estimates().items():
        assert type(value) is float
        assert (low is None and high is None) or low <= value <= high, name
        assert name.endswith(("bias", "margin_per_d")) or (value if low is None else low) >= 0, name
    if isinstance(observer, Driver):
        belief = observer.belief()
        assert min(belief.x) > 0
        json.dumps(belief, allow_nan=False)


def test_any_span_feed_and_set_of_sensors_leaves_it_sound(make):
    observer, random = make(), np.random.default_rng(1)
    assert_sound(observer)
    ranges = {"gas_nm3_d": 900, "methane_percent": 100, "ph": 10, "temperature_c": 70, "feed_cod_g_l": 80}
    ranges |= dict.fromkeys(("vfa_mmol_l", "cod_g_l", "lab_vfa_mmol_l", "lab_cod_g_l"), 100)
    for _ in range(60):
        span_d = float(random.choice([0, 1e-5, 0.01, 0.1, 3, 400], p=[0.1, 0.1, 0.55, 0.17, 0.05, 0.03]))
        values = {
            n: max(random.uniform(-0.1, 1), 0) * top for n, top in ranges.items() if random.random() < 0.7
        }
        observer.step(
            Sample(span_d, float(random.choice([0, 0.02, 0.3, 2])), values, {}, span_d * random.random())
        )
        assert_sound(observer)


def test_a_restored_observer_goes_on_exactly_as_the_first(make):
    first, second = make(), make()
    first.step(Sample(0, 0.3, GOOD | {"temperature_c": 38.0, "feed_cod_g_l": 17.0}, {}))
    steady(first, 19, span_d=0.015)
    first.step(Sample(0.6, 0.25, GOOD | {"temperature_c": 33.0}, {}))
    steady(first, 1)
    second.load(json.loads(json.dumps(first.dump())))
    assert second.estimates() == first.estimates() != make().estimates()
    for observer in (first, second):
        steady(observer, 15, gas=150.0)
    assert second.estimates() == first.estimates()
    assert second.dump() == first.dump()


def test_loading_a_fresh_state_forgets_everything(make):
    used, fresh = make(), make()
    steady(used, 5, span_d=0.3, gas=200.0)
    used.load(fresh.dump())
    for observer in (used, fresh):
        steady(observer, 2)
    assert used.estimates() == fresh.estimates()


def test_it_is_back_on_the_plant_after_an_outage_and_after_lost_sensors(make):
    observer = make()
    steady(observer, 30)
    observer.step(Sample(9, 0.2, {}, {}))
    assert all(band.low is not None for name, band in observer.estimates().items() if name == "cod_g_l")
    steady(observer, 30)
    after = observer.estimates()["cod_g_l"]
    true_cod = 0.738  # AM2's steady state at 0.2 per day
    assert (
        after.value == pytest.approx(true_cod, rel=0.5)
        if after.low is None
        else after.low < true_cod < after.high
    )


@pytest.mark.parametrize("observer", FITS)
def test_a_foreign_newer_or_damaged_state_is_refused_without_harm(companion, observer):
    it = companion(observer)
    steady(it, 2)
    saved, estimates = it.dump(), it.estimates()
    first = next(iter(saved["state"]))
    for bad in (
        {},
        [],
        companion("kalman", model="hill").dump(),
        saved | {"v": saved["v"] + 1},
        saved | {"state": None},
        saved | {"state": saved["state"] | {first: "AAAA"}},
        saved | {"state": dict.fromkeys(saved["state"], math.nan)},
    ):
        with pytest.raises(ValueError):
            it.load(bad)
        assert it.estimates() == estimates


def test_bounds_saved_under_other_assumptions_are_refused(companion):
    with pytest.raises(ValueError, match="changed"):
        companion("interval", feed_cod_g_l=[10, 30]).load(companion("interval").dump())


def test_only_those_with_am2s_state_and_its_variance_can_drive(companion):
    drivers = {pair for pair in PAIRS if isinstance(companion(pair[0], model=pair[1]), Driver)}
    assert drivers == {(name, "am2") for name in ("particle", "eiekf", "uiekf", "kalman")}


def test_running_them_needs_neither_casadi_nor_scipy():
    sets = [f"companions.{name}.observer={name}" for name in FITS]
    code = f"""
import sys
from edge.config import load_config
from edge.estimation.companions import make_companions
from edge.estimation.protocol import Sample
for each in make_companions(load_config(None, {sets})).values():
    each.step(Sample(0, 0.2, {GOOD}, {{}}))
    each.step(Sample(0.01, 0.2, {GOOD}, {{}}))
print(sorted({{"casadi", "scipy"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
