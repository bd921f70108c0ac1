"""A pH that sinks over weeks, where solids hide the acids and nothing measures them.

Such a plant has so much buffer that its acids are at several times their limit before the pH reaches its
fixed threshold. So the pH is also held against what this plant usually shows.
"""

import math
from dataclasses import dataclass, field

from edge import signals
from edge.config import Config
from edge.estimation.protocol import Sample
from edge.guards.acids import Acids, Result
from edge.latch import Latch
from edge.signals import DAY_S

PRESENT_D = 1.0
NORMAL_RETENTIONS = 6.0
LEARNS_FOR_D = 10.0
LAB_WATCHES_D = 10.0  # from the drawing, so that weekly results leave no gap
LOST_AFTER_D = 1.0
# Acids drive out CO₂ and withhold methane, and a drifting probe does neither. In simulated plants the methane
# share falls by about twice this many points for each unit of pH.
SHARE_PER_PH = 10.0
HALVED_BY_PH = 0.12  # each such fall halves the ceiling, so the feed settles at what the plant can still take
CLEARS_UNDER = 1 / 3  # of the threshold
TRIPS_AFTER_S, CLEARS_AFTER_S = DAY_S / 4, DAY_S


@dataclass(slots=True)
class Level:
    """A reading of the last day, and its usual level."""

    present: float = 0.0
    normal: float = 0.0
    seen_d: float = 0.0
    unseen_d: float = 0.0

    @property
    def fall(self) -> float | None:
        known = self.seen_d >= LEARNS_FOR_D and self.unseen_d < LOST_AFTER_D
        return self.normal - self.present if known else None

    def update(self, value: float | None, span_d: float, memory_d: float, learns: bool) -> None:
        self.unseen_d = self.unseen_d + span_d if value is None else 0.0
        if value is None or not span_d:
            return
        self.seen_d += span_d
        self.present += max(-math.expm1(-span_d / PRESENT_D), span_d / self.seen_d) * (value - self.present)
        if learns or self.seen_d <= LEARNS_FOR_D:  # a sensor may first be fitted during a cut
            self.normal += min(span_d / min(self.seen_d, memory_d), 1.0) * (value - self.normal)


@dataclass(slots=True)
class Sag:
    ph: Level = field(default_factory=Level)
    share: Level = field(default_factory=Level)
    feed: Level = field(default_factory=Level)
    latch: Latch = field(default_factory=Latch)
    healthy_s: float | None = None  # the drawing of the latest lab result, if that is healthy
    excused: tuple[float, float] | None = None  # the usual pH and share, before that result lowered them

    @property
    def ceiling_per_d(self) -> float | None:
        if not self.latch.on:
            return None
        return self.feed.normal * math.pow(0.5, max(self.ph.normal - self.ph.present, 0.0) / HALVED_BY_PH)

    def update(self, config: Config, sample: Sample, acids: Acids, clock_s: float, watched_s: float) -> None:
        if not config.acids_hidden:
            self.latch.on = False
            return
        most, values = config.protect.ph_fall, sample.values
        pace = sample.span_d, NORMAL_RETENTIONS / config.control.usual_dilution_per_d
        learns = not self.latch.on and (self.ph.fall or 0.0) < most
        self.ph.update(values.get(signals.PH), *pace, learns)
        self.share.update(values.get(signals.SHARE), *pace, learns)
        self.feed.update(sample.dilution_per_d, *pace, learns)
        latest = acids.latest_result(config.limits, math.inf)
        sampled = latest is not None and clock_s - latest.drawn_s < LAB_WATCHES_D * DAY_S
        self._hear(acids.latest_result(config.limits, 1.0), sampled, most)
        if sampled or signals.VFA in values or (fall := self.ph.fall) is None:
            self.latch.on, self.latch.waited_s = False, 0.0
            return
        confirmed = self.share.fall is None or self.share.fall > SHARE_PER_PH * fall
        trips = fall > most and confirmed
        self.latch.update(trips, fall < CLEARS_UNDER * most, watched_s, TRIPS_AFTER_S, CLEARS_AFTER_S)

    def _hear(self, healthy: Result | None, fresh: bool, most: float) -> None:
        """A healthy result makes a low pH the usual one, unless it is withdrawn or a high one follows."""
        drawn_s, before_s = healthy and healthy.drawn_s, self.healthy_s
        if drawn_s == before_s:
            return
        newer = drawn_s is not None and (before_s is None or drawn_s > before_s)
        if self.excused and not newer:
            self.ph.normal, self.share.normal = self.excused
        self.healthy_s, self.excused = drawn_s, None
        if newer and fresh and (self.ph.fall or 0.0) > CLEARS_UNDER * most:
            self.excused = self.ph.normal, self.share.normal
            self.ph.normal, self.share.normal = self.ph.present, self.share.present
