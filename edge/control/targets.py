"""Which methane target holds when."""

import bisect
import itertools
import math
from dataclasses import dataclass, field
from typing import Literal

from edge.signals import DAY_S, Target


@dataclass(slots=True)
class Targets:
    """Past entries stay in the schedule, so that a clock which jumps ahead and back loses none."""

    held: float | None = None  # before the schedule's first entry; None for as much as is safe
    chosen: bool = False  # until someone sets a target, `held` follows what the plant makes
    schedule: list[Target] = field(default_factory=list)

    def at(self, time: float) -> float | None:
        index = bisect.bisect_right(self.schedule, time, key=lambda entry: entry.at)
        return self.schedule[index - 1].methane_nm3_d if index else self.held

    def asked(self, time: float) -> float | Literal["max"] | None:
        """None while nobody has chosen a target."""
        if not (self.chosen or (self.schedule and self.schedule[0].at <= time)):
            return None
        return "max" if (target := self.at(time)) is None else float(target)

    def follow(self, time: float, jumped: bool, steering: bool, methane_nm3_d: float) -> None:
        """At each step. Until a target is chosen, it is what the plant made when auto began."""
        if not jumped:
            self.hold(time)
        if not self.chosen and (self.held is None or not steering):
            self.held = methane_nm3_d

    def ahead_of(self, time: float) -> list[Target]:
        return self.schedule[bisect.bisect_right(self.schedule, time, key=lambda entry: entry.at) :]

    def along(self, time: float, lengths_d: tuple[float, ...]) -> list[float]:
        """The target now and at the end of each stage, with infinity for as much as is safe."""
        index = bisect.bisect_right(self.schedule, time, key=lambda entry: entry.at)
        if index == len(self.schedule) or self.schedule[index].at > time + sum(lengths_d) * DAY_S + 1:
            return [_bound(self.at(time))] * (len(lengths_d) + 1)
        # Half a second keeps rounding from putting a node just short of the entry that it falls on.
        ends = (time + 0.5 + days * DAY_S for days in itertools.accumulate(lengths_d))
        return [_bound(self.at(each)) for each in (time, *ends)]

    def set(self, time: float, methane_nm3_d: float | None) -> None:
        self.held, self.chosen, self.schedule = methane_nm3_d, True, self.ahead_of(time)

    def replace(self, time: float, schedule: tuple[Target, ...]) -> None:
        self.hold(time)
        self.schedule = sorted(schedule, key=lambda entry: entry.at)

    def hold(self, time: float) -> None:
        """Remember the entry now in force, to go on with it if the clock falls back before the schedule."""
        if self.schedule and self.schedule[0].at <= time:
            self.held, self.chosen = self.at(time), True


def _bound(target: float | None) -> float:
    return math.inf if target is None else target
