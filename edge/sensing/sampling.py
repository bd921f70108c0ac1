"""From the polls of one control step to its sample."""

import math
import statistics
from dataclasses import dataclass, field

from edge import signals
from edge.config.points import FEED_POINTS
from edge.estimation.protocol import Sample
from edge.signals import DAY_S

SPIKE_DEVIATIONS = 6.0


@dataclass(slots=True)
class Window:
    span_s: float = 0.0
    watched_s: float = 0.0
    polls: int = 0
    polled_at_s: float = 0.0  # summed over the polls
    values: dict[str, list[float]] = field(default_factory=dict)

    def add(self, elapsed_s: float, watched_s: float, values: dict[str, float]) -> None:
        if watched_s < elapsed_s:  # what was read before a gap says nothing of the plant after it
            self.polls, self.polled_at_s, self.values = 0, 0.0, {}
        self.span_s += elapsed_s
        self.watched_s += watched_s
        self.polls += 1
        self.polled_at_s += self.span_s
        for name, value in values.items():
            if not name.startswith(FEED_POINTS):
                self.values.setdefault(name, []).append(value)

    def sample(self, noise: dict[str, float]) -> Sample:
        """`noise` is each sensor's standard deviation. The feed is for the ledger to fill in."""
        means, counts = {}, {}
        for name, values in self.values.items():
            if len(values) >= 3 and name not in signals.GAS_SIDE:  # a burner that switches is no spike
                values = _without_spikes(values, noise.get(name, 0.0))
            means[name], counts[name] = math.fsum(values) / len(values), len(values)
        age_s = max(self.span_s - self.polled_at_s / self.polls, 0.0)
        return Sample(self.span_s / DAY_S, 0.0, means, counts, age_s / DAY_S)


def _without_spikes(values: list[float], sd: float) -> list[float]:
    if max(values) - min(values) <= SPIKE_DEVIATIONS * sd:
        return values
    middle = statistics.median(values)
    # The spread comes from the third quartile of the deviations (1.15 of a normal one), so that a flow which
    # comes in bursts keeps its bursts.
    spread = sorted(abs(value - middle) for value in values)[3 * (len(values) - 1) // 4] / 1.15
    reach = SPIKE_DEVIATIONS * max(sd, spread)
    return [value for value in values if abs(value - middle) <= reach]
