"""A feed meter that has frozen looks just like a pump that runs on, but for its missing noise."""

import math
from dataclasses import dataclass

from edge.sensing.screening import Check, Flatline

SAME_RATIO = 1e-3
_NOISE, _NO_NOISE = Check(0.0, math.inf, 0.0), Check(0.0, math.inf, math.inf)


@dataclass(slots=True)
class Freeze:
    line: Flatline | None = None
    ratio: float = 0.0  # of the last reading to its setpoint
    highest: float = 0.0
    found: bool = False

    def follow(self, flow: float, seconds: float, asked_per_d: float | None) -> bool:
        """Whether it is frozen. Give it only the readings of a running pump, since zero has no noise.

        A reading that merely follows the setpoint is no noise. One that stands at the highest ever seen may
        be the end of the meter's range, with a pump that has run away behind it. A history may repeat
        one figure for the feed, so a freeze is first found only under a setpoint.
        """
        self.line = self.line or Flatline(flow, 0.0)
        before, self.ratio = self.ratio, flow / asked_per_d if asked_per_d else 0.0
        follows = abs(self.ratio - before) < SAME_RATIO * before
        still = self.line.frozen(flow, seconds, 0.0, _NO_NOISE if follows else _NOISE)
        self.highest = max(self.highest, flow)
        self.found = still and (self.found or (asked_per_d is not None and flow < self.highest))
        return self.found
