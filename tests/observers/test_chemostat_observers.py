import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from edge.estimation.companions.injection import observe
from edge.estimation.companions.process import Process
from edge.estimation.protocol import Sample

TABLE = {"k": 6.6, "mu_max": 1.2, "K": 4.95, "km": 1.0}
gain = st.floats(-1e6, 1e6)
amount = st.floats(1e-9, 1e6)
sample = st.tuples(st.floats(0, 10), st.floats(-1e9, 1e9), st.floats(0, 0.1) | st.sampled_from([0, 0.001]))


@given(gain, gain, amount, amount, st.lists(sample, min_size=1, max_size=12))
def test_the_positive_observer_stays_positive_for_any_gains_and_measurements(a, b, s, x, samples):
    process, z = Process("chemostat", TABLE), np.array([s, x, 9.0])
    for dilution, y, span_d in samples:
        z = observe(process, "positive", z, dilution, y, (a, b), span_d)
        assert (z > 0).all()
        assert np.isfinite(z).all()


@pytest.mark.parametrize(("kind", "gains"), [("positive", (-40, 50)), ("luenberger", (100, 100))])
def test_it_follows_the_papers_differential_equation(kind, gains):
    def plant(s, x):
        y = 1.2 * s / (4.95 + s) * x
        return y, np.array([0.4 * (9 - s) - 6.6 * y, y - 0.4 * x])

    def rhs(_, both):
        (y, true), (y_hat, copy) = plant(*both[:2]), plant(*both[2:])
        error = both[2:] * math.log(y / y_hat) if kind == "positive" else y - y_hat
        return [*true, *copy + np.array(gains) * error]

    times = np.linspace(0, 1, 1001)
    exact = solve_ivp(rhs, (0, 1), [3, 0.5, 2, 0.8], "Radau", times, rtol=1e-8).y.T
    process, z = Process("chemostat", TABLE), np.array([2, 0.8, 9])
    for row in exact[1:]:
        z = observe(process, kind, z, 0.4, plant(*row[:2])[0], gains, 0.001)
        assert z[:2] == pytest.approx(row[2:], rel=0.01)


@pytest.mark.parametrize("observer", ["positive", "luenberger"])
def test_as_a_companion_it_converges_and_falls_silent_when_blind(companion, observer):
    it = companion(observer, parameters=TABLE | {"s_in": 9}, plant={"control": {"step_s": 8640}})
    s = 4.95 * 0.5 / (1.2 - 0.5)  # the steady state at 0.5 per day; the observer starts from that at 0.2
    x = (9 - s) / 6.6
    it.step(Sample(0, 0.2, {}, {}))
    for _ in range(150):
        it.step(Sample(0.1, 0.5, {"gas_nm3_d": 0.5 * x * 100 / 0.6, "methane_percent": 60}, {}))
    assert [it.estimates()[name].value for name in ("cod_g_l", "biomass_g_l")] == pytest.approx(
        [s, x], rel=0.01
    )
    it.step(Sample(1.5, 0.5, {}, {}))
    assert it.estimates() == {}
