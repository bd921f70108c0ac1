"""What a column of feed or gas holds: a flow, a log of changes, a counter, amounts or doses."""

from typing import NamedTuple

import numpy as np

from edge import signals
from edge.config import Config
from edge.config.history import Kind
from edge.errors import UserError
from edge.history.files import hints
from edge.history.files.ranges import is_working_flow
from edge.history.files.tags import Tag
from edge.history.files.totals import is_regular, large_step, resets_daily, without_excursions
from edge.history.series import Array, History, Series
from edge.signals import DAY_S

ENOUGH_RISES = 8  # noise seldom rises so often in a row
LONG_RISE = 20


class _Shape(NamedTuple):
    rises: int
    falls: int
    climbs: bool  # it rises often, and falls only to start again
    daily: bool  # it falls at the same time each day
    grows: bool  # to several times its least value
    days: float
    risen: float  # the sum of its rises
    summed: float  # the sum of its values


def _shape(readings: Series) -> _Shape:
    time, values = without_excursions(readings)
    steps = np.diff(values)
    falls = steps < -0.1 * large_step(values)
    # Noise goes up as often as down, so each dip that is too small for a fall takes back one rise.
    rises = max(int(np.sum(steps > 0)) - int(np.sum((steps < 0) & ~falls)), 0)
    shallow = int(np.sum(falls & (values[1:] > 0.6 * values[:-1])))
    days = (time[-1] - time[0]) / DAY_S
    often = rises >= (0.6 * len(steps) if readings.spacing_s() > DAY_S / 3 else days / 2)
    return _Shape(
        rises,
        int(falls.sum()),
        rises > 0 and often and shallow <= rises // 50,
        resets_daily(time, np.flatnonzero(falls)),
        bool(values.max() >= 3 * values.min()),
        days,
        float(steps[steps > 0].sum() + values[1:][falls].clip(0).sum()),
        float(readings.value[1:].clip(0).sum()),
    )


def kind_of(tag: Tag, config: Config, warnings: list[str]) -> Kind:
    """Not yet "changes", which `holds_until_next` tells once the gas is known."""
    readings = tag.series()
    if tag.meaning.kind:
        return tag.meaning.kind
    if len(readings.time) < 2:
        return "amount" if tag.meaning.is_amount else "flow"
    # A holder fills and a burner starts from zero each day, as a counter that is reset does.
    if tag.meaning.name in signals.GAS_SIDE and not tag.meaning.is_amount:
        return "flow"
    shape = _shape(readings)
    if not tag.meaning.is_amount:
        return _flow_or_counter(tag, shape, config, warnings)
    if tag.meaning.says != "dose" and _is_counter(tag, shape, config):
        return "counter"
    return _amount_or_dose(tag, readings) if tag.meaning.name == signals.FEED else "amount"


def _doubt(tag: Tag, problem: str, *kinds: str, flag: str = "") -> UserError:
    values = ", ".join(f"{value:g}" for value in tag.series().value[:8])
    return hints.which_kind(f"{tag.where} {problem}. It begins {values}", tag.heading, kinds, flag)


def _flow_or_counter(tag: Tag, shape: _Shape, config: Config, warnings: list[str]) -> Kind:
    meaning = tag.meaning
    counts = shape.climbs and is_working_flow(meaning.name, shape.risen / shape.days, config)
    if meaning.assumed and meaning.says == "total" and counts:
        return "counter"
    if not (shape.climbs and shape.rises >= max(ENOUGH_RISES, 3 * shape.falls) and shape.days > 0.9):
        return "flow"
    flows = is_working_flow(meaning.name, float(np.nanmedian(tag.in_own_unit(config))), config)
    if meaning.assumed and counts and (shape.falls or not flows or shape.grows):
        warnings.append(f"{tag.title} only rises, so it was read as a counter. --kind says otherwise.")
        return "counter"
    if meaning.assumed or shape.grows or not flows:
        raise _doubt(tag, "only rises, as a counter does, but is given as a flow", "counter", "flow")
    warnings.append(
        f"{tag.title} only rises. Its unit says that it is a flow; if it is a counter, add --kind."
    )
    return "flow"


