import ctypes
import math

import numpy as np
import pytest
from scipy.optimize import minimize

from edge.control.nmpc.solver import VFA_LINEAR, VFA_QUADRATIC, Bounds, Nmpc, SolverFailed, stage_lengths
from edge.estimation.protocol import Belief, Tank

USUAL_METHANE = 104.0
LENGTHS = stage_lengths(0.01, 1.0, 20)
BELIEF = Belief((1.2, 1.4, 0.05, 3.0), 0.1, strength=1.1, activity=0.9)


def path(p, feeds, belief=BELIEF):
    """AM2 with fine Runge-Kutta steps, for many rows of feeds at once. Without a tank it is the paper's."""
    tank = belief.tank or Tank(50, 1, 10, 0, 1, 0, 0, 1, 1, 1, 0)
    warm, kN = math.exp(p.kT * tank.warmth_c), p.kN * belief.alkalinity
    usual_ammonia = (p.Zin + p.kN * p.S1in / p.k1) ** 2 / (0.4 * p.kH) * math.exp(-0.056 * tank.warmth_c)

    def rates(x):
        X1, X2, S1, S2, Z, _ = x
        free = 1 - p.kA + p.kA * Z * (Z - S2 - tank.S3) / tank.CO2 / usual_ammonia
        mu2 = belief.activity * p.mu2max * S2 / (p.kS2 + S2 + S2**2 / p.kI2) / free
        return warm * p.mu1max * S1 / (p.kS1 + S1) * X1, warm * mu2 * X2

    def f(x, D):
        (r1, r2), loss, hydrolysis = rates(x), p.alpha * D + p.kd, warm * p.kh * x[5]
        S1 = D * ((1 - p.fp) * strength * p.S1in - x[2]) + p.fp * hydrolysis - p.k1 * r1
        S2 = D * (strength * p.S2in - x[3]) + p.k2 * r1 - p.k3 * r2
        Z = D * (belief.alkalinity * p.Zin - x[4]) + (kN - p.kZ) * r1
        H = D * (strength * p.S1in - p.alpha * x[5]) - hydrolysis
        return np.array([r1 - loss * x[0], r2 - loss * x[1], S1, S2, Z, H])

    x, methane, vfa, ahead = np.outer((*belief.x, tank.Z, tank.H), np.ones(len(feeds))), [], [], 0.0
    for D, length in zip(feeds.T, LENGTHS, strict=True):
        steps = math.ceil(length / 0.015)
        h = length / steps
        for _ in range(steps):
            # The passing part of the strength fades in two days.
            strength, ahead = (
                belief.strength * math.exp(tank.swing * math.expm1(-(ahead + h / 2) / 2)),
                ahead + h,
            )
            a = f(x, D)
            b = f(x + h / 2 * a, D)
            c = f(x + h / 2 * b, D)
            x = x + h / 6 * (a + 2 * b + 2 * c + f(x + h * c, D))
        r1, r2 = rates(x)
        methane.append(2.2414 * (p.k6 * r2 + p.k7 * r1))
        vfa.append(x[3])
    return np.transpose(methane), np.transpose(vfa)


