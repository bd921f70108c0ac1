"""One history from the columns of all files."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from edge import signals
from edge.config import Config
from edge.errors import UserError
from edge.history.files import flows, labs, ranges
from edge.history.files.flows import Context, Flow
from edge.history.files.headings import Rank
from edge.history.files.hints import Unused
from edge.history.files.labs import LAB_NAMES, LAB_SPACING_S
from edge.history.files.tags import Tag, tidy
from edge.history.files.units import TOTALS
from edge.history.files.words import key
from edge.history.series import FeedTiming, History, Series
from edge.signals import DAY_S
from edge.units import DILUTION, METHANE

MAX_YEARS = 25

Read = TypeVar("Read")


class Merger:
    """`configured` says whether the configuration's usual feed and model are those of this plant."""

    def __init__(self, tags: Sequence[Tag], calendar: bool, config: Config, configured: bool) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.unused: list[Unused] = []
        self._tags, self._calendar, self._config, self._configured = tags, calendar, config, configured

    def history(self, results: Sequence[tuple[str, Series]]) -> History | None:
        """With the lab `results` of an export. None if no column has a value."""
        config, notes = self._config, self.notes
        times = [tag.time[known] for tag in self._tags if (known := np.isfinite(tag.value)).any()]
        span = min((each.min() for each in times), default=0), max((each.max() for each in times), default=0)
        self._check_span(*span)
        context = Context(config, span, None, self.warnings)
        series = {name: s for name in (signals.GAS, METHANE) if (s := self._gas(name, context))}
        context = context._replace(gas=series.get(signals.GAS) or series.get(METHANE))
        series.update(self._burners(context))
        levels = [*results, *self._levels(context)]
        for name in sorted({name for name, each in levels if len(each.time)}):
            parts = (each for own, each in levels if own == name)
            series[name] = tidy(*map(np.concatenate, zip(*parts, strict=True)))
        feed, timing, streams = self._feed(series.pop(DILUTION, None), context)
        labs.add_titrations(series, notes)
        labs.drop_carried_solids(series, notes)
        labs.add_blends(series, streams, notes)
        series |= {f"{signals.FEED}.{name}": each for name, each in streams.items() if name}
        if not series and not feed:
            return None
        serviced = {
            name: np.unique(
                np.concatenate([t.time[t.in_service] for t in self._tags if t.meaning.name == name])
            )
            for name in {tag.meaning.name for tag in self._tags if tag.in_service.any()}
        }
        held = tuple({tag.meaning.name for tag in self._tags if tag.meaning.kind == "changes"})
        history = History(series, feed, timing, self._calendar, notes, self.warnings, serviced, held)
        first, last = history.span()
        days = (last - first) / DAY_S
        notes.append(f"together: {history.moment(first)} to {history.moment(last)}, {days:.4g} days")
        _add_share(series, config, notes)
        return history

    def _check_span(self, first: float, last: float) -> None:
        if last - first > MAX_YEARS * 365.25 * DAY_S:
            moment = History({}, calendar=self._calendar).moment
            cure = "If the times are not days, add --unit time=s, min or h"
            raise UserError(
                f"the history runs from {moment(first)} to {moment(last)}, which is over the limit of "
                f"{MAX_YEARS} years. {'Look for a mistyped year' if self._calendar else cure}"
            )

    def _each(self, tags: list[Tag], read: Callable[[Tag], tuple[Read, float]]) -> Iterator[Read]:
        """`read` also gives the usual value. An optional column is left out if it makes no sense."""
        surest = min((tag.meaning.rank for tag in tags if np.isfinite(tag.value).any()), default=Rank.BARE)
        for tag in tags:
            name, bare = tag.meaning.name, tag.meaning.rank == Rank.BARE
            known = self._configured or name == signals.POWER  # `init` is told of the engine
            plant = self._config if known and not tag.meaning.stream else None
            noted, warned = len(tag.notes), len(self.warnings)
            try:
                if bare and surest < Rank.BARE:
                    raise UserError(f"{tag.where} states no unit, and another column gives {name}")
                found, usual = read(tag)
                if bare and not ranges.fits_plant(name, usual, plant):
                    raise UserError(f"{tag.where} states no unit. Add --unit {name}=UNIT")
            except UserError as reason:
                if not tag.meaning.optional:
                    raise
                del tag.notes[noted:], self.warnings[warned:]
                tag.notes.append(f"not used: {str(reason).removeprefix(f'{tag.file}: ').splitlines()[0]}")
                self.unused.append(Unused(tag.heading, [f"{value:g}" for value in tag.series().value[:3]]))
                continue
            if bare and name in TOTALS:
                self.warnings.append(
                    f"{tag.title} states no unit. It was read as {name}, which fits the configured plant. "
                    f"Confirm that with --unit {name}=UNIT."
                )
            elif tag.meaning.assumed and name in TOTALS and not ranges.fits_plant(name, usual, plant):
                self.warnings.append(
                    f"{tag.title} states no unit, and was read as {name}: {usual:.4g} in the mean. If that "
                    f"is not what your plant has, add --unit {name}=UNIT."
                )
            yield found

    def _levels(self, context: Context) -> Iterator[tuple[str, Series]]:
        """All but the flows. Several columns of one quantity are averaged."""

        def read(tag: Tag) -> tuple[tuple[str, Series], float]:
            name, stream = tag.meaning.name, tag.meaning.stream
            if tag.meaning.kind not in (None, "changes"):
                raise UserError(f"{tag.where}: only feed and gas can be of the kind {tag.meaning.kind}")
            each = tidy(tag.time, ranges.plausible(tag, self._config))
            probe = name in signals.SENSORS and not tag.meaning.lab and each.spacing_s() < LAB_SPACING_S
            from_lab = name in LAB_NAMES and not probe and not tag.meaning.kind
            tag.account(each, self._config, "from a lab" if from_lab and len(each.time) else "")
            usual = float(np.median(each.value)) if len(each.time) else np.nan
            name = (LAB_NAMES[name] if from_lab else name) + f".{stream}" * bool(stream)
            return (name, flows.held(each, context) if tag.meaning.kind else each), usual

        for name in dict.fromkeys(tag.meaning.name for tag in self._tags if tag.meaning.name not in TOTALS):
            tags = [tag for tag in self._tags if tag.meaning.name == name]
            yield from self._each(tags, read)
            if (
                len({(t.heading, t.label) for t in tags if not t.meaning.stream and t.file == tags[0].file})
                > 1
            ):
                self.notes.append(f"{name} is the mean of its columns, where they have a value at one time")

    def _flows(self, name: str, context: Context) -> list[Flow]:
        def read(tag: Tag) -> tuple[Flow, float]:
            flow = flows.read_flow(tag, context)
            return flow, flow.mean()

        tags = _continued([tag for tag in self._tags if tag.meaning.name == name], self._config)
        found = [flow for flow in self._each(tags, read) if len(flow.series.time)]
        found = flows.side_by_side(found, self._config, self.notes, self.warnings)
        if whole := flows.whole_of(found):
            self.notes.append(f"{whole.tag.title} is the whole feed, and the named streams are parts of it")
        elif len(found) > 1:
            self.notes.append(f"{name} is the sum of {', '.join(flow.tag.title for flow in found)}")
        return found

    def _gas(self, name: str, context: Context) -> Series | None:
        found = self._flows(name, context)
        if len(found) < 2:
            return found[0].series if found else None
        time, parts = flows.summed(found, self.warnings)
        return Series(time, np.sum(parts, axis=0)) if len(time) else None

    def _burners(self, context: Context) -> Iterator[tuple[str, Series]]:
        """The flows of engine and flare. Columns that nobody named are left out if they are at odds."""
        for name in (name for name in signals.GAS_SIDE if name in TOTALS):
            try:
                if found := self._gas(name, context):
                    yield name, found
            except UserError as reason:
                if not all(tag.meaning.optional for tag in self._tags if tag.meaning.name == name):
                    raise
                self.notes.append(f"{name} is not used: {str(reason).splitlines()[0]}")

    def _feed(
        self, setting: Series | None, context: Context
    ) -> tuple[Series | None, FeedTiming, dict[str, Series]]:
        """The dilution rate, its timing, and each stream's flow. The nameless ones are the stream ""."""
        found, stated = self._flows(signals.FEED, context), self._config.history.feed_timing
        # A meter tells what has flowed; a setting tells what will.
        if found and setting and len(setting.time) > 2 * max(len(flow.series.time) for flow in found):
            found = []
            self.notes.append(f"{signals.FEED} is not used, since it has far fewer values than {DILUTION}")
        elif found and setting:
            self.notes.append(f"{DILUTION} is not used, since the measured {signals.FEED} is there")
        streams: dict[str, Series] = {}
        feed, timing = setting, stated or "after"
        if found:
            time, parts = flows.summed(found, self.warnings)
            for flow, part in zip(found, parts, strict=True):
                name = flow.tag.meaning.stream
                streams[name] = Series(time, part + streams[name].value if name in streams else part)
            values, timing = np.sum(parts, axis=0), "before"
            if whole := flows.whole_of(found):
                metered = (time >= whole.series.time[0]) & (time <= whole.series.time[-1])
                total = streams.pop("").value
                values = np.where(metered, total, values - total)
            if len(found) == 1:
                values, timing = found[0].series.value, found[0].timing
            feed = Series(time, values / self._config.unit.volume_m3)
        if all(flow.kind == "flow" for flow in found) and feed:
            told = found[0].timing if found else timing
            self.notes.append(f"each feed value is for the time {told} its row (--feed-timing)")
        if feed and not any(flow.kind in ("dose", "changes") for flow in found):
            self._note_gaps(feed)
        return feed, timing, streams

    def _note_gaps(self, feed: Series) -> None:
        gaps, moment = np.diff(feed.time), History({}, calendar=self._calendar).moment
        if (long := gaps > max(DAY_S, 4 * feed.spacing_s())).any():
            self.notes.append(
                f"the feed has {long.sum()} gaps, the longest of {gaps.max() / DAY_S:.3g} days from "
                f"{moment(feed.time[gaps.argmax()])}; it is taken as steady in them"
            )


def _continued(tags: list[Tag], config: Config) -> list[Tag]:
    """A column that goes on in another file is made one, so that a counter loses nothing between them."""
    joined: list[Tag] = []
    for tag in tags:
        own = tag.series()
        for index, other in enumerate(joined):
            alike = (key(tag.heading), tag.label, tag.meaning) == (
                key(other.heading),
                other.label,
                other.meaning,
            )
            if (
                not alike
                or tag.notes is other.notes
                or not len(own.time)
                or not len((its := other.series()).time)
            ):
                continue
            if not (flows.overlap if config.history.merge else flows.disagree)(own, its):
                joined[index] = other.followed_by(tag)
                break
        else:
            joined.append(tag)
    return joined


def _add_share(series: dict[str, Series], config: Config, notes: list[str]) -> None:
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
