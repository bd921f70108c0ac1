"""AM2 with solids, slow acids, ammonia and temperature, against equations that are written out again here."""

import math

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from edge.config.model import Parameters
from edge.models import am2
from edge.models.catalogue import without_solids

# The yields close the COD balance, with 1.42 g of COD in a gram of biomass and 0.064 g in a mmol of acid.
SLUDGE = Parameters(
    **{"mu1max": 3.0, "kS1": 0.8, "mu2max": 0.4, "kS2": 3.0, "alpha": 0.8, "kLa": 30.0, "kH": 27.0},
    **{"k1": 0.064 * 170 + 1.42, "k2": 130.0, "k7": 40.0, "k3": 320 + 1.42 / 0.064, "k6": 320.0},
    **{"k4": 50.0, "k5": 250.0, "kN": 40.0, "kZ": 8.0, "kA": 0.5, "kb": 4.9e-7},
    **{"S1in": 30.0, "S2in": 20.0, "Zin": 40.0, "Cin": 30.0, "fp": 0.8, "kh": 0.25, "kT": 0.07, "T0": 35.0},
)
S3IN, KS = 12.0, 0.15


def plant(values=SLUDGE):
    return am2.with_slow_acids(am2.parameters(values.vector()), S3IN, KS)


def numeric(make, *sizes):
    inputs = [ca.SX.sym("in", size) for size in sizes]
    function = ca.Function("f", inputs, [make(*inputs)])
    return lambda *arguments: np.array(function(*arguments)).ravel()


STEP = numeric(lambda x, D, h: am2.step(x, D, plant(), h), 8, 1, 1)
RHS = numeric(lambda x, D: am2.rhs(x, D, plant()), 8, 1)
METHANE = numeric(lambda x: am2.methane(x, plant()), 8)
STEADY = numeric(lambda D: am2.steady_state(D, plant(), 8), 1)


def reference(_, x, D, p=SLUDGE):
    """With the paper's bicarbonate, which leaves out the little acid that stays undissociated."""
    X1, X2, S1, S2, Z, C, H, S3 = x
    B = Z - S2 - S3
    CO2, usual_Z = C - B, p.Zin + p.kN * p.S1in / p.k1
    ammonia = (Z * B / CO2) / (usual_Z**2 / (0.4 * p.kH))
    r1 = p.mu1max * S1 / (p.kS1 + S1) * X1
    r2 = p.mu2max * S2 / (p.kS2 + S2 + S2**2 / p.kI2) * X2 / (1 - p.kA + p.kA * ammonia)
    phi = CO2 + p.kH + (p.k6 * r2 + p.k7 * r1) / p.kLa
    qC = p.kLa * (CO2 - (phi - math.sqrt(phi**2 - 4 * p.kH * CO2)) / 2)
    slow = S3IN * p.k1 * r1 / p.S1in
    return [
        r1 - p.alpha * D * X1,
        r2 - p.alpha * D * X2,
        D * ((1 - p.fp) * p.S1in - S1) + p.fp * p.kh * H - p.k1 * r1,
        D * (p.S2in - S2) + p.k2 * r1 - slow + KS * S3 - p.k3 * r2,
        D * (p.Zin - Z) + (p.kN - p.kZ) * r1,
        D * (p.Cin - C) + p.k4 * r1 + p.k5 * r2 - qC,
        D * (p.S1in - p.alpha * H) - p.kh * H,
        slow - (D + KS) * S3,
    ]


@pytest.mark.parametrize("D", [0.12, 0.01], ids=["overload", "cut"])
def test_the_filters_steps_follow_a_fine_integration(D):
    x = start = STEADY(0.05)
    exact = solve_ivp(reference, (0, 8), start, "LSODA", np.arange(1, 9), args=(D,), rtol=1e-9, atol=1e-11)
    assert np.abs(exact.y[:, -1] / start - 1)[[3, 6, 7]].min() > 0.3
    for day in range(8):
        for _ in range(40):
            x = STEP(x, D, 0.025)
        assert x == pytest.approx(exact.y[:, day], rel=0.005)


def test_cod_is_neither_made_nor_lost():
    random = np.random.default_rng(0)
    held = np.array([1.42, 1.42, 0, 0, 0, 0, 0.8, 0])  # it leaves at the rate alpha·D
    dissolved = np.array([0, 0, 1, 0.064, 0, 0, 0, 0.064])
    for _ in range(50):
        x, D = STEADY(0.05) * np.exp(random.normal(0, 0.5, 8)), random.uniform(0, 0.5)
        leaves = D * (dissolved + 0.8 * held) @ x + 0.064 * METHANE(x)[0]
        assert (held + dissolved) @ RHS(x, D) == pytest.approx(D * (30 + 0.064 * 20) - leaves, abs=1e-9)


@pytest.mark.parametrize("D", [0.03, 0.06, 0.12])
def test_the_steady_state_is_where_a_long_run_ends(D):
    end = solve_ivp(reference, (0, 900), STEADY(0.05), "LSODA", args=(D,), rtol=1e-8, atol=1e-10).y[:, -1]
    x = STEADY(D)
    solids = D * 30 / (0.8 * D + 0.25)
    digested = (D * (6 - x[2]) + 0.8 * 0.25 * solids) / 30
    assert x[6:] == pytest.approx([solids, digested * S3IN / (D + KS)])
    # It is only a filter's start, and leaves out what the slow acids take from the buffer and carry off.
    assert x == pytest.approx(end, rel=0.05)


def test_four_states_with_the_hydrolysed_feed_settle_where_eight_do():
    values = SLUDGE.model_copy(update={"kA": 0.0})
    soluble = Parameters(**without_solids(values.model_dump(), 0.06))
    assert soluble.S1in == pytest.approx(6 + 24 * 0.25 / (0.25 + 0.8 * 0.06))
    four = am2.steady_state(0.06, am2.parameters(soluble.vector()), 4)
    eight = am2.steady_state(0.06, am2.parameters(values.vector()), 8)
    assert np.array(four).ravel() == pytest.approx(np.array(eight).ravel()[:4])


def van_t_hoff(enthalpy_j_mol, change_c):
    return math.exp(enthalpy_j_mol / 8.3145 * (1 / 308.15 - 1 / (308.15 + change_c)))


@pytest.mark.parametrize("change_c", [-5, 2, 5])
def test_temperature_moves_the_chemistry_as_adm1s_enthalpies_do(change_c):
    """Batstone et al. 2002: -19,410 J/mol for the solubility of CO₂, 7,646 for its acid, 51,965 for NH₄⁺."""
    cold, warm, x = plant(), am2.warmed(plant(), change_c), STEADY(0.05).tolist()
    assert warm.kH / cold.kH == pytest.approx(van_t_hoff(-19410, change_c), rel=0.005)
    assert warm.kb / cold.kb == pytest.approx(van_t_hoff(7646, change_c), rel=0.005)

    def ammonia(p):
        return (1 / am2.ammonia_factor(x, p) - (1 - p.kA)) / p.kA

    # Free ammonia is ammonium times its constant over H⁺.
    expected = van_t_hoff(51965, change_c) * 10 ** (am2.ph(x, warm) - am2.ph(x, cold))
    assert ammonia(warm) / ammonia(cold) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("change_c", "counts_c"), [(-10, -10), (2, 2), (12, 3)])
def test_cold_slows_the_rates_and_heat_gains_little(change_c, counts_c):
    warm, factor = am2.warmed(plant(), change_c), math.exp(0.07 * counts_c)
    assert [warm.mu1max, warm.mu2max, warm.kh] == pytest.approx([3 * factor, 0.4 * factor, 0.25 * factor])
