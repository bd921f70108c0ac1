"""The three experiments of Didi et al. 2023, section 4."""

import functools
import math
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from edge.codegen.compiled import Array
from edge.estimation.companions.asymptotic import MassBalance
from edge.estimation.companions.injection import observe
from edge.estimation.companions.process import Process
from edge.models import chemostat
from edge.models.catalogue import METHANE

# Tables 1 and 2. The paper gives μ_max per hour but runs for five days; here all rates are per day.
TABLE = {"k": 6.6, "mu_max": 1.2, "K": 4.95, "km": 1.0}
S_IN, TRUE_START, GUESS = 9.0, (3.0, 0.5), (2.0, 0.8)
# The paper's dilution rate is only drawn. This one is a choice: a level a day, all below washout (0.77).
DILUTION = (0.4, 0.6, 0.2, 0.5, 0.3)
SAMPLES_PER_D = 200
TIME = np.arange(len(DILUTION) * SAMPLES_PER_D + 1) / SAMPLES_PER_D
TOLERANCE = 0.05


class Experiment(NamedTuple):
    mu_max_factor: float
    noise_variance: float
    gains_a: tuple[float, ...]


EXPERIMENTS = {
    "nominal": Experiment(1.0, 0.0, (-40,)),
    "μmax 20 % high": Experiment(1.2, 0.0, (-40, -5)),
    "noise": Experiment(1.0, 1e-3, (-40,)),
}


@functools.cache
def truth() -> Array:
    """(s, x) at each of TIME."""
    p, path = SimpleNamespace(**TABLE), [np.array([TRUE_START])]

    def rhs(_: float, state: Array, D: float) -> list[float]:
        return [term.rate(state[i]) for i, term in chemostat.balances(list(state), D, S_IN, p).items()]

    for D in DILUTION:
        day = solve_ivp(
            rhs, (0, 1), path[-1][-1], t_eval=TIME[1 : SAMPLES_PER_D + 1], args=(D,), rtol=1e-9, atol=1e-12
        )
        path.append(day.y.T)
    return np.concatenate(path)


def estimate(experiment: Experiment, seed: int) -> dict[str, Array]:
    """Each observer's (s, x) at each of TIME."""
    process = Process("chemostat", TABLE | {"mu_max": TABLE["mu_max"] * experiment.mu_max_factor})
    y = chemostat.output(truth().T, SimpleNamespace(**TABLE))
    y = y + math.sqrt(experiment.noise_variance) * np.random.default_rng(seed).standard_normal(len(y))
    samples, h = list(zip(np.repeat(DILUTION, SAMPLES_PER_D), y[1:], strict=True)), 1 / SAMPLES_PER_D
    rivals = {f"positive, a = {a:g}": ("positive", (a, 50.0)) for a in experiment.gains_a}
    paths = {}
    for name, (kind, gains) in (rivals | {"Luenberger": ("luenberger", (100.0, 100.0))}).items():
        path = [np.array([*GUESS, S_IN])]
        for D, reading in samples:
            path.append(observe(process, kind, path[-1], D, reading, gains, h))
        paths[name] = np.array(path)[:, :2]
    balance, path = MassBalance(process, [METHANE]), [np.array(GUESS)]
    for D, reading in samples:
        path.append(balance.advance(path[-1], [reading], D, S_IN, h))
    return paths | {"asymptotic": np.array(path)}


def convergence_d(path: Array) -> list[float | None]:
    """For s and x, when the error last passed TOLERANCE; None if that was in the last half day."""
    outside = np.abs(path / truth() - 1) > TOLERANCE
    times = [float(TIME[column].max(initial=0)) for column in outside.T]
    return [time if time < TIME[-1] - 0.5 else None for time in times]


def last_day_error(path: Array) -> Array:
    """Root mean square of the relative error, for s and x."""
    return np.sqrt(np.mean((path / truth() - 1)[-SAMPLES_PER_D:] ** 2, axis=0))