def scipy_solution(config, start, targets, bounds, belief=BELIEF):
    """Single shooting with SLSQP, the soft bound as slack variables."""
    h, n, p = np.array(LENGTHS), len(LENGTHS), config.model.parameters
    moves = np.eye(n) - np.eye(n, k=-1)
    first = np.eye(n)[0] * start
    memo = {}

    def evaluate(v):
        if v.tobytes() not in memo:
            rows = v + 1e-7 * np.vstack([np.zeros(2 * n), np.eye(2 * n)])
            feeds, slack = rows[:, :n], rows[:, n:]
            methane, vfa = path(p, feeds, belief)
            effort = config.control.move_weight * ((feeds @ moves.T - first) / 0.2) ** 2 / h
            cost = 0.5 * h * ((methane - targets) / USUAL_METHANE) ** 2 + 0.5 * effort
            cost += h * slack * (VFA_LINEAR + 0.5 * VFA_QUADRATIC * slack)
            spare, reach = slack - np.log(vfa / bounds.vfa_mmol_l), config.limits.dilution_rate_per_d2 * h
            move = feeds @ moves.T - first
            both = np.column_stack([100 * cost.sum(1), spare, reach - move, reach + move])
            memo[v.tobytes()] = both[0], np.ascontiguousarray((both[1:] - both[0]).T / 1e-7)
        return memo[v.tobytes()]

    box = (
        [(0.02, bounds.dilution_per_d)] * (n - 1) + [(0.02, bounds.terminal_dilution_per_d)] + [(0, None)] * n
    )
    found = minimize(
        lambda v: (evaluate(v)[0][0], evaluate(v)[1][0]),
        np.r_[np.full(n, start), np.zeros(n)],
        jac=True,
        method="SLSQP",
        bounds=box,
        constraints={
            "type": "ineq",
            "fun": lambda v: evaluate(v)[0][1:],
            "jac": lambda v: evaluate(v)[1][1:],
        },
        options={"ftol": 1e-9, "maxiter": 300},
    )
    return found.x[:n]


@pytest.mark.parametrize(
    ("targets", "bounds"),
    [
        ([130] * 14 + [160] * 6, Bounds(15, 0.8, 0.8)),
        ([260] * 20, Bounds(6, 0.8, 0.8)),
        ([260] * 20, Bounds(30, 0.4, 0.3)),
    ],
    ids=["preview", "vfa bound", "feed and terminal bounds"],
)
def test_acados_agrees_with_an_independent_scipy_solution(config, targets, bounds):
    plan = Nmpc(config(), USUAL_METHANE, tolerance=1e-5).solve(BELIEF, 0.25, LENGTHS, targets, bounds)
    expected = scipy_solution(config(), 0.25, np.array(targets), bounds)
    assert plan.dilution_per_d == pytest.approx(expected, abs=2e-3)
    assert plan.methane_nm3_d == pytest.approx(
        path(config().model.parameters, expected[None])[0][0], rel=0.01
    )


@pytest.mark.parametrize("bounds", [Bounds(15, 0.8, 0.8), Bounds(3.5, 0.8, 0.8)], ids=["free", "vfa bound"])
def test_acados_agrees_with_scipy_on_solids_ammonia_and_cold(config, bounds):
    solids = {"fp": 0.7, "kh": 0.5, "kA": 0.5, "kN": 30, "kT": 0.07, "T0": 35}
    settings = config(*(f"model.parameters.{name}={value}" for name, value in solids.items()))
    tank = Tank(110.0, 4.0, 10.0, 1.5, 1.0, -2.0, 0.2, 1.0, 1.0, 1.0, 0.0)
    belief, targets = BELIEF._replace(alkalinity=0.8, tank=tank), [150] * 14 + [190] * 6
    nmpc = Nmpc(settings, USUAL_METHANE, tolerance=1e-5)
    plan = nmpc.solve(belief, 0.25, LENGTHS, targets, bounds)
    expected = scipy_solution(settings, 0.25, np.array(targets), bounds, belief)
    assert plan.dilution_per_d == pytest.approx(expected, abs=2e-3)
    methane, vfa = path(settings.model.parameters, expected[None], belief)
    assert plan.methane_nm3_d == pytest.approx(methane[0], rel=0.01)
    assert plan.vfa_mmol_l == pytest.approx(vfa[0], rel=0.02)
    assert (vfa.max() > 0.98 * bounds.vfa_mmol_l) == (bounds.vfa_mmol_l < 15)
    plain = nmpc.solve(BELIEF, 0.25, LENGTHS, targets, bounds)
    assert np.abs(plain.dilution_per_d - expected).max() > 0.03


