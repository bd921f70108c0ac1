"""One history from several tables, and the checks that catch a wrong unit."""

from typing import NamedTuple

import numpy as np

from edge import signals
from edge.config import Config
from edge.errors import UserError
from edge.estimation.protocol import LAB_ALKALINITY, LAB_COD, LAB_VFA
from edge.history.series import Array, FeedTiming, History, Series
from edge.signals import DAY_S
from edge.units import ALKALINITY, DILUTION, METHANE

MAX_YEARS = 25
LAB_SPACING_S = 4 * 3600.0  # VFA or COD that is measured more often comes from an analyser
LAB_NAMES = {signals.VFA: LAB_VFA, signals.COD: LAB_COD, ALKALINITY: LAB_ALKALINITY}


class Range(NamedTuple):
    """A single value may lie between `low` and `high`; the usual one between the other two."""

    low: float
    usual_low: float
    usual_high: float
    high: float


# Flows are for each m³ of digester. A gas meter's noise may take it below zero.
_RANGES = {
    DILUTION: Range(-0.05, 0, 12, 100),
    signals.FEED: Range(-0.05, 0, 12, 100),
    signals.GAS: Range(-0.5, 0, 30, 100),
    METHANE: Range(-0.5, 0, 20, 100),
    signals.SHARE: Range(0.001, 5, 100, 100),
    signals.PH: Range(2, 3, 10, 12),
    signals.TEMPERATURE: Range(0.001, 5, 70, 80),
    signals.VFA: Range(0, 0, 250, 1000),
    ALKALINITY: Range(0.001, 2, 600, 1000),
    signals.COD: Range(0, 0, 100, 300),
    signals.FEED_COD: Range(0.001, 0.1, 500, 1500),
}
_BY_VOLUME = (signals.FEED, signals.GAS, METHANE)


def plausible(name: str, values: Array, volume_m3: float, where: str) -> Array:
    """NaN in place of impossible values, such as a logger's -9999. If most are so, the unit is wrong."""
    sized = values / volume_m3 if name in _BY_VOLUME else values
    limits = _RANGES[name]
    kept = np.where((sized >= limits.low) & (sized <= limits.high), values, np.nan)
    # A logger's codes for "no value" say nothing about the unit, however many there are.
    telling = (sized > 0) & ~np.isin(values, (999, 9999, 99999, 32767, 65535)) & np.isfinite(values)
    if telling.any() and not limits.usual_low <= np.median(sized[telling]) <= limits.usual_high:
        volume = f", and unit.volume_m3 ({volume_m3:g})" if name in _BY_VOLUME else ""
        cure = (
            "Check the column and --decimal" if name == signals.PH else f"Check its unit (--unit {name}=UNIT)"
        )
        raise UserError(
            f"{where} is usually {np.median(values[telling]):.4g} as {name}, which no digester shows. "
            f"{cure}{volume}"
        )
    return kept


def tidy(time: Array, value: Array) -> Series:
    """In order of time, with the mean where a time repeats."""
    keep = np.isfinite(time) & np.isfinite(value)
    time, value = time[keep], value[keep]
    if (np.diff(time) > 0).all():
        return Series(time, value)
    order = np.lexsort((value, time))
    times, first, count = np.unique(time[order], return_index=True, return_counts=True)
    return Series(times, np.add.reduceat(value[order], first) / count)


def merge(parts: list[tuple[str, Series]], calendar: bool, config: Config, notes: list[str]) -> History:
    series = {
        name: tidy(*(np.concatenate(each) for each in zip(*(s for n, s in parts if n == name), strict=True)))
        for name in sorted({name for name, _ in parts})
    }
    # A meter tells what has flowed; a setting tells what will.
    metered, setting = series.pop(signals.FEED, None), series.pop(DILUTION, None)
    if metered and setting and len(setting.time) > 2 * len(metered.time):
        metered = None
        notes.append(f"{signals.FEED} is not used, since it has far fewer values than {DILUTION}")
    elif metered and setting:
        notes.append(f"{DILUTION} is not used, since the measured {signals.FEED} is there")
    timing: FeedTiming = config.history.feed_timing or ("before" if metered else "after")
    feed = Series(metered.time, metered.value / config.unit.volume_m3) if metered else setting
    history = History(series, feed, timing, calendar, notes)
    first, last = history.span()
    if last - first > MAX_YEARS * 365.25 * DAY_S:
        cure = (
            "Look for a mistyped year"
            if calendar
            else "If the times are not days, add --unit time=s, min or h"
        )
        raise UserError(
            f"the history runs from {history.moment(first)} to {history.moment(last)}, "
            f"which is over the limit of {MAX_YEARS} years. {cure}"
        )
    notes.append(
        f"together: {history.moment(first)} to {history.moment(last)}, {(last - first) / DAY_S:.4g} days"
    )
    if feed:
        notes.append(f"each feed value is for the time {timing} its row (--feed-timing)")
        gaps = np.diff(feed.time)
        if (long := gaps > max(DAY_S, 4 * feed.spacing_s())).any():
            notes.append(
                f"the feed has {long.sum()} gaps, the longest of {gaps.max() / DAY_S:.3g} days from "
                f"{history.moment(feed.time[gaps.argmax()])}; it is taken as steady in them"
            )
    if METHANE in series and signals.GAS in series and signals.SHARE not in series:
        gas, methane = series[signals.GAS], series[METHANE]
        flow = np.interp(methane.time, *gas)
        useful = (flow > 0) & (methane.value > 0) & (methane.value <= flow)
        if useful.any():
            series[signals.SHARE] = Series(methane.time[useful], 100 * methane.value[useful] / flow[useful])
    if signals.GAS in series and signals.SHARE not in series:
        assumed = config.sensors.assumed_methane_percent
        notes.append(
            f"no methane share is measured: {assumed:g} % is assumed"
            if assumed
            else "no methane share is measured: the model's is used. State yours with --methane-percent"
        )
    return history
