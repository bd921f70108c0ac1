"""Does the filter believe that the feed's alkalinity has fallen, since a lab last vouched for it?

Acids that AM2 cannot see, such as propionate, pass for lost buffer. Only a lab sample tells the two apart.
"""

import math
from dataclasses import dataclass

from edge.signals import LabResult

MEMORY = 8.0  # retention times
SUSPECT, ALARMING = 0.03, 0.05  # falls


@dataclass(slots=True)
class BufferWatch:
    level: float = 1.0  # the recent level of the belief
    fall: float = 0.0  # from it, as a share

    def update(self, alkalinity: float, labs: list[tuple[LabResult, str]], retentions: float) -> None:
        """`retentions` is the step's length in retention times."""
        vouched = any(
            outcome in ("used", "forced") and (lab.vfa_mmol_l, lab.alkalinity_mmol_l) != (None, None)
            for lab, outcome in labs
        )
        self.level += (1.0 if vouched else -math.expm1(-retentions / MEMORY)) * (alkalinity - self.level)
        self.fall = 1 - alkalinity / self.level
