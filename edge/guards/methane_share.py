"""The methane share stands in for a pH probe that is out, or not fitted.

Acids drive CO₂ out of the liquid. By the time the share is down to its fixed threshold, a weakly buffered
digester has soured. So without pH, the share is also held against what this plant usually gives.
"""

import math
from dataclasses import dataclass

from edge import signals
from edge.config import Config
from edge.estimation.protocol import Sample
from edge.signals import DAY_S

NORMAL_RETENTIONS = 4.0
LEAST_REACH = 2.0
SCATTERS = 3.0  # where doses make the share swing, it must fall by this many standard deviations
LEARNS_FOR_D = 2.0
# Under a cut nothing can sour, so a share that stays low is that of a new feed or a wrong analyser.
ACCEPTS_IN_D = 2.0
PH_OUT_AFTER_S = 1800.0


@dataclass(slots=True)
class MethaneShare:
    normal: float = 0.0
    variance: float = 0.0
    seen_d: float = 0.0
    without_ph_s: float = 0.0

    def least_percent(self, config: Config) -> float:
        limits = config.protect
        if self.without_ph_s < PH_OUT_AFTER_S or self.seen_d < LEARNS_FOR_D:
            return limits.methane_percent_min
        fall = max(limits.methane_fall_percent, SCATTERS * math.sqrt(self.variance))
        return max(self.normal - fall, limits.methane_percent_min)

    def update(self, config: Config, sample: Sample, cutting: bool) -> None:
        span_d = sample.span_d
        self.without_ph_s = 0.0 if signals.PH in sample.values else self.without_ph_s + span_d * DAY_S
        if (percent := sample.values.get(signals.SHARE)) is None or not span_d:
            return
        if cutting:
            self.normal -= math.expm1(-span_d / ACCEPTS_IN_D) * min(percent - self.normal, 0.0)
            return
        self.seen_d += span_d
        memory_d = min(self.seen_d, NORMAL_RETENTIONS / config.control.usual_dilution_per_d)
        part = min(span_d / memory_d, 1.0)
        # A fall that is under way must not pass for the plant's usual scatter.
        reach = max(LEAST_REACH, 2 * math.sqrt(self.variance)) if self.seen_d > LEARNS_FOR_D else math.inf
        apart = min(max(percent - self.normal, -reach), reach)
        self.normal += part * apart
        self.variance = (1 - part) * (self.variance + part * apart**2)
