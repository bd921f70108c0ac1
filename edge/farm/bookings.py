"""What people have announced: changes of the engine's timetable, and deliveries that must be taken."""

import math
from dataclasses import dataclass, field

from edge.config import Config
from edge.farm.profile import Profile
from edge.signals import DAY_S, AnnounceDelivery, SetTimetable, Span

MOST_SPANS, MOST_DELIVERIES = 3000, 200
FARTHEST_S = 366 * DAY_S
SHORTEST_S = 60.0
KEPT_S = DAY_S  # past their end, in case the clock is set back


@dataclass(slots=True)
class Bookings:
    timetable: list[Span] = field(default_factory=list)  # in kW, in order, and without overlaps
    deliveries: dict[str, list[Span]] = field(default_factory=dict)  # as dilution rates, by stream

    def set_timetable(self, config: Config, time: float, command: SetTimetable) -> str | None:
        """Returns why it is refused, if it is."""
        if not (config.engine and config.holder):
            return "a timetable needs [engine] and [holder] in the configuration; send a target instead"
        for span in command.spans:
            if refusal := _judge_times(time, span.start, span.until):
                return refusal
            if not 0 <= span.value <= config.engine.power_kw:
                return f"the power must lie between 0 and engine.power_kw ({config.engine.power_kw:g} kW)"
        merged = Profile(time - KEPT_S, -1.0, [*self.timetable, *command.spans] if command.spans else ())
        spans = [Span(*each) for each in zip(merged.times, merged.times[1:], merged.values, strict=False)]
        if len(spans := [span for span in spans if span.value >= 0]) > MOST_SPANS:
            return f"the timetable would have over {MOST_SPANS} entries; send the later ones another day"
        self.timetable = spans
        return None

    def announce(self, config: Config, time: float, command: AnnounceDelivery) -> str | None:
        """Returns why it is refused, if it is."""
        if command.stream not in config.feeds:
            return f"there is no such stream; use {', '.join(config.feeds)}"
        if (command.amount_m3 is None) == (command.amount_t is None):
            return "give either amount_m3 or amount_t"
        if refusal := _judge_times(time, command.start, command.until):
            return refusal
        amount_m3 = command.amount_m3 or (command.amount_t or 0.0) / config.unit.feed_density_t_m3
        if not 0 <= amount_m3 <= config.unit.volume_m3:
            return (
                f"the amount must lie between 0 and the tank's {config.unit.volume_m3:g} m³; check its unit"
            )
        known = [span for span in self.deliveries.get(command.stream, ()) if span.until > time - KEPT_S]
        others = [span for span in known if abs(span.start - command.start) >= 0.5]
        if not amount_m3 and len(others) == len(known):
            return "no delivery of that stream begins at that time, so there is none to take back"
        if len(others) >= MOST_DELIVERIES:
            return f"{MOST_DELIVERIES} deliveries of that stream are announced already"
        flow = amount_m3 / config.unit.volume_m3 / (command.until - command.start) * DAY_S
        self.deliveries[command.stream] = others + [Span(command.start, command.until, flow)] * bool(flow)
        return None

    def ahead(self, now: float) -> tuple[tuple[Span, ...], tuple[tuple[str, Span], ...]]:
        """The changes of the timetable and the deliveries that have not ended, in order."""
        deliveries = sorted((span, name) for name, spans in self.deliveries.items() for span in spans)
        return (
            tuple(span for span in self.timetable if span.until > now),
            tuple((name, span) for span, name in deliveries if span.until > now),
        )

    def delivered(self, stream: str, edges: list[float]) -> list[float]:
        """The mean flow of its deliveries between each two times. Those that overlap add up."""
        flows = [0.0] * (len(edges) - 1)
        for span in self.deliveries.get(stream, ()):
            if span.until > edges[0] and span.start < edges[-1]:
                flows = list(map(sum, zip(flows, Profile(edges[0], 0.0, [span]).means(edges), strict=True)))
        return flows


def _judge_times(now: float, start: float, until: float) -> str | None:
    if not (math.isfinite(start) and math.isfinite(until) and until - start >= SHORTEST_S):
        return "`until` must be at least a minute after `from`"
    if until <= now:
        return "that time has passed; check the time zone and the box's clock"
    if until > now + FARTHEST_S:
        return "that is more than a year ahead; check the date"
    return None
