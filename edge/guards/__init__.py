"""The guards: a ceiling on the feed, from raw readings and lab results alone.

Nothing here uses the filter, so it holds when the model is wrong. docs/control.md gives each guard's way out.
"""

import copy
from dataclasses import dataclass, field
from typing import NamedTuple

from edge.config import Config
from edge.decision import Ceiling
from edge.estimation.protocol import Sample
from edge.guards.acids import Acids, Result
from edge.guards.health import Health
from edge.guards.methane_share import MethaneShare
from edge.guards.methane_yield import MethaneYield
from edge.guards.sag import Sag
from edge.guards.thresholds import YIELD, Thresholds
from edge.guards.trips import RESUME_AT, Trip, tripped
from edge.guards.unheeded import Unheeded
from edge.signals import PH, LabResult

ACIDS, HELD, REDUCED, RECOVERING = "lab_vfa_high", "feed_held", "feed_reduced", "recovering"
SAGGING = "ph_sagging"
SLIGHT_EXCESS = 1.35  # times the limit
PH_LOST_AFTER_S = 6 * 3600.0  # time enough to clean and calibrate a probe


class Watch(NamedTuple):
    """What the guards need to know of a step, beside its raw readings."""

    clock_s: float
    watched_s: float
    feed_per_d: float  # the setpoint, or the recent mean while the PLC feeds
    cycle_s: float
    gas_doubted: bool  # the flow is so low that the meter may be dead
    manual: bool
    least_asked: bool = False  # the PLC has the least feed as its setpoint


@dataclass(slots=True)
class Pardon:
    """What a healthy lab result has lifted, kept in case that result is withdrawn or corrected."""

    drawn_at: float
    normal_yield: tuple[float, float]
    trip: Trip


@dataclass(slots=True)
class Guards:
    thresholds: Thresholds = field(default_factory=Thresholds)
    methane: MethaneYield = field(default_factory=MethaneYield)
    share: MethaneShare = field(default_factory=MethaneShare)
    acids: Acids = field(default_factory=Acids)
    health: Health = field(default_factory=Health)
    sag: Sag = field(default_factory=Sag)
    unheeded: Unheeded = field(default_factory=Unheeded)
    trip: Trip | None = None
    pardon: Pardon | None = None
    lab_ceiling_per_d: float | None = None

    def step(self, config: Config, sample: Sample, now: Watch) -> None:
        clock_s, watched_s, feed_per_d, cycle_s, gas_doubted, manual, least_asked = now
        limits, usual_per_d, trip = config.protect, config.control.usual_dilution_per_d, self.trip
        cutting = bool(self.thresholds.tripped)
        unwell = cutting or (trip is not None and not trip.digesting)
        percent = self.methane.update(config, sample, cycle_s, gas_doubted, unwell)
        self.share.update(config, sample, cutting)
        self.thresholds.update(limits, sample, watched_s, percent, self.share.least_percent(config))
        self.health.update(sample, percent, usual_per_d, self.trip is not None and not self.trip.digesting)
        self.acids.watch_probe(config.limits, sample, watched_s, feed_per_d)
        self.sag.update(config, sample, self.acids, clock_s, watched_s)
        self.unheeded.update(
            sample.values.get(PH), watched_s, least_asked and "ph_low" in self.thresholds.tripped
        )
        if self.thresholds.tripped:
            if not cutting:
                # The controller may have begun to cut already. What tripped is the feed of the last hours.
                fed = feed_per_d if manual else max(feed_per_d, self.methane.fed_per_d)
                self.trip, self.pardon = tripped(trip, clock_s, fed, usual_per_d, manual), None
        elif trip:
            if (digested := self.methane.digested_per_d) is None:
                trip.digesting = True
            elif percent is not None:
                trip.follow_methane(digested, self.methane.fed_per_d, watched_s, usual_per_d)
            if trip.climb(watched_s, usual_per_d):
                self.trip = self.pardon = None

    def ceiling(self, config: Config) -> Ceiling | None:
        """The lowest of them, but never under the least feed."""
        spoken = self.trip or self.thresholds.causes or self.acids_high or self.sag.latch.on
        if not (spoken and config.protect.enabled):
            return None
        least = config.limits.dilution_min_per_d
        if causes := self.thresholds.tripped:
            return Ceiling(least, causes[0])
        found = [(self.lab_ceiling_per_d, ACIDS), (self.acids.probe_ceiling_per_d, ACIDS)]
        found.append((self.sag.ceiling_per_d, SAGGING))
        if trip := self.trip:
            found.append((trip.ceiling_per_d, HELD if trip.held else REDUCED if trip.by_hand else RECOVERING))
            if not trip.digesting and (digested := self.methane.digested_per_d) is not None:
                found.append((trip.ahead_of_methane * digested, RECOVERING))
        return min(
            (Ceiling(max(feed, least), cause) for feed, cause in found if feed is not None), default=None
        )

    @property
    def acids_high(self) -> bool:
        return self.lab_ceiling_per_d is not None or self.acids.probe.on

    def slight_excess(self, config: Config) -> Result | None:
        """The lab result that holds the feed down, if it is the only such sign and not far over the limit."""
        if self.lab_ceiling_per_d is None or self.acids.probe.on or self.thresholds.causes:
            return None
        return self.acids.latest_result(config.limits, SLIGHT_EXCESS)

    @property
    def ph_lost(self) -> bool:
        """There has been a pH reading, but none of late."""
        return self.health.sensor == PH and self.share.without_ph_s > PH_LOST_AFTER_S

    def take_lab(self, config: Config, drawn_s: float, lab: LabResult, feed_per_d: float) -> None:
        self.acids.file(drawn_s, lab, feed_per_d)
        self.judge_labs(config)

    def withdraw_lab(self, config: Config, drawn_at: float) -> None:
        self.acids.withdraw(drawn_at)
        self.judge_labs(config)

    def person_acted(self) -> None:
        """Someone has chosen a mode or a feed since the trip.

        The ceiling may now climb as it does in auto.
        """
        if self.trip:
            self.trip.by_hand = False

    def judge_labs(self, config: Config) -> None:
        self.lab_ceiling_per_d = self.acids.lab_ceiling_per_d(config.limits)
        healthy, trip = self.acids.latest_result(config.limits, 1.0), self.trip
        low_yield = YIELD in self.thresholds.tripped
        if not (trip and healthy and healthy.drawn_s > trip.at_s):
            if self.pardon and trip:
                self.methane.normal, trip.digesting = self.pardon.normal_yield, False
                trip.ceiling_per_d = min(trip.ceiling_per_d, self.pardon.trip.ceiling_per_d)
            self.pardon = None
        elif not self.pardon or (low_yield and healthy.lab.drawn_at > self.pardon.drawn_at):
            # The yield can fall anew while another cause keeps the same cut going.
            self.pardon = self.pardon or Pardon(0.0, self.methane.normal, copy.copy(trip))
            self.pardon.drawn_at = healthy.lab.drawn_at
            if low_yield or not trip.digesting:
                self.methane.accept()
            self.thresholds.causes.pop(YIELD, None)
            trip.digesting = True
            if not trip.by_hand:
                trip.ceiling_per_d = max(trip.ceiling_per_d, RESUME_AT * trip.feed_per_d)
