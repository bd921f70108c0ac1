import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from edge.config.model import Parameters
from edge.models import am2

THESIS = Parameters()
STIFF = Parameters(mu1max=7.8, kS1=1.2, mu2max=0.4, kS2=3.0, kLa=150.0, k7=80.0, kd=0.02, kZ=20.0)
START = np.array([0.8, 0.8, 1.8, 3.0, 60.0, 65.0])


def compiled(values, states=6):
    x, D, h = ca.SX.sym("x", states), ca.SX.sym("D"), ca.SX.sym("h")
    p = am2.parameters(values.vector())
    functions = (
        ca.Function("rhs", [x, D], [am2.rhs(x, D, p)]),
        ca.Function("step", [x, D, h], [am2.step(x, D, p, h)]),
        ca.Function("steady", [D], [am2.steady_state(D, p, states)]),
    )
    return [lambda *args, f=f: np.array(f(*args)).ravel() for f in functions]


MODELS = {"thesis": compiled(THESIS), "stiff": compiled(STIFF)}


def test_right_hand_side_is_the_printed_one():
    X1, X2, S1, S2, Z, C = START
    D = 0.34
    r1, r2 = 1.2 * S1 / (7.1 + S1) * X1, 0.74 * S2 / (9.28 + S2 + S2**2 / 256) * X2
    phi = C + S2 - Z + 16 + 453 / 19.8 * r2
    qC = 19.8 * (C + S2 - Z - (phi - np.sqrt(phi**2 - 64 * (C + S2 - Z))) / 2)
    printed = [
        r1 - 0.5 * D * X1,
        r2 - 0.5 * D * X2,
        D * (9.5 - S1) - 42.14 * r1,
        D * (93.6 - S2) + 116.5 * r1 - 268 * r2,
        D * (62.5 - Z),
        D * (60 - C) - qC + 50.6 * r1 + 343.6 * r2,
    ]
    rate = MODELS["thesis"][0](START, D)
    assert rate[:5] == pytest.approx(printed[:5], rel=1e-12)
    assert rate[5] == pytest.approx(printed[5], abs=0.005 * qC)  # undissociated acid shifts it a little
    assert compiled(THESIS, 4)[0](START[:4], D) == pytest.approx(printed[:4], rel=1e-12)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("h", [1e-3, 0.1, 50.0])
def test_steady_state_is_a_fixed_point_at_any_step(model, h):
    rhs, step, steady = MODELS[model]
    x = steady(0.3)
    assert rhs(x, 0.3) == pytest.approx(0, abs=1e-9)
    assert step(x, 0.3, h) == pytest.approx(x, rel=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_step_converges_to_a_tight_reference_at_second_order(model):
    rhs, step, steady = MODELS[model]
    exact = solve_ivp(lambda _, x: rhs(x, 0.45), (0, 0.4), steady(0.2), "Radau", rtol=1e-11, atol=1e-12)

    def error(steps):
        x = steady(0.2)
        for _ in range(steps):
            x = step(x, 0.45, 0.4 / steps)
        return np.max(np.abs(x / exact.y[:, -1] - 1))

    assert error(4) < 0.02
    assert error(128) < error(64) / 3


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("h", [0.1, 1.0, 10.0])
def test_long_steps_settle_at_the_steady_state(model, h):
    _, step, steady = MODELS[model]
    x = START
    for _ in range(max(100, int(120 / h))):
        x = step(x, 0.3, h)
    assert x == pytest.approx(steady(0.3), rel=1e-4)


@given(st.lists(st.floats(-8, 6), min_size=6, max_size=6), st.floats(0, 5), st.floats(-12, 4))
def test_step_stays_positive_and_finite(log_x, D, log_h):
    x = MODELS["stiff"][1](np.exp(log_x), D, np.exp(log_h))
    assert np.all(np.isfinite(x)) and np.all(x > 0)
