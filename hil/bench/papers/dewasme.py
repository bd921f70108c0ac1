"""The robustness study of Dewasme et al.: cases 1 and 2 of its section 5."""

import functools
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

from edge.codegen.compiled import Array
from edge.estimation.companions import gaussian
from edge.estimation.companions.process import Process
from edge.models import hill
from edge.models.catalogue import HILL_PAPER

VOLUME_L, FEED_L_D, T_REAC, NOISE_L_D, START_SD, DAYS = 250.0, 55.0, 35.0, 2.0, 0.2, 200
U = FEED_L_D / VOLUME_L
START = np.array([0.25 * 30, 0.25 * 30, 0.2, 0.2, 30.0])
TABLE = SimpleNamespace(**HILL_PAPER)
# Table 1's parameters. Its volume and temperature are operating conditions, and a_m and a_mc are additions.
PERTURBED = ("Af", "B0", "b", "k1", "k2", "k3", "k5", "Kd", "Kdc", "Ks", "Ksc")
GUARDED = "UIEKF, guarded"  # as the service runs it
FILTERS = ("EIEKF", "UIEKF", GUARDED)


def _steps(t: float) -> float:
    return 30 if t <= 70 else 40 if t <= 110 else 50  # 26


def _waves(t: float) -> float:
    wave = math.sin(0.2 * t)
    return 30 + 0.1 * t if t <= 70 else 40 + 3 * wave if t <= 110 else 50 + 15 * wave  # 27


class Case(NamedTuple):
    feed: Callable[[float], float]
    parameter_sd: float
    drift: float


CASES = {1: Case(_steps, 0.10, 0.1), 2: Case(_waves, 0.02, 0.04)}


class Runs(NamedTuple):
    """By day, parameter set, start and state. The last state is the input."""

    z: Array
    sd: Array


@functools.cache
def truth(case: int) -> tuple[Array, Array]:
    """Each day's state with the input appended, and its methane in L/L/d, by a tight adaptive solver."""
    xi, w, feed = ca.SX.sym("xi", 4), ca.SX.sym("w"), CASES[case].feed
    rhs = ca.Function("rhs", [xi, w], [hill.rhs(xi, U, w, T_REAC, TABLE)])
    days = np.arange(DAYS + 1.0)
    x = solve_ivp(
        lambda t, x: rhs(x, feed(t)).full()[:, 0], (0, DAYS), START[:4], t_eval=days, rtol=1e-7, atol=1e-9
    ).y
    return np.column_stack([*x, [feed(t) for t in days]]), hill.methane(x, T_REAC, TABLE)


def estimate(
    name: str,
    case: int,
    sets: int,
    starts: int,
    seed: int,
    parameter_sd: float | None = None,
    feed_drift: float | None = None,
) -> Runs:
    """With one seed, both filters meet the same parameters, starts and noise."""
    random, design = np.random.default_rng([seed, case]), CASES[case]
    spread = design.parameter_sd if parameter_sd is None else parameter_sd
    factors = {key: np.repeat(1 + spread * random.standard_normal(sets), starts) for key in PERTURBED}
    process = Process("hill", {key: value * factors.get(key, 1) for key, value in HILL_PAPER.items()}, T_REAC)
    z = START * np.maximum(1 + START_SD * random.standard_normal((sets * starts, 5)), 0.05)
    in_state = np.array([1, 1, 1, 1, name == "EIEKF"])
    P = (START_SD * z * in_state)[:, :, None] ** 2 * np.eye(5)
    drift = np.array([design.drift] * 4 + [feed_drift or design.drift])
    tuning = gaussian.Tuning((drift * z * in_state) ** 2, np.full(5, 1e100), substep_d=0.2)
    noise, path, sds = NOISE_L_D / VOLUME_L, [z], [START_SD * z]
    for methane in truth(case)[1][1:]:
        z, P, Bw = gaussian.predict(process, z, P, gaussian.only_feed(z), U, 1.0, tuning)
        values, slopes = process.view(z)
        C, innovation = slopes[:, 0], methane + noise * random.standard_normal(len(z)) - values[:, 0]
        if name == "EIEKF":
            z, P = gaussian.correct(z, P, C, innovation, noise**2)
            Pw = P[:, 4, 4]
        else:
            most_Pw = START[4] ** 2 if name == GUARDED else math.inf
            z, P, Pw = gaussian.correct_unknown_input(z, P, Bw, C, innovation, noise**2, most_Pw)
        path.append(z)
        sds.append(np.sqrt(np.column_stack([np.einsum("rii->ri", P)[:, :4], Pw])))
    shape = (DAYS + 1, sets, starts, 5)
    return Runs(np.reshape(path, shape), np.reshape(sds, shape))
