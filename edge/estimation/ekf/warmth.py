"""The temperature that the filter is given: the tank's, without the swing of day and night.

The day's heat also moves gas meters and pH probes. A filter that saw both swing together would take the
instruments' error for the digester's answer, and draw the same false conclusion about the acids every day.
A tenth of the swing is enough for that, so it is taken out by the mean of whole days, not by smoothing.
"""

import math
from dataclasses import dataclass
from typing import Any

DAILY_SWING_C = 1.5  # a change beyond this is no swing, and is followed within the hour
SLOW_D, FAST_D = 1.0, 0.04


@dataclass(slots=True)
class Warmth:
    mean_c: float | None = None  # of the last whole day
    seen_d: float = 0.0  # of the present one
    summed: float = 0.0  # in degrees times days

    def follow(self, before_c: float, measured_c: float, span_d: float) -> float:
        if not span_d:
            return measured_c
        rest_d = 1 - self.seen_d
        if span_d >= rest_d:
            self.mean_c, self.seen_d = self.summed + rest_d * measured_c, (span_d - rest_d) % 1
            self.summed = self.seen_d * measured_c
        else:
            self.seen_d, self.summed = self.seen_d + span_d, self.summed + span_d * measured_c
        calm_c = (
            before_c
            if self.mean_c is None
            else before_c - (self.mean_c - before_c) * math.expm1(-span_d / SLOW_D)
        )
        near_c = min(max(calm_c, measured_c - DAILY_SWING_C), measured_c + DAILY_SWING_C)
        return calm_c - (near_c - calm_c) * math.expm1(-span_d / FAST_D)

    def dump(self) -> list[float | None]:
        return [self.mean_c, self.seen_d, self.summed]

    def load(self, saved: Any) -> None:
        """Without a saved one, the first day begins."""
        mean_c, seen_d, summed = saved or (None, 0.0, 0.0)
        self.mean_c, self.seen_d, self.summed = mean_c and float(mean_c), float(seen_d), float(summed)
