"""How a replay did against what the plant went on to show, each time before it could know that."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge import signals
from edge.alarms.rules import SENSOR_CODES
from edge.estimation.protocol import LAB_VFA
from edge.history.replay.polls import Polls
from edge.history.replay.running import Course
from edge.history.series import Array, History
from edge.signals import DAY_S, LabResult

WEEK_S = 7 * DAY_S


class Errors(NamedTuple):
    """Of the product, and of repeating the last known value."""

    cases: int
    mean: float  # absolute
    last_mean: float
    rms_ratio: float

    @property
    def ratio(self) -> float:
        return self.mean / self.last_mean if self.last_mean else math.nan

    @classmethod
    def of(cls, truth: Array, product: Array, last: Array) -> "Errors":
        if not len(truth):
            return cls(0, math.nan, math.nan, math.nan)
        ours, theirs = np.abs(product - truth), np.abs(last - truth)
        rms_ratio = math.sqrt((ours @ ours) / (theirs @ theirs)) if theirs.any() else math.nan
        return cls(len(truth), float(ours.mean()), float(theirs.mean()), rms_ratio)


class Scores(NamedTuple):
    vfa: Errors  # in mmol/L
    in_band_percent: float
    gas: Errors  # in Nm³/d
    healthy_d: float
    false_alarms: Counter[str]
    alarmed_percent: float  # of the healthy time, with a false alarm standing
    starved_percent: float  # likewise, with the advice under half the feed

    @property
    def false_alarms_a_year(self) -> float:
        return self.false_alarms.total() * 365.25 / self.healthy_d if self.healthy_d else math.nan

    def lines(self) -> list[str]:
        vfa, gas, lines = self.vfa, self.gas, []
        if vfa.cases:
            lines.append(
                f"VFA at {vfa.cases} lab values was off by {vfa.mean:.3g} mmol/L, {vfa.ratio:.2f} times the "
                f"last known value's {vfa.last_mean:.3g}. The 99 % band held {self.in_band_percent:.0f} %."
            )
        if gas.cases:
            lines.append(
                f"Gas a day ahead on {gas.cases} days was off by {gas.mean:.3g} Nm³/d, {gas.ratio:.2f} times "
                f"yesterday's {gas.last_mean:.3g}."
            )
        if self.healthy_d:
            lines.append(
                f"In {self.healthy_d:.0f} healthy days there were {self.false_alarms_a_year:.1f} false "
                f"alarms a year, and one stood {self.alarmed_percent:.1f} % of the time. The advice was "
                f"under half the feed {self.starved_percent:.1f} % of the time."
            )
        return lines or ["That time has nothing to score."]


def score(course: Course, history: History, polls: Polls, since: float) -> Scores:
    """`history` has all lab values, also those that the polls withheld."""
    time = course["time"]
    healthy = _healthy(course, history, polls) & (time >= since)
    spans = np.minimum(np.diff(time, prepend=time[0]), 2 * polls.config.step_s)
    healthy_s = float(spans[healthy].sum())
    false, alarmed = Counter[str](), np.zeros(len(time), bool)
    for alarm, until in course.episodes:
        first, last = np.searchsorted(time, [alarm.since, math.inf if until is None else until])
        if first < len(time) and not _is_lost(alarm.code, alarm.since, polls):
            false.update([alarm.code] if healthy[first] else [])
            alarmed[first:last] = True
    starved = course["advised_per_d"] < (_recent_feed(history, time) / 2 if history.feed else 0)
    shares = (
        100 * float(spans[healthy & each].sum()) / (healthy_s or math.nan) for each in (alarmed, starved)
    )
    return Scores(*_vfa(course, history, polls, since), _gas(course), healthy_s / DAY_S, false, *shares)


def _vfa(course: Course, history: History, polls: Polls, since: float) -> tuple[Errors, float]:
    time, cases = course["time"], []
    given = [
        (polls.rows.time[row], lab.drawn_at, lab.vfa_mmol_l)
        for row, commands in sorted(polls.rows.commands.items())
        for lab in commands
        if isinstance(lab, LabResult) and lab.vfa_mmol_l is not None
    ]
    arrived = np.array([at for at, _, _ in given])
    arrival = {drawn: at for at, drawn, _ in given}
    for drawn, truth in zip(*history.series.get(LAB_VFA, ([], [])), strict=True):
        # The last step up to the draw that had not been given this result.
        step = (
            min(np.searchsorted(time, drawn, "right"), np.searchsorted(time, arrival.get(drawn, np.inf))) - 1
        )
        if (
            since <= drawn <= time[-1]
            and step >= 0
            and (known := np.searchsorted(arrived, time[step], "right"))
        ):
            cases.append((truth, given[known - 1][2], *course["vfa_mmol_l"][:, step]))
    truth, last, value, low, high = np.array(cases).reshape(-1, 5).T
    held = 100 * float(np.mean((low <= truth) & (truth <= high))) if cases else math.nan
    return Errors.of(truth, value, last), held


def _gas(course: Course) -> Errors:
    made = {day: gas for day, gas, _ in course.days if math.isfinite(gas)}
    cases = [
        (gas, foreseen, made[day - 1])
        for day, gas, foreseen in course.days
        if math.isfinite(gas + foreseen) and day - 1 in made
    ]
    return Errors.of(*np.array(cases).reshape(-1, 3).T)


def _healthy(course: Course, history: History, polls: Polls) -> NDArray[np.bool_]:
    """Steps with a gas reading, and no VFA over its limit or pH under its cut within a week either way."""
    time, config = course["time"], polls.config
    signs = [np.zeros(0)]
    for name in (LAB_VFA, signals.VFA):
        if found := history.series.get(name):
            signs.append(found.time[found.value > config.limits.vfa_mmol_l])
    signs.append(time[course[signals.PH] < config.protect.ph_min])
    ill = np.sort(np.concatenate(signs))
    clear = np.searchsorted(ill, time - WEEK_S) == np.searchsorted(ill, time + WEEK_S, "right")
    shows_gas = signals.GAS if signals.GAS in polls.rows.values else signals.HOLDER
    return np.asarray(clear & _has_reading(shows_gas, time, polls))


def _has_reading(name: str, time: Array, polls: Polls) -> NDArray[np.bool_]:
    """In the history, whatever the core made of it."""
    read = polls.rows.time[np.isfinite(polls.rows.values[name])]
    return np.searchsorted(read, time - polls.config.step_s, "right") < np.searchsorted(read, time, "right")


def _is_lost(code: str, time: float, polls: Polls) -> bool:
    """An alarm for a sensor of which the history has no value is a true one."""
    name = next((name for name in polls.rows.values if SENSOR_CODES.get(name) == code), None)
    return name is not None and not _has_reading(name, np.array([time]), polls)[0]


def _recent_feed(history: History, time: Array) -> Array:
    """The mean of the week before, since one day's may be twice or half of the usual."""
    edges = np.union1d(time, time - WEEK_S)
    fed = np.append(0, np.cumsum(history.mean_feed(edges) * np.diff(edges)))
    return np.asarray(np.interp(time, edges, fed) - np.interp(time - WEEK_S, edges, fed)) / WEEK_S
