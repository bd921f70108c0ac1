"""From the columns of feed or gas, of whatever kind and however many, to one flow."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge import signals
from edge.config import Config
from edge.config.history import Kind
from edge.errors import UserError
from edge.history.files import hints, ranges, totals
from edge.history.files.headings import Rank
from edge.history.files.kinds import holds_until_next, kind_of
from edge.history.files.tags import Tag, tidy
from edge.history.files.units import TOTALS, conversion
from edge.history.series import Array, FeedTiming, Series
from edge.signals import DAY_S


class Flow(NamedTuple):
    tag: Tag
    series: Series  # in m³/d or Nm³/d
    kind: Kind
    timing: FeedTiming = "before"

    def mean(self) -> float:
        return _mean(self.series, self.timing)

    def before(self, time: Array) -> Array:
        """Its value just before each time."""
        own, values = self.series
        return values[(np.searchsorted(own, time) - (self.timing == "after")).clip(0, len(own) - 1)]


class Context(NamedTuple):
    config: Config
    span: tuple[float, float]  # of the whole history
    gas: Series | None
    warnings: list[str]


def _mean(series: Series, timing: FeedTiming = "before") -> float:
    time, values = series
    if len(time) < 2:
        return float(values.sum())
    return float(np.average(values[1:] if timing == "before" else values[:-1], weights=np.diff(time)))


def read_flow(tag: Tag, context: Context) -> Flow:
    config, is_feed = context.config, tag.meaning.name == signals.FEED
    kind = kind_of(tag, config, context.warnings)
    if kind in ("counter", "amount", "dose"):
        tag = _as_amounts(tag)
        series, how = _from_counter(tag, config) if kind == "counter" else _from_amounts(tag, kind, context)
        if len(series.time):
            ranges.check_usual(tag, max(_mean(series), 0), config)
        # A feeder and an engine do rest between their counts.
        series = series if is_feed or tag.meaning.name in signals.GAS_SIDE else totals.evened(series)
        tag.account(series, config, how)
        return Flow(tag, series, kind)
    if tag.meaning.is_amount:
        raise UserError(
            f"{tag.where} holds amounts, and a {kind} needs a unit such as m3/h. State it with --unit"
        )
    series, stated = tidy(tag.time, ranges.plausible(tag, config)), config.history.feed_timing
    if is_feed and not tag.meaning.kind and not stated and holds_until_next(tag, series, context.gas):
        kind = "changes"
        context.warnings.append(
            f"{tag.title} was read as a log of changes, in which each value holds until the next. "
            "--feed-timing before says otherwise."
        )
    tag.account(series, config, "a log of changes" if kind == "changes" else "")
    if kind == "changes" or (is_feed and stated == "after" and not totals.is_regular(series.time)):
        return Flow(tag, held(_from_the_start(series, context), context), "changes", "after")
    return Flow(tag, series, kind, stated if is_feed and stated else "before")


def _from_the_start(changes: Series, context: Context) -> Series:
    """A pump whose log begins with a start stood still just before. Further back, its mean is taken."""
    time, values = changes
    if len(time) < 3 or not values[1] <= 0 < values[0]:
        return changes
    start = min(context.span[0], time[0] - 1)
    before = 0.0 if time[0] - start <= np.diff(time).max() else _mean(changes, "after")
    return Series(np.append(start, time), np.append(before, values))


def held(changes: Series, context: Context) -> Series:
    """A log of changes, its value repeated at each gas reading or control step until the history ends."""
    if not len(changes.time):
        return changes
    first, last = changes.time[0], context.span[1]
    step_s = max(context.config.control.step_s, (last - first) / 1e6)
    times = context.gas.time if context.gas else np.arange(first, last, step_s)
    times = np.union1d(changes.time, np.append(times[times > first], last))
    return Series(times, changes.latest(times))


def _as_amounts(tag: Tag) -> Tag:
    """A counter that is headed m³/h counts m³."""
    meaning = tag.meaning
    if meaning.is_amount:
        return tag
    own = {signals.FEED: "m3", signals.POWER: "kWh"}.get(meaning.name, "Nm3")
    unit = meaning.unit.partition("/")[0] if meaning.unit else own
    if not ((found := conversion(meaning.name, unit)) and found.amount):
        raise UserError(
            f"{tag.where} holds amounts, and {meaning.unit!r} is a flow. State their unit with --unit"
        )
    return replace(tag, meaning=meaning._replace(unit=unit))


def _most_per_h(tag: Tag, config: Config) -> float:
    return ranges.RANGES[tag.meaning.name].high * config.unit.volume_m3 / 24


def _from_counter(tag: Tag, config: Config) -> tuple[Series, str]:
    factor = tag.conversion.factor(config.unit.volume_m3, config.unit.feed_density_t_m3)
    point = TOTALS[tag.meaning.name] + f".{tag.meaning.stream}" * bool(tag.meaning.stream)
    wired = None if tag.meaning.name in signals.GAS_SIDE else config.rollovers().get(point)
    readings = tag.series()
    steps = np.diff(readings.value) * factor / np.diff(readings.time) * DAY_S
    if len(steps):  # before steps that are too large are taken for faults
        ranges.check_usual(tag, max(float(np.median(steps)), 0), config)
    flow, *counts = totals.from_counter(
        readings, _most_per_h(tag, config) / factor, [wired / factor] if wired else []
    )
    events = [f"{n} {what}" for n, what in zip(counts, ("roll-overs", "resets", "faults"), strict=True) if n]
    time, values = flow.time, flow.value * factor
    if tag.meaning.name == signals.FEED and len(time):
        # The first time only says when the second value begins.
        time, values = (
            np.append(readings.time[0], time),
            np.append(_mean(flow.where(time <= time[0] + DAY_S)) * factor, values),
        )
    return Series(time, values), "a counter" + f" with {' and '.join(events)}" * bool(events)


def _from_amounts(tag: Tag, kind: Kind, context: Context) -> tuple[Series, str]:
    config, is_feed = context.config, tag.meaning.name == signals.FEED
    values, stated = tag.in_own_unit(config), config.history.feed_timing if is_feed else None
    spacing_s = tag.series().spacing_s()
    most = _most_per_h(tag, config) * max(spacing_s / 3600, 1)
    if (values > 0).any() and np.isfinite(spacing_s) and np.nanmedian(values[values > 0]) > most:
        ranges.check_usual(tag, float(np.nanmedian(values[values > 0])) / spacing_s * DAY_S, config)
    ranges.note_impossible(tag, impossible := (values < 0) | (values > most))
    rows = np.column_stack([tag.time, np.where(impossible, np.nan, values)])
    # Two loads on one date add up. The same amount at the same moment is one row, saved twice.
    time, values = (rows if tag.dates_only or (np.diff(tag.time) > 0).all() else np.unique(rows, axis=0)).T
    amounts = tidy(time, values, add=True)
    if not len(amounts.time):
        return amounts, ""
    if kind == "dose" and is_feed:
        after = stated == "after" if stated else not tag.dates_only
        flow = totals.from_doses(amounts, DAY_S if tag.dates_only else totals.DOSE_S, after, context.span)
        return flow, f"{len(amounts.time)} doses with nothing fed in between"
    tips = not is_feed and (kind == "dose" or not np.ptp(amounts.value))
    flow, gaps = totals.from_amounts(amounts, stated == "after", events=tips)
    missing = f" (rows are missing in {gaps} gaps)" * bool(gaps)
    if is_feed and gaps > max(len(amounts.time) / 20, 1):
        context.warnings.append(
            f"{tag.title} has no rows in {gaps} gaps, and the feed was taken to go on in them. "
            f"If nothing was fed then, add --kind {hints.quoted(f'{tag.heading}=dose')}."
        )
    return flow, f"the amount {'after' if stated == 'after' else 'up to'} each row{missing}"


def overlap(first: Series, second: Series) -> bool:
    """Whether two series cover much the same time, rather than follow one another."""
    shared = min(first.time[-1], second.time[-1]) - max(first.time[0], second.time[0])
    return bool(shared > 0.25 * min(np.ptp(first.time), np.ptp(second.time)))


def disagree(first: Series, second: Series) -> bool:
    sparse, dense = sorted((first, second), key=lambda each: len(each.time))
    sparse = sparse.where((sparse.time >= dense.time[0]) & (sparse.time <= dense.time[-1]))
    apart = np.abs(sparse.value - np.interp(sparse.time, *dense))
    return overlap(first, second) and bool(apart.sum() > 0.02 * np.abs(sparse.value).sum())


def side_by_side(flows: Sequence[Flow], config: Config, notes: list[str], warnings: list[str]) -> list[Flow]:
    """The flows that add up. Those that follow or repeat one another are made one."""
    kept: list[Flow] = []
    for flow in sorted(
        flows, key=lambda each: (each.tag.meaning.rank == Rank.STREAM, -len(each.series.time))
    ):
        for index, other in enumerate(kept):
            if not overlap(flow.series, other.series):
                if flow.tag.meaning.stream == other.tag.meaning.stream:
                    kept[index] = _pooled(other, flow)
                    break
            elif not _add_up(other, flow, config):
                kept[index] = _one_of(other, flow, notes, warnings)
                break
        else:
            kept.append(flow)
    return kept


def whole_of(flows: Sequence[Flow]) -> Flow | None:
    """The nameless flow beside named streams, if it is the whole feed and not one more part of it."""
    nameless = [flow for flow in flows if not flow.tag.meaning.stream]
    parts = [flow for flow in flows if flow.tag.meaning.stream]
    if len(nameless) != 1 or not parts:
        return None
    if all(flow.tag.meaning.rank == Rank.PLAIN for flow in parts):
        return nameless[0]  # the service's names mean what they do there
    total = sum(flow.mean() for flow in parts)
    return nameless[0] if len(parts) > 1 and abs(nameless[0].mean() - total) <= 0.1 * total else None


def _add_up(first: Flow, second: Flow, config: Config) -> bool:
    one, two = first.tag, second.tag
    ranks, apart = {one.meaning.rank, two.meaning.rank}, one.heading != two.heading or one.label != two.label
    if ranks == {Rank.STREAM} and apart:
        return True
    if one.meaning.stream != two.meaning.stream and Rank.STREAM not in ranks:
        return True
    if one.meaning.is_amount != two.meaning.is_amount:
        if ranks != {Rank.NAMED} and one.label == two.label:
            return False
        if not config.history.merge and abs(first.mean() - second.mean()) < 0.02 * first.mean():
            raise UserError(
                f"{one.where} and {two.title} seem to be one meter's flow and its total. Name only one of "
                "them. If they are two meters, add --merge"
            )
    return (config.history.merge and Rank.STREAM not in ranks) or (ranks == {Rank.NAMED} and apart)


def _one_of(first: Flow, second: Flow, notes: list[str], warnings: list[str]) -> Flow:
    """Of two that tell of the same flow at the same time. The first has at least as many values."""
    one, two = first.tag, second.tag
    if one.meaning.is_amount != two.meaning.is_amount or two.meaning.rank == Rank.STREAM:
        plain = one.meaning.is_amount and two.meaning.rank != Rank.STREAM
        if plain and 2 * len(second.series.time) >= len(first.series.time):
            first, second = second, first
        notes.append(f"{second.tag.title} is not used, since {first.tag.title} tells the same")
        return first
    if not disagree(first.series, second.series):
        return _pooled(first, second)
    if len(first.series.time) >= 10 * len(second.series.time):
        warnings.append(
            f"{two.where} was left out, since {one.where} has far more values of {one.meaning.name}. If they "
            "are two digesters or feeds, add --merge."
        )
        return first
    raise hints.stop(
        f"{one.where} and {two.where} both give {one.meaning.name} for the same time, and differ: "
        f"{first.mean():.4g} and {second.mean():.4g} in the mean. If they are two digesters, give one file "
        "or --sheet, or take them as one with --merge. Else leave one out with --column ignore=HEADING",
        "[history]",
        "# merge = true  # flows are summed, and all else is averaged",
    )


def _pooled(first: Flow, second: Flow) -> Flow:
    if first.timing != second.timing:
        first, second = (
            each._replace(series=Series(each.series.time, each.before(each.series.time)), timing="before")
            for each in (first, second)
        )
    return first._replace(series=tidy(*map(np.concatenate, zip(first.series, second.series, strict=True))))


def summed(flows: Sequence[Flow], warnings: list[str]) -> tuple[Array, list[Array]]:
    """Common times, and each flow just before each of them. Outside its own time a flow counts as zero."""
    time = np.unique(np.concatenate([flow.series.time for flow in flows]))
    parts, known = [], np.ones(len(time), bool)
    for flow in flows:
        own, slack = flow.series.time, min(1.5 * flow.series.spacing_s(), 7 * DAY_S)
        inside = (time >= own[0] - slack) & (time <= own[-1] + slack)
        if not inside.all():
            days = (max(own[0] - time[0], 0) + max(time[-1] - own[-1], 0)) / DAY_S
            warnings.append(
                f"{flow.tag.title} has no values in {days:.3g} days at the ends, and adds nothing there."
            )
        parts.append(np.where(inside, flow.before(time), 0))
        if flow.tag.meaning.name != signals.FEED:  # a gas reading that is missing leaves the sum unknown
            known &= ~inside | (own[np.searchsorted(own, time).clip(0, len(own) - 1)] - time < slack / 1.6)
    return time[known], [part[known] for part in parts]
