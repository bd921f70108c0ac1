"""Figures of merit, from the plant's true values over the whole run."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.codegen.compiled import Array
from edge.config.substrates import SUBSTRATES
from hil.scenario import Scenario
from hil.trace import Trace

SOUR_PH = 6.5
FINAL_D = 10
SCORED = ("vfa_mmol_l",)  # the estimates that a score needs


class Segment(NamedTuple):
    """The time of one target."""

    day: float
    target_nm3_d: float
    rmse_nm3_d: float
    mape_percent: float
    max_error_nm3_d: float
    # The mean, signed error from 60 to 90 % of the segment: after settling, and before any move to the next.
    offset_percent: float


@dataclass(frozen=True)
class Score:
    """A figure that the run cannot give is NaN."""

    rmse_nm3_d: float
    mape_percent: float
    max_error_nm3_d: float
    segments: tuple[Segment, ...]
    min_ph: float
    peak_vfa_mmol_l: float
    final_vfa_mmol_l: float  # the mean of the last ten days
    mean_methane_nm3_d: float
    oracle_percent: float  # mean methane, of the oracle's
    vfa_error_percent: float  # median, of the true value
    band_coverage_percent: float  # of the control steps, those with the true VFA inside the 99 % band
    band_width_percent: float  # median of high less low, of the true value
    over_limit_percent: float = math.nan  # of the time, that with VFA over its limit
    # The product's mean setpoint, or in advisory mode its advice, of the feed at the start:
    sour_advice_percent: float = math.nan  # while VFA is over twice its limit
    final_advice_percent: float = math.nan  # in the last ten days
    # Of a farm, from the end of its `settle_d`:
    flared_percent: float = math.nan  # of the gas that was made
    missed_percent: float = math.nan  # of the engine's full-load hours that were asked for, for want of gas
    min_holder_percent: float = math.nan
    max_holder_percent: float = math.nan
    cost_per_mwh: float = math.nan  # of all feed, at the catalogue's prices, for the power that was made

    @property
    def soured(self) -> bool:
        return self.min_ph < SOUR_PH


class Verdict(NamedTuple):
    figure: str
    value: float
    wanted: str
    passed: bool


def score(trace: Trace, oracle: Trace | None = None) -> Score:
    methane, vfa = trace.truth["methane_nm3_d"], trace.truth["vfa_mmol_l"]
    best = _mean(oracle.truth["methane_nm3_d"]) if oracle else 0.0
    limit, final = trace.scenario.vfa_limit_mmol_l, trace.day >= trace.day[-1] - FINAL_D
    return Score(
        *_errors(methane, trace.target_nm3_d),
        _segments(trace),
        float(trace.truth["ph"].min()),
        float(vfa.max()),
        _mean(vfa[final]),
        _mean(methane),
        100 * _mean(methane) / best if best else math.nan,
        *_estimation(trace),
        100 * _mean(vfa > limit),
        _advice_percent(trace, vfa > 2 * limit),
        _advice_percent(trace, final),
        *_of_a_farm(trace),
    )


def judge(trace: Trace, figures: Score) -> list[Verdict]:
    """One for each of the scenario's criteria. A figure that is missing fails."""
    return verdicts_on(trace.scenario, figures)


def verdicts_on(scenario: Scenario, figures: Score) -> list[Verdict]:
    verdicts = []
    for figure, bound in scenario.criteria.items():
        value, low, high = getattr(figures, figure), bound.at_least, bound.at_most
        limits = {"at least": low, "at most": high}
        wanted = ", ".join(f"{words} {limit:g}" for words, limit in limits.items() if limit is not None)
        passed = (low is None or value >= low) and (high is None or value <= high)
        verdicts.append(Verdict(figure, value, wanted, passed))
    return verdicts


def _of_a_farm(trace: Trace) -> tuple[float, ...]:
    if (farm := trace.scenario.farm) is None or not (rows := trace.day > farm.settle_d).any():
        return ()
    true = {name.removeprefix("true_"): each[rows] for name, each in trace.farm.items() if "true_" in name}
    asked_kw, made_kw = _mean(true["asked_kw"] * (1 - true["tripped"])), _mean(true["engine_kw"])
    prices = {name: SUBSTRATES[feed.substrate].cost_per_t for name, feed in farm.feeds.items()}
    cost_per_d = trace.scenario.plant.values()["V_liq"] * sum(
        price * _mean(true[f"fed_per_d.{name}"]) for name, price in prices.items()
    )
    return (
        100 * max(_mean(true["flared_nm3_d"]), 0.0) / _mean(true["made_nm3_d"]),
        100 * max(1 - made_kw / asked_kw, 0.0) if asked_kw else math.nan,
        float(true["holder_percent"].min()),
        float(true["holder_percent"].max()),
        cost_per_d / (0.024 * made_kw) if made_kw else math.nan,
    )


def _mean(values: NDArray[Any]) -> float:
    return float(values.mean()) if values.size else math.nan


def _advice_percent(trace: Trace, rows: NDArray[np.bool_]) -> float:
    advice = trace.advice_per_d[rows] if trace.advice_per_d.size else trace.advice_per_d
    return 100 * _mean(advice[np.isfinite(advice)]) / trace.scenario.plant.dilution_per_d


def _errors(methane: Array, target: Array) -> tuple[float, float, float]:
    asked = np.isfinite(target)
    error, target = np.abs(methane - target)[asked], target[asked]
    largest = float(error.max()) if error.size else math.nan
    return math.sqrt(_mean(error**2)), 100 * _mean(error[target > 0] / target[target > 0]), largest


def _segments(trace: Trace) -> tuple[Segment, ...]:
    starts = [each.day for each in trace.scenario.targets]
    index = np.searchsorted(starts, trace.day + 1e-9, side="right") - 1
    segments = []
    for n in np.unique(index):
        methane, target = trace.truth["methane_nm3_d"][index == n], trace.target_nm3_d[index == n]
        settled = _mean(methane[round(0.6 * len(methane)) : round(0.9 * len(methane))])
        offset = 100 * (settled / target[0] - 1) if 0 < target[0] < math.inf else math.nan
        segments.append(Segment(starts[n], float(target[0]), *_errors(methane, target), float(offset)))
    return tuple(segments)


def _estimation(trace: Trace) -> tuple[float, float, float]:
    bands = trace.estimates.get("vfa_mmol_l")
    if bands is None:
        return math.nan, math.nan, math.nan
    given = np.isfinite(bands.value)
    true, value, low, high = (each[given] for each in (trace.truth["vfa_mmol_l"], *bands))
    error, width = np.median(np.abs(value - true) / true), np.median((high - low) / true)
    return 100 * float(error), 100 * _mean((low <= true) & (true <= high)), 100 * float(width)
