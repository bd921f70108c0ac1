"""How much gas will be taken, and when: by timetable or target, and as the engine runs."""

import bisect
import math
from dataclasses import dataclass

from edge import week
from edge.config import Config
from edge.control.targets import Targets
from edge.farm.bookings import Bookings
from edge.farm.gas.balance import Balance
from edge.farm.profile import Profile
from edge.signals import DAY_S, Span

APPETITE_S = DAY_S
# An engine that stands when it should run is taken to stand for as long again, within these bounds.
OUTAGE_S = (3600.0, DAY_S)
EMPTY = 0.2  # under this level, it may be standing for want of gas


def asked(
    config: Config, bookings: Bookings, targets: Targets, now: float, until: float, most: float
) -> Profile:
    """In Nm³/d of methane. `most` stands for as much as is safe, where no engine sets a limit."""
    engine, per_kw = config.engine, config.engine.methane_nm3_d_per_kw if config.engine else 0.0
    most = min(config.limits.target_max_nm3_d or math.inf, most)
    if engine and config.holder:
        most = min(most, engine.power_kw * per_kw)

    def within(methane_nm3_d: float | None) -> float:
        return (
            most
            if methane_nm3_d is None
            else min(methane_nm3_d, most if engine and config.holder else math.inf)
        )

    changes = [span for span in bookings.timetable if span.until > now and span.start < until]
    if engine and engine.timetable:
        changes[:0] = week.spans(week.shifts_of(engine.timetable), config.zone, now, until, engine.power_kw)
        base, spans = 0.0, []
    else:
        ahead = [each for each in targets.ahead_of(now) if each.at < until]
        base, spans = within(targets.at(now)), [Span(at, until, within(methane)) for at, methane in ahead]
    return Profile(now, base, spans + [Span(start, end, kw * per_kw) for start, end, kw in changes])


@dataclass(slots=True)
class EngineWatch:
    """How the engine has kept to what was asked."""

    appetite: float = 1.0  # the gas that it burns, over what its efficiency says
    outage_s: float = 0.0  # for how long it has stood when it should have run
    expected_nm3_d: float = 0.0  # of gas, in the present step

    def step(self, balance: Balance, level: float) -> None:
        if not balance.span_s or balance.engine_seen_s < 0.9 * balance.span_s:
            return
        expected = self.expected_nm3_d * balance.span_s / DAY_S
        if expected and 0.8 < balance.burned / expected < 1.25:
            self.appetite += -math.expm1(-balance.span_s / APPETITE_S) * (
                balance.burned / expected - self.appetite
            )
        if expected and balance.burned < 0.1 * expected and level > EMPTY:
            self.outage_s += balance.span_s
        elif balance.burned > 0.1 * expected > 0 or level <= EMPTY:
            self.outage_s = 0.0

    def burning(self, asked: Profile, per_methane: float) -> Profile:
        """What it will take, in a unit of which one Nm³/d of methane makes `per_methane`."""
        now, factor = asked.times[0], self.appetite * per_methane
        back_at = now + min(max(self.outage_s, OUTAGE_S[0]), OUTAGE_S[1]) * bool(self.outage_s)
        later = bisect.bisect_right(asked.times, back_at)
        times, values = (
            [back_at, *asked.times[later:]],
            [factor * value for value in asked.values[later - 1 :]],
        )
        return Profile.of([now, *times], [0.0, *values]) if self.outage_s else Profile.of(times, values)
