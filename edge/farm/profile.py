"""A value that changes in steps over the coming days, such as the engine's power."""

import bisect
import itertools
from collections.abc import Iterable
from operator import mul, sub, truediv

from edge.signals import Span


class Profile:
    """From `start` on. Each span overrides those before it, and `base` holds outside all of them."""

    def __init__(self, start: float, base: float, spans: Iterable[Span] = ()) -> None:
        self.times, self.values = times, values = [start], [base]
        for first, until, value in spans:
            if until > (first := max(first, start)):
                before, after = bisect.bisect_left(times, first), bisect.bisect_right(times, until)
                times[before:after], values[before:after] = (first, until), (value, values[after - 1])
        self._add_up()

    @classmethod
    def of(cls, times: list[float], values: list[float]) -> "Profile":
        """Each value holds from its time to the next, and the last for good."""
        profile = cls.__new__(cls)
        profile.times, profile.values = times, values
        profile._add_up()
        return profile

    def _add_up(self) -> None:
        self.totals = [
            0.0,
            *itertools.accumulate(map(mul, self.values, map(sub, self.times[1:], self.times))),
        ]

    def at(self, time: float) -> float:
        return self.values[bisect.bisect_right(self.times, time, 1) - 1]

    def total(self, time: float) -> float:
        """The value times seconds, from the start."""
        index = bisect.bisect_right(self.times, time, 1) - 1
        return self.totals[index] + self.values[index] * (time - self.times[index])

    def means(self, edges: list[float]) -> list[float]:
        """Between each two times, which must rise."""
        if len(self.times) == 1:
            return self.values * (len(edges) - 1)
        times, values, totals, find = self.times, self.values, self.totals, bisect.bisect_right
        sums = [
            totals[i] + values[i] * (edge - times[i]) for edge in edges for i in [find(times, edge, 1) - 1]
        ]
        return list(map(abs, map(truediv, map(sub, sums[1:], sums), map(sub, edges[1:], edges))))
