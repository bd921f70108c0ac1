"""Which mode holds, and what feed that mode allows. docs/control.md has the table of entries and exits."""

import math
from dataclasses import dataclass, field

from edge.config import Config
from edge.control.latch import Latch
from edge.decision import Mode
from edge.signals import DAY_S, RequestedMode

FALLBACK_AFTER_S = 1800.0
RECOVER_AFTER_S = 1800.0
FALLBACK_EASE_S = 2 * DAY_S


@dataclass(slots=True)
class Supervisor:
    requested: RequestedMode
    manual_per_d: float | None = None  # None holds the feed where it is
    protecting: bool = False
    blind: Latch = field(default_factory=Latch)

    @property
    def mode(self) -> Mode:
        if self.requested == "advisory":
            return Mode.ADVISORY
        if self.protecting:
            return Mode.PROTECT
        if self.requested == "manual":
            return Mode.MANUAL
        return Mode.FALLBACK if self.blind.on else Mode.AUTO

    def observe(self, span_s: float, protecting: bool, sighted: bool) -> None:
        """`sighted`: this step had a gas reading, an estimate and a plan."""
        self.protecting = protecting
        self.blind.update(not sighted, sighted, span_s, FALLBACK_AFTER_S, RECOVER_AFTER_S)

    def next_feed(
        self, config: Config, present: float, planned: float | None, may_raise: bool, span_s: float
    ) -> float:
        """Always finite and in bounds; inside the rate limit, but for a protective cut."""
        limits, mode = config.limits, self.mode
        if mode is Mode.PROTECT:
            return limits.dilution_min_per_d
        wanted = present if planned is None or not math.isfinite(planned) else planned
        if mode is Mode.MANUAL:
            wanted = present if self.manual_per_d is None else self.manual_per_d
        elif mode is Mode.FALLBACK:
            # A high feed is safe only while it is watched. The estimate may still ask for less.
            excess = max(present - config.control.usual_dilution_per_d, 0.0)
            wanted = min(wanted, present + excess * math.expm1(-span_s / FALLBACK_EASE_S))
        elif not may_raise:
            wanted = min(wanted, present)
        reach = limits.dilution_rate_per_d2 * span_s / DAY_S
        return within_limits(config, min(max(wanted, present - reach), present + reach))


def within_limits(config: Config, dilution_per_d: float) -> float:
    return min(max(dilution_per_d, config.limits.dilution_min_per_d), config.limits.dilution_max_per_d)
