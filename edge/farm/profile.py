"""A value that changes in steps over the coming days, such as the engine's power."""

import bisect
import itertools
from collections.abc import Iterable

from edge.signals import Span


class Profile:
    """From `start` on. Each span overrides those before it, and `base` holds outside all of them."""

    def __init__(self, start: float, base: float, spans: Iterable[Span] = ()) -> None:
        self.times, self.values = times, values = [start], [base]
        for first, until, value in spans:
            if until > (first := max(first, start)):
                before, after = bisect.bisect_left(times, first), bisect.bisect_right(times, until)
                times[before:after], values[before:after] = (first, until), (value, values[after - 1])
        pieces = zip(values, itertools.pairwise(times), strict=False)
        self.totals = [0.0, *itertools.accumulate(value * (end - begin) for value, (begin, end) in pieces)]

    def at(self, time: float) -> float:
        return self.values[max(bisect.bisect_right(self.times, time) - 1, 0)]

    def total(self, time: float) -> float:
        """The value times seconds, from the start."""
        index = max(bisect.bisect_right(self.times, time) - 1, 0)
        return self.totals[index] + self.values[index] * (time - self.times[index])

    def means(self, edges: list[float]) -> list[float]:
        """Between each two times."""
        if len(self.times) == 1:
            return self.values * (len(edges) - 1)
        pairs = itertools.pairwise(zip(edges, map(self.total, edges), strict=True))
        return [max(after - before, 0.0) / (end - begin) for (begin, before), (end, after) in pairs]