def _is_counter(tag: Tag, shape: _Shape, config: Config) -> bool:
    mostly_rises = shape.rises >= max(ENOUGH_RISES, 4 * shape.falls)
    if tag.meaning.says == "counter":
        if shape.climbs or shape.rises >= 3 * shape.falls:
            return True
        raise _doubt(tag, "falls too often for the counter that it is said to be", "counter", "amount")
    per_d = tag.conversion.factor(config.unit.volume_m3, config.unit.feed_density_t_m3) / shape.days
    counts, adds = (is_working_flow(tag.meaning.name, n * per_d, config) for n in (shape.risen, shape.summed))
    # The daily amounts of a start-up may rise for a fortnight.
    long = shape.falls or shape.rises >= LONG_RISE
    if mostly_rises and (not adds or (shape.climbs and counts and long)):
        return True
    if tag.meaning.says == "total" and not shape.falls and tag.series().spacing_s() < DAY_S / 3:
        if counts:
            return True
        raise _doubt(tag, "hardly moves for a running total", "counter", "amount")
    # Lone doses give the same sum either way.
    if not counts or shape.summed <= 1.02 * shape.risen or not (shape.climbs or mostly_rises):
        return False
    if adds and not shape.daily and shape.rises < min(4 * shape.falls, 1.2 * shape.days):
        return False  # a feed that is set anew once a day at most
    if shape.climbs and (tag.meaning.says == "total" or not adds):
        return True
    if shape.climbs and shape.daily and shape.rises >= 1.8 * shape.falls:
        return True
    if shape.falls > 2 and shape.rises < 1.5 * shape.falls and not shape.daily:  # a pump that runs at times
        return False
    raise _doubt(tag, "may be a running total, or the amount of each row", "counter", "amount")


def _amount_or_dose(tag: Tag, amounts: Series) -> Kind:
    if tag.meaning.says == "dose":
        return "dose"
    within = (tag.time >= amounts.time[0]) & (tag.time <= amounts.time[-1])
    empty = float(np.mean(tag.empty[within]))
    written = np.unique(tag.time[within & ~tag.empty])
    if _pauses_each_day(written) or (not is_regular(written) and (empty >= 0.5 or empty == 0)):
        return "dose"
    if empty < 0.1 or (amounts.value == 0).any():  # whoever writes zeros does not mean one by an empty cell
        return "amount"
    if empty >= 0.5:
        # The total of a day or a shift stands in its last row, so one of them is at midnight.
        return "dose" if tag.dates_only or not _at_midnight(tag, amounts) else "amount"
    # Rows that only other tags have a value in are no gaps in this one.
    if len(amounts.time) > 0.9 * np.ptp(amounts.time) / amounts.spacing_s():
        return "amount"
    problem = f"is empty in {100 * empty:.0f} % of the rows, where nothing was fed or nothing was written"
    raise _doubt(tag, problem, "dose", "amount")


def _pauses_each_day(time: Array) -> bool:
    """Rows that are absent at the same hours of most days are not missing: nothing is fed then."""
    spans = np.diff(time)
    hours = (time[:-1][spans > 1.5 * np.median(spans)] % DAY_S // 3600).astype(int)
    days = np.bincount(hours, minlength=24)
    return bool((days + np.roll(days, 1)).max() >= max(0.6 * np.ptp(time) / DAY_S, 2))


def _at_midnight(tag: Tag, amounts: Series) -> bool:
    return bool(np.any((amounts.time + tag.utc_offset_s + 3600) % DAY_S <= 3600))


def holds_until_next(tag: Tag, feed: Series, gas: Series | None) -> bool:
    """Whether a flow of feed is a log of changes, in which each value holds until the next."""
    time, values = feed
    if len(time) < 2 or not values.max() > max(values.min(), 0):
        return False
    regular, differs = (
        is_regular(time, 0.25 if len(time) > 10 else 0.05),
        np.mean(np.diff(values) != 0) >= 0.95,
    )
    spans = np.diff(time)
    before, after = float(values[1:] @ spans), float(values[:-1] @ spans)
    stopped = values <= 0.02 * values.max()
    if not regular and differs and len(time) >= 6 and np.mean(stopped[1:] != stopped[:-1]) >= 0.6:
        return True  # a pump's starts and stops
    unclear = not regular and len(time) >= 6 and abs(before - after) > 0.2 * max(before, after)
    if differs and (gas is None or len(gas.time) >= 4 * len(time)):
        if gas is not None:
            follows, leads = (_agreement(History({}, feed, timing), gas) for timing in ("after", "before"))
            # The gas lags the feed, which also favours "after". So a regular log must show it plainly.
            if follows > max(leads + 0.25, 0.75) or (not regular and follows > max(leads + 0.05, 0.5)):
                return True
            if leads > max(follows + 0.05, 0.5):
                return False
        seldom = not regular or feed.spacing_s() > 1.5 * DAY_S
        unclear |= seldom and float(np.abs(np.diff(values)) @ spans) > 0.1 * max(before, after)
    if unclear:
        problem = "has few or uneven rows. Each value may hold until the next, or tell of the time before it"
        flag = "--feed-timing after (a log of changes) or --feed-timing before"
        raise _doubt(tag, problem, "changes", "flow", flag=flag)
    return False


def _agreement(history: History, gas: Series) -> float:
    """The correlation of the gas with the feed that ran just before it."""
    feed, made = history.mean_feed(gas.time), gas.value[1:]
    if np.ptp(feed) <= 1e-6 * feed.max() or not np.ptp(made):
        return 0.0
    return float(np.corrcoef(feed, made)[0, 1])
