"""The Monte Carlo study of Dewasme et al., section 3: do the errors that methane cannot show die away?"""

import functools
from typing import NamedTuple

import casadi as ca
import numpy as np

from edge.codegen.compiled import Array
from edge.models import hill
from hil.bench.papers.dewasme import START, T_REAC, TABLE, U

PAPER = {0.1: 0, 0.2: 0, 0.3: 0, 0.4: 0, 0.5: 3, 0.6: 6}  # diverging runs of 200, by the start's deviation
# The paper stops at 300 days. This plant's acidogens are close to washout, and errors that do die away are
# still there by then, so the verdict waits longer.
STEP_D, PAPER_DAYS, DAYS = 2, 300, 1500
SCALE = np.array([-TABLE.Af * START[0], START[2]])  # (ε_A, ε_3) for an error as large as the true start


class Study(NamedTuple):
    shares: Array  # the errors over SCALE: by step up to PAPER_DAYS, run, and (ε_A, ε_3)
    diverged: int
    washed_out: int  # of those that diverged, the ones whose copy has no acidogens
    margins_per_d: Array  # condition 38 along the true process, by step


@functools.cache
def _simulator() -> ca.Function:
    xi, error = ca.SX.sym("xi", 4), ca.SX.sym("error", 2)
    both, h = ca.vertcat(xi, error), STEP_D
    # Only the acidogens' two states bear on the error, and they are slow enough for this step.
    process = hill.rhs(xi, U, START[4], T_REAC, TABLE) * ca.DM([1, 0, 1, 0])
    f = ca.Function("f", [both], [ca.vertcat(process, hill.hidden_error_rate(error, xi, U, T_REAC, TABLE))])
    k1 = f(both)
    k2 = f(both + h / 2 * k1)
    k3 = f(both + h / 2 * k2)
    after = both + h / 6 * (k1 + 2 * k2 + 2 * k3 + f(both + h * k3))
    # The physical boundary x_3 = 0. On it ε_3 follows ξ_3, and rounding must not seed new acidogens.
    after[5] = ca.if_else(error[1] >= xi[2], after[2], ca.fmin(after[5], after[2]))
    step = ca.Function("step", [both], [after, hill.stability_margin(xi, U, T_REAC, TABLE)], {"cse": True})
    return step.mapaccum(DAYS // STEP_D)


def study(error_sd: float, runs: int, seed: int) -> Study:
    random = np.random.default_rng([seed, round(100 * error_sd)])
    errors = SCALE * np.minimum(error_sd * random.standard_normal((runs, 2)), 1)
    first = np.column_stack([np.tile(START[:4], (runs, 1)), errors])
    states, margins = (each.full() for each in _simulator().map(runs)(first.T))
    states = np.concatenate([first[None], states.reshape(6, runs, -1).T])
    shares = states[..., 4:] / SCALE
    diverged = ~(np.abs(shares[-1]).max(axis=1) < 0.01)
    washed_out = diverged & (states[-1, :, 5] >= states[-1, :, 2])
    early = shares[: PAPER_DAYS // STEP_D + 1]
    return Study(early, int(diverged.sum()), int(washed_out.sum()), margins.reshape(runs, -1)[0])
