"""From the supervisor's feed and the plan to each stream's setpoint, in doses and within its hours."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from edge import week
from edge.config import Config
from edge.farm.profile import Profile
from edge.farm.streams import Stream
from edge.signals import DAY_S

TRACE = 0.01  # of a stream's usual flow: what the solver leaves over of zero


def opening(config: Config, stream: Stream, now: float, until: float) -> Profile:
    """1 while the stream may run, and else 0."""
    return Profile(
        now,
        float(not stream.shifts),
        week.spans(stream.shifts, config.zone, now, until, 1.0) if stream.shifts else (),
    )


def doses(
    stream: Stream, wanted: Sequence[float], open_shares: Sequence[float], owed: float
) -> Iterator[tuple[float, float]]:
    """Each step's mean flow, and what is then left over.

    Less than the least dose waits until it makes one.
    """
    for flow, share in zip(wanted, open_shares, strict=True):
        owed += flow * (flow > TRACE * stream.usual_per_d)
        dose = min(owed, stream.largest_per_d * share)
        dose *= dose >= stream.smallest_per_d
        owed = min(owed - dose, stream.smallest_per_d)
        yield dose, owed


def steady(stream: Stream, mean_per_d: float, open_shares: Sequence[float]) -> list[float]:
    """This mean, spread evenly over the stream's hours."""
    return [mean_per_d * share / stream.open_share for share in open_shares]


def spread(edges: list[float], flows: Sequence[float], hours: Profile, steps: list[float]) -> list[float]:
    """A plan's flows as means over control steps, with each stage's amount inside the stream's hours."""
    open_s, wanted, totals = [hours.total(edge) for edge in edges], [], [0.0]
    for flow, (begin, end) in zip(flows, itertools.pairwise(edges), strict=True):
        totals.append(totals[-1] + flow * (end - begin))
    stage = 0
    for time in steps:
        while stage < len(flows) - 1 and edges[stage + 1] < time:
            stage += 1
        share = (hours.total(time) - open_s[stage]) / (open_s[stage + 1] - open_s[stage] or 1.0)
        wanted.append(totals[stage] + min(share, 1.0) * (totals[stage + 1] - totals[stage]))
    return [(after - before) / (steps[1] - steps[0]) for before, after in itertools.pairwise(wanted)]


@dataclass(slots=True)
class Dosing:
    """All is by stream, in dilution rates."""

    mix: dict[str, float] = field(default_factory=dict)  # the recent means when the plan last had the say
    owed: dict[str, float] = field(default_factory=dict)  # as the flow that gives it in one step
    flows: dict[str, float] = field(default_factory=dict)  # in this step, while the stream's hours last
    setpoints: dict[str, float] = field(default_factory=dict)
    dealt_per_d: float | None = None  # the whole feed for which the flows were worked out
    planned: bool = False  # they are the plan's, and not a steady ration

    def share(self, stream: Stream, streams: Sequence[Stream]) -> float:
        """Of a steady ration. It keeps the last mix, so a cut is as deep for the load as for the volume."""
        mix = {each.name: self.mix.get(each.name, each.usual_per_d) for each in streams}
        if not (total := sum(mix.values())):
            return stream.usual_per_d / sum(each.usual_per_d for each in streams)
        return mix[stream.name] / total

    def give(self, stream: Stream, wanted_per_d: float, open_share: float) -> None:
        [(dose, self.owed[stream.name])] = doses(
            stream, [wanted_per_d], [open_share], self.owed.get(stream.name, 0.0)
        )
        self.flows[stream.name] = dose / open_share if open_share else 0.0


def steps_of_a_day(now: float, step_s: float) -> list[float]:
    """The edges of the control steps."""
    return [now + step_s * index for index in range(max(round(DAY_S / step_s), 1) + 1)]