def test_the_usual_tolerance_gives_the_converged_first_move(config):
    quick, exact = Nmpc(config(), USUAL_METHANE), Nmpc(config(), USUAL_METHANE, tolerance=1e-6)
    rng = np.random.default_rng(1)
    for _ in range(60):
        x = np.array(BELIEF.x) * np.exp(rng.normal(0, [0.2, 0.2, 0.5, 0.7]))
        problem = (
            Belief(tuple(x), 0.1, *np.exp(rng.normal(0, 0.25, 2))),
            rng.uniform(0.02, 0.8),
            LENGTHS,
            [rng.uniform(0, 300)] * 20,
            Bounds(rng.uniform(3, 15), 0.8, rng.uniform(0, 0.8)),
        )
        plan = quick.solve(*problem)
        assert plan.dilution_per_d[0] == pytest.approx(exact.solve(*problem).dilution_per_d[0], abs=5e-4)
        feeds = np.array([problem[1], *plan.dilution_per_d])
        assert np.all(np.abs(np.diff(feeds)) <= 2 * np.array(LENGTHS) + 1e-5)
        assert np.all((feeds > 0.02 - 1e-5) & (feeds < 0.8 + 1e-5))


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1.0, 1e300])
def test_bad_input_is_refused_and_spoils_no_later_solve(config, bad):
    nmpc, rest = Nmpc(config(), USUAL_METHANE), (0.25, LENGTHS, [150] * 20, Bounds(15, 0.8, 0.8))
    before = nmpc.solve(BELIEF, *rest)
    with pytest.raises(SolverFailed):
        nmpc.solve(BELIEF._replace(x=(1.2, bad, 0.05, 3.0)), *rest)
    assert nmpc.solve(BELIEF, *rest) == before


@pytest.mark.parametrize(("step", "total"), [(0.0001, 2), (0.01, 2), (0.1, 2), (0.2, 4)])
def test_stages_begin_with_one_step_and_fill_the_horizon(step, total):
    lengths = stage_lengths(step, 2.0, 20)
    assert (lengths[0], sum(lengths)) == pytest.approx((step, total))


def test_a_failed_solve_prints_nothing_among_the_output_of_replay(config, capfd):
    nmpc = Nmpc(config(), USUAL_METHANE)
    with pytest.raises(SolverFailed):
        nmpc.solve(BELIEF._replace(x=(1.2, 1e-6, 0.05, 3.0)), 0.25, LENGTHS, [1e9] * 20, Bounds(15, 0.8, 0.8))
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr().out == ""


def test_acids_that_ride_on_their_bound_still_get_a_plan(config):
    """A step of a sludge plant's year, on which the QP solver runs out of iterations."""
    kinetics = (
        "mu1max=1.5, kS1=1, mu2max=0.0578, kS2=2.21, kI2=1560, alpha=1, kd=0.02, kA=0.5, fp=0.5, kh=0.5"
    )
    yields = "k1=25, k2=90, k3=268, k4=60.7, k5=252, k6=310, k7=75, kZ=0, kN=55.8, kH=27, kb=4.9e-7, kT=0.05"
    feed = "S1in=71.2, S2in=25.9, Zin=30.4, Cin=42.7"
    settings = config(
        f"model.parameters={{{kinetics}, {yields}, {feed}}}",
        *("unit.volume_m3=1990", "control.usual_dilution_per_d=0.0249"),
        *("limits.dilution_min_per_d=0.00249", "limits.dilution_rate_per_d2=0.0311"),
    )
    tank = Tank(185.0, 5.57, 10.1, 0.0, 1.0, -0.656, 0.25, 1.0, 1.0, 1.0, 0.0)
    belief = Belief((1.84, 0.541, 0.0374, 14.0), 0.1, 1.46, 1.17, bypass=0.179, alkalinity=0.972, tank=tank)
    plan = Nmpc(settings, 700.0).solve(
        belief, 0.0199, stage_lengths(0.08, 14, 20), [1070.0] * 20, Bounds(13.9, 0.0296, 0.0296)
    )
    assert min(plan.dilution_per_d) >= 0.00249 and max(plan.dilution_per_d) <= 0.0296
    assert max(plan.vfa_mmol_l) < 14.1 and max(plan.dilution_per_d) > 0.029  # it has left its guess
