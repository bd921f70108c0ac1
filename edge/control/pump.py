"""Does the pump deliver what it is asked for?"""

from dataclasses import dataclass, field

from edge.signals import DAY_S

BUCKETS = 12
CYCLES = 10  # one pulse more or less in so many is within the tolerance
TOLERANCE = 0.15
CLEARS_WITHIN = 0.08


@dataclass(slots=True)
class PumpWatch:
    """Compares volumes over a day, or many cycles, so that feeding in pulses is not taken for a fault."""

    buckets: list[list[float]] = field(default_factory=list)  # seconds, asked, delivered
    idle_ago_s: float = 2 * DAY_S  # since the meter last read next to nothing
    burst_ago_s: float = 2 * DAY_S  # since it last read far over the setpoint

    @property
    def pulses(self) -> bool:
        return max(self.idle_ago_s, self.burst_ago_s) < 1.5 * DAY_S

    def poll(self, elapsed_s: float, asked_per_d: float, delivered_per_d: float, cycle_d: float) -> None:
        self.idle_ago_s = 0.0 if delivered_per_d < 0.1 * asked_per_d else self.idle_ago_s + elapsed_s
        self.burst_ago_s = 0.0 if delivered_per_d > 1.4 * asked_per_d else self.burst_ago_s + elapsed_s
        window_s = _window_s(cycle_d)
        if not self.buckets or self.buckets[-1][0] >= window_s / BUCKETS:
            self.buckets.append([0.0, 0.0, 0.0])
            while sum(bucket[0] for bucket in self.buckets[1:]) >= window_s:
                del self.buckets[0]
        bucket = self.buckets[-1]
        bucket[0] += elapsed_s
        bucket[1] += elapsed_s * asked_per_d
        bucket[2] += elapsed_s * delivered_per_d

    def mismatch(self, usual_per_d: float, cycle_d: float) -> float:
        """The volume's error as a share; 0 until enough has been seen."""
        if not self.buckets:
            return 0.0
        seconds, asked, delivered = map(sum, zip(*self.buckets, strict=True))
        if seconds < (0.9 if self.idle_ago_s < DAY_S else 0.5) * _window_s(cycle_d):
            return 0.0
        return float(abs(delivered - asked) / max(asked, 0.25 * usual_per_d * seconds))


def _window_s(cycle_d: float) -> float:
    return max(1.0, CYCLES * cycle_d) * DAY_S
