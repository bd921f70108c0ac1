"""A plant's history in the product's names and units, whatever files it came from."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.signals import DAY_S

Array = NDArray[np.float64]

# Only to turn methane into gas or back where nothing states the share.
USUAL_METHANE_PERCENT = 60.0

# Whether a row's feed ran during the interval before its time, or during the one after.
FeedTiming = Literal["before", "after"]


class Series(NamedTuple):
    """Times in seconds, strictly rising, each with a finite value."""

    time: Array
    value: Array

    def where(self, keep: NDArray[np.bool_]) -> "Series":
        return Series(self.time[keep], self.value[keep])

    def spacing_s(self) -> float:
        """The usual time between two values; infinite for a single one."""
        return float(np.median(np.diff(self.time))) if len(self.time) > 1 else np.inf

    def latest(self, time: Array) -> Array:
        """The last value at or before each time; before the first value, that one."""
        return self.value[np.maximum(np.searchsorted(self.time, time, "right") - 1, 0)]

    def means(self, edges: Array, timing: FeedTiming) -> Array:
        """A flow's mean between each two times. Beyond its ends, the nearest value holds."""
        time, value = self
        rates = value[1:] if timing == "before" else value[:-1]
        total = np.interp(edges, time, np.concatenate(([0.0], np.cumsum(rates * np.diff(time)))))
        total += value[0] * np.minimum(edges - time[0], 0) + value[-1] * np.maximum(edges - time[-1], 0)
        return np.maximum(np.diff(total) / np.diff(edges), 0)


@dataclass(frozen=True)
class History:
    """`series` is keyed by the names of edge.signals and the lab names of edge.estimation.protocol.

    The feed is apart, as a dilution rate. It is the sum of all streams; a named one is also in `series`, as
    `feed_m3_d.NAME`, in m³/d for the time before each value. Without a calendar, time 0 is day 0
    of the files.
    """

    series: dict[str, Series]
    feed: Series | None = None
    feed_timing: FeedTiming = "before"
    calendar: bool = True
    notes: list[str] = field(default_factory=list)  # what was understood, for the user to check
    warnings: list[str] = field(default_factory=list)  # what may make the whole result wrong
    in_service: dict[str, Array] = field(default_factory=dict)  # the times at which each was being serviced
    held: tuple[str, ...] = ()  # sensors whose logs hold only their changes
    gas_mean_s: float = 0.0  # if not 0, each gas flow is the mean over so long, with its time in the middle

    def between(self, first: float, last: float) -> "History":
        """From `first` to just before `last`."""
        every = {"": self.feed, **self.series}
        cut = {name: s.where((s.time >= first) & (s.time < last)) for name, s in every.items() if s}
        cut = {name: each for name, each in cut.items() if len(each.time)}
        return replace(self, feed=cut.pop("", None), series=cut)

    def span(self) -> tuple[float, float]:
        every = [*self.series.values(), *([self.feed] if self.feed else [])]
        return min(each.time[0] for each in every), max(each.time[-1] for each in every)

    def mean_feed(self, edges: Array) -> Array:
        """The mean dilution rate between each two times. Beyond its ends, the nearest value holds."""
        assert self.feed is not None
        return self.feed.means(edges, self.feed_timing)

    def label(self, time: float) -> str:
        """A time as the output files spell it."""
        if not self.calendar:
            return f"{time / DAY_S:.10g}"
        return datetime.fromtimestamp(time, UTC).isoformat().replace("+00:00", "Z")

    def moment(self, time: float) -> str:
        """A time for a sentence."""
        if not self.calendar:
            return f"day {time / DAY_S:.5g}"
        return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC"
