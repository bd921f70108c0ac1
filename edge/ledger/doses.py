"""The rhythm of a pump that doses, and its mean over whole cycles.

A cycle runs from one start to the next.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from edge.ledger.stream import LONGEST_CYCLE_S
from edge.signals import DAY_S

FALLEN, RISEN = 0.7, 1.4  # a dose has ended, or begun, when the flow has moved by this factor unasked
OVER_AFTER = 2.0  # cycles without a dose
# The mean covers this many cycles or polls, and an hour, but no more than a day. A start is timed to the
# poll, so a mean over fewer polls than the least could be a tenth off.
MEAN_CYCLES, MEAN_POLLS, LEAST_POLLS, LEAST_S = 3, 24, 12, 600.0
HABIT_DAYS = 3  # one long rest shows in the longest cycle of two days at most
APART_S = 3000.0  # starts that lie closer together share an entry, which keeps the state small


class Start(NamedTuple):
    at_s: float
    fed: float  # the total until then, as flow times seconds
    cycle_s: float  # the longest that ended since the entry before


@dataclass(slots=True)
class Doses:
    starts: list[Start] = field(default_factory=list)  # those since the meter was last out of sight
    clock_s: float = 0.0
    fed: float = 0.0
    resting: bool = False
    extreme_per_d: float = 0.0  # the highest flow of this dose, or the lowest of this rest
    asked_per_d: float | None = None
    age_s: float = 0.0  # since the last start
    steady_s: float = 0.0  # since the last start or end
    longest_s: float = 0.0  # of the last day's cycles
    latest_s: float = 0.0
    short_s: float = 0.0  # the shorter of the last two
    mean_per_d: float | None = None
    daily_s: list[float] = field(default_factory=list)  # the longest cycle of each of the last days
    today_s: float = 0.0  # the cycles since then

    @property
    def cycle_s(self) -> float:
        """0 while the feed is smooth."""
        return self.longest_s if self.age_s <= OVER_AFTER * self.longest_s else 0.0

    @property
    def habit_s(self) -> float:
        """The longest cycle that comes day after day. A stop neither lengthens nor ends it."""
        return min(filter(None, (self.cycle_s, *self.daily_s)), default=0.0)

    def paid_rest_s(self, mean_per_d: float) -> float:
        """For how long the pump may rest on what it gave since its last start, at that mean."""
        if not self.starts or self.age_s > LONGEST_CYCLE_S:
            return 0.0
        return (self.fed - self.starts[-1].fed) / mean_per_d - (self.age_s - self.steady_s)

    def follow(self, flow: float, seconds: float, asked_per_d: float | None, idle_per_d: float) -> bool:
        """Whether a dose begins with this flow."""
        if asked_per_d != self.asked_per_d:
            if asked_per_d and self.asked_per_d:  # what the controller asked for is no dose
                change = asked_per_d / self.asked_per_d
                self.extreme_per_d *= max(change, 1.0) if self.resting else min(change, 1.0)
            self.asked_per_d = asked_per_d
        begins = self.resting and flow > RISEN * self.extreme_per_d + idle_per_d
        if begins:
            self._start(seconds)
        if self.resting:
            self.extreme_per_d = min(self.extreme_per_d, flow)
        else:
            self.extreme_per_d = top = max(self.extreme_per_d, flow)
            level = top if asked_per_d is None else min(top, asked_per_d)
            if flow < FALLEN * level or (
                flow < idle_per_d and (asked_per_d is None or asked_per_d > 2 * idle_per_d)
            ):
                self.resting, self.extreme_per_d, self.steady_s = True, flow, 0.0
        self.pass_over(flow, seconds)
        if (
            self.daily_s
            and flow >= idle_per_d
            and not self.cycle_s
            and self.age_s > OVER_AFTER * self.habit_s
        ):
            self.daily_s = []  # the feed has become smooth
        return begins

    def pass_over(self, flow: float, seconds: float) -> None:
        """Count time in which no dose began."""
        self.clock_s += seconds
        self.fed += flow * seconds
        self.age_s += seconds
        self.steady_s += seconds

    def interrupt(self) -> None:
        """Doses may have passed unseen. What is known of the rhythm stays until new cycles replace it."""
        self.starts, self.resting, self.extreme_per_d = [], False, 0.0
        self.clock_s = self.fed = self.steady_s = 0.0

    def _start(self, poll_s: float) -> None:
        starts, now = self.starts, self.clock_s
        if not self.cycle_s:
            self.longest_s, self.mean_per_d = 0.0, None
        if starts and now - starts[-1].at_s > LONGEST_CYCLE_S:
            starts.clear()
        cycle_s = now - starts[-1].at_s if starts else 0.0
        self.resting, self.extreme_per_d, self.age_s, self.steady_s = False, 0.0, 0.0, 0.0
        if cycle_s:
            self.short_s, self.latest_s = min(cycle_s, self.latest_s or cycle_s), cycle_s
        if len(starts) > 1 and starts[-1].at_s - starts[-2].at_s < APART_S:
            cycle_s = max(cycle_s, starts.pop().cycle_s)
        starts.append(Start(now, self.fed, cycle_s))
        while len(starts) > 2 and now - starts[1].at_s >= DAY_S:
            del starts[0]
        if len(starts) < 2:
            return
        self.longest_s = max(each.cycle_s for each in starts[1:])
        self.today_s += cycle_s
        if self.today_s >= DAY_S:
            self.daily_s, self.today_s = [*self.daily_s, self.longest_s][-HABIT_DAYS:], 0.0
        wanted_s = min(max(MEAN_CYCLES * self.longest_s, MEAN_POLLS * poll_s, 3600.0), DAY_S)
        if self.short_s < self.longest_s / 2:  # bursts, or a rest at night: only a day evens them out
            wanted_s = DAY_S
        first = min(starts[:-1], key=lambda each: abs(now - each.at_s - wanted_s))
        if now - first.at_s >= min(max(LEAST_POLLS * poll_s, LEAST_S), 0.9 * DAY_S):
            self.mean_per_d = (self.fed - first.fed) / (now - first.at_s)
