"""Make up for methane that was missed, or made too much, so that a target holds over weeks as well.

The plan answers each change of the feed's strength only once the gas has shown it. What is lost meanwhile
does not average out within a month.
"""

import math
from dataclasses import dataclass

# In days of the target. A step of the target, or a short stop of the pump, stays within the first.
FORGIVEN_D, MOST_OWED_D = 0.1, 0.8
MOST_SHARE = 0.08  # of the target, so that a pump that cannot follow winds up no more than this
LEAST_PACE_D, HORIZONS = 2.0, 0.3  # the time in which a debt is paid


@dataclass(slots=True)
class MakeUp:
    target_nm3_d: float | None = None
    owed_d: float = 0.0  # negative for a surplus

    def update(self, target_nm3_d: float | None, made_nm3_d: float | None, span_d: float) -> None:
        """Without a target, or with a new one, nothing is owed. `made_nm3_d` is None if it is not known."""
        if target_nm3_d != self.target_nm3_d or not target_nm3_d:
            self.target_nm3_d, self.owed_d = target_nm3_d, 0.0
        elif made_nm3_d is not None:
            owed_d = self.owed_d + span_d * (1 - made_nm3_d / target_nm3_d)
            self.owed_d = min(max(owed_d, -MOST_OWED_D), MOST_OWED_D)

    def share(self, horizon_d: float) -> float:
        """By which the plan is to aim over the target."""
        due_d = max(abs(self.owed_d) - FORGIVEN_D, 0.0)
        return math.copysign(min(due_d / max(LEAST_PACE_D, HORIZONS * horizon_d), MOST_SHARE), self.owed_d)
