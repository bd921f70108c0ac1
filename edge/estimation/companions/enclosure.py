"""Guaranteed bounds on the one-step digester (Bernard 1.5.2), for one plant or a row of them.

The chapter's improved observer leaves γ and S_in without bounds, and takes the biomass from a steady state,
so it can miss the truth. This one keeps its idea, that Monod kinetics tie the COD to the methane flow, and
bounds each part. With V = k_m X_t, equations 1.7 and 1.8 read

    dS/dt = D (S_in − S) − γ q,    dV/dt = q − α D V,    q = μ V S/(S + K).

The first two are linear, so the extremes of their coefficients bound S and V: for S that is property 2. The
third then holds only for some S. Cutting the rest away is equation 1.11 as its gain λ grows without limit.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edge.codegen.compiled import Array


class Interval(NamedTuple):
    low: Array
    high: Array


def interval(low: ArrayLike, high: ArrayLike) -> Interval:
    return Interval(np.asarray(low, float), np.asarray(high, float))


def hull(a: Interval, b: Interval) -> Interval:
    return Interval(np.minimum(a.low, b.low), np.maximum(a.high, b.high))


class Assumptions(NamedTuple):
    """Each true value may move in any way within its interval."""

    S_in: Interval
    gamma: Interval
    alpha: Interval
    mu: Interval
    K: float


def _relax(x: Array, supply: Array, loss: Array, span_d: float) -> Array:
    """The exact solution of dx/dt = supply − loss·x."""
    decay = np.maximum(loss * span_d, 1e-300)
    return x * np.exp(-decay) - supply * span_d * np.expm1(-decay) / decay


def advance_cod(S: Interval, q: Interval | None, D: Interval, known: Assumptions, span_d: float) -> Interval:
    """Property 2, with an uncertain feed too. Without `q`, the methane may have been anything."""
    # More feed draws S towards S_in from either side, so either end of D may be the worst. Taking D at its
    # highest in the supply and its lowest in the loss, and the reverse, covers both.
    least = q.low if q else 0.0
    high = _relax(S.high, D.high * known.S_in.high - known.gamma.low * least, D.low, span_d)
    high = np.minimum(high, np.maximum(S.high, known.S_in.high))
    if q is None:
        return Interval(S.low * (span_d == 0), high)
    low = _relax(S.low, D.low * known.S_in.low - known.gamma.high * q.high, D.high, span_d)
    return Interval(np.maximum(low, 0), high)


def _advance_biomass(
    V: Interval, S: Interval, q: Interval | None, D: Interval, known: Assumptions, span_d: float
) -> Interval:
    """`S` is that of the span's start."""
    slowest, fastest = known.alpha.low * D.low, known.alpha.high * D.high
    if q is not None:
        return Interval(_relax(V.low, q.low, fastest, span_d), _relax(V.high, q.high, slowest, span_d))
    # Unwatched, the biomass can at most grow at full speed, and at most take up all the COD that there is.
    grown = V.high * np.exp(np.minimum((known.mu.high - slowest) * span_d, 50))
    per_cod = 1 / known.gamma.low
    held, fed = V.high + S.high * per_cod, known.S_in.high * per_cod
    taken = np.minimum(_relax(held, D.high * fed, slowest, span_d), np.maximum(held, fed / known.alpha.low))
    return Interval(V.low * np.exp(-fastest * span_d), np.minimum(grown, taken))


def advance(
    S: Interval, V: Interval, q: Interval | None, D: Interval, known: Assumptions, span_d: float
) -> tuple[Interval, Interval]:
    return advance_cod(S, q, D, known, span_d), _advance_biomass(V, S, q, D, known, span_d)


def narrow(S: Interval, V: Interval, q: Interval, known: Assumptions) -> tuple[Interval, Interval]:
    """Keep the S and V at which the kinetics can give the methane flow of this instant."""
    least = q.low / np.maximum(known.mu.high * V.high, 1e-300)  # bounds on S/(S + K)
    most = q.high / np.maximum(known.mu.low * V.low, 1e-100)
    low = np.maximum(S.low, known.K * least / np.maximum(1 - least, 1e-9))
    high = np.where(most < 1, np.minimum(S.high, known.K * most / np.maximum(1 - most, 1e-16)), S.high)
    fewest = q.low / (known.mu.high * np.maximum(high / (np.abs(high) + known.K), 1e-9))
    return Interval(low, high), Interval(np.maximum(V.low, fewest), V.high)


def contradicted(*bounds: Interval) -> NDArray[np.bool_]:
    """No state explains the readings, so an assumption is false."""
    return np.logical_or.reduce([each.low > each.high * (1 + 1e-9) for each in bounds])
