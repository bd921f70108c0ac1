"""Do the interval observers of Bernard et al. 2006 enclose a truth that keeps within their bounds?"""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from edge.codegen.compiled import Array
from edge.estimation.companions import enclosure
from edge.estimation.companions.enclosure import Assumptions, Interval, interval
from edge.models import one_step

# The chapter gives no numbers. These are of the size of a winery digester's.
KNOWN = Assumptions(
    S_in=interval(12, 18), gamma=interval(2.7, 3.1), alpha=interval(0.45, 0.55), mu=interval(0.5, 0.8), K=2.0
)
KM, START_S, START_X = 6.0, interval(0.1, 6), interval(0.8, 2.4)
METER_ERROR, FEED_ERROR = 0.03, 0.02
# The observers take the flow between two readings to stay within the bounds of one of them. The meter's own
# error gets this part of METER_ERROR, and the rest is for how far the true flow can bulge between samples.
METER_SHARE = 0.8
STEP_D, DAYS, FINE = 0.05, 20, 5
OBSERVERS = ("basic", "improved")


class Study(NamedTuple):
    """By sample and run."""

    cod: Array
    biomass: Array
    cod_bounds: dict[str, Interval]
    biomass_bounds: Interval


def _draw(random: np.random.Generator, bounds: Interval, runs: int) -> Array:
    """Half of the draws lie on an end, where a wrong bound would show."""
    return bounds.low + (bounds.high - bounds.low) * np.clip(random.uniform(-0.5, 1.5, runs), 0, 1)


def _rates(x: Array, D: Array, S_in: Array, p: SimpleNamespace) -> Array:
    return np.array([term.rate(x[i]) for i, term in one_step.balances(list(x), D, S_in, p).items()])


def study(runs: int, seed: int, known: Assumptions = KNOWN) -> Study:
    """Each uncertain number jumps about within KNOWN, at the run's own pace. The observers get `known`."""
    random = np.random.default_rng(seed)
    ranges = {
        **{name: getattr(KNOWN, name) for name in ("S_in", "gamma", "alpha", "mu")},
        "D": interval(0.05, 0.6),
        "feed_meter": interval(1 - FEED_ERROR, 1 + FEED_ERROR),
        "gas_meter": interval(1 - METER_SHARE * METER_ERROR, 1 + METER_SHARE * METER_ERROR),
    }
    now = {name: _draw(random, bounds, runs) for name, bounds in ranges.items()}
    chance = STEP_D * 10 ** random.uniform(-2, 0, runs)
    x = np.array([_draw(random, START_S, runs), _draw(random, START_X, runs)])
    p = SimpleNamespace(km=KM, KSt=KNOWN.K, mu_t=now["mu"])

    def reading() -> Interval:
        q = one_step.methane(x, p) * now["gas_meter"]
        return Interval(q / (1 + METER_ERROR), q / (1 - METER_ERROR))

    S = dict.fromkeys(OBSERVERS, interval(*np.outer(START_S, np.ones(runs))))
    V, q, rows = interval(*np.outer(START_X, np.full(runs, KM))), reading(), []
    for _ in range(round(DAYS / STEP_D)):
        for name, bounds in ranges.items():
            now[name] = np.where(random.random(runs) < chance, _draw(random, bounds, runs), now[name])
        p.kt, p.alpha, h = now["gamma"] * KM, now["alpha"], STEP_D / FINE
        # Bacteria do not change in an instant, and a jump would take the flow past both readings.
        p.mu_t = p.mu_t + (now["mu"] - p.mu_t) * STEP_D
        for _ in range(FINE):  # Runge-Kutta, which shares nothing with the observers
            k1 = _rates(x, now["D"], now["S_in"], p)
            k2 = _rates(x + h / 2 * k1, now["D"], now["S_in"], p)
            k3 = _rates(x + h / 2 * k2, now["D"], now["S_in"], p)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + _rates(x + h * k3, now["D"], now["S_in"], p))
        fed = now["D"] * now["feed_meter"]
        D, last, q = Interval(fed / (1 + FEED_ERROR), fed / (1 - FEED_ERROR)), q, reading()
        between = enclosure.hull(last, q)
        S["basic"] = enclosure.advance_cod(S["basic"], between, D, known, STEP_D)
        S["improved"], V = enclosure.narrow(
            *enclosure.advance(S["improved"], V, between, D, known, STEP_D), q, known
        )
        rows.append([*x, *S["basic"], *S["improved"], V.low / KM, V.high / KM])
    columns = np.array(rows).swapaxes(0, 1)
    cod_bounds = {"basic": Interval(*columns[2:4]), "improved": Interval(*columns[4:6])}
    return Study(columns[0], columns[1], cod_bounds, Interval(*columns[6:]))


def escapes(truth: Array, bounds: Interval) -> int:
    """A NaN counts as one."""
    return int(np.sum(~((bounds.low <= truth) & (truth <= bounds.high))))
