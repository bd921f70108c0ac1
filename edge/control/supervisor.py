"""The last stage: which mode holds, who feeds, and the setpoint. docs/control.md has the table of modes."""

import math
from dataclasses import dataclass, field
from typing import Literal

from edge.config import Config
from edge.decision import Ceiling, Mode
from edge.latch import Latch
from edge.ledger import Feed
from edge.sensing.poll import Poll
from edge.signals import DAY_S, FEED, FEED_TOTAL, GAS, HOLDER, Quality, RequestedMode

FALLBACK_AFTER_S = 1800.0
RECOVER_AFTER_S = 1800.0
FALLBACK_EASE_S = 2 * DAY_S
HAND_OVER_S = 60.0
PLC_HOLDS_S = 300.0  # the manual asks the PLC to keep the last setpoint this long without a heartbeat
SAME_FEED = 0.05
WEAK_GAS = 0.92  # of what a guessed feed should give

# Why a take-over began under the recent mean feed, or without knowing it.
Caution = Literal["last_setpoint", "ceiling", "max_feed", "unknown_feed"]


@dataclass(slots=True)
class Supervisor:
    requested: RequestedMode | None  # None until the stored mode is known, or a person chooses one
    manual_per_d: float | None = None  # None holds the feed at which it takes over
    protecting: bool = False
    blind: Latch = field(default_factory=Latch)
    setpoint_per_d: float | None = None  # None while the PLC feeds on its own
    last_per_d: float | None = None  # the last setpoint, for as long as a take-over must not pass it
    away_s: float = 0.0  # since the PLC can last have heard a setpoint
    unreachable_s: float = 0.0  # for how long neither gas nor feed could be read
    fresh: bool = False  # it has taken over in this poll
    caution: Caution | None = None  # of the last take-over, until the next control step has told of it

    @property
    def mode(self) -> Mode:
        if self.requested in (None, "advisory"):
            return Mode.ADVISORY
        if self.protecting:
            return Mode.PROTECT
        if self.requested == "manual":
            return Mode.MANUAL
        return Mode.FALLBACK if self.blind.on or self.setpoint_per_d is None else Mode.AUTO

    @property
    def followed_per_d(self) -> float | None:
        """The setpoint that the PLC is following, as far as anyone can tell."""
        return self.setpoint_per_d if self.away_s <= PLC_HOLDS_S else None

    def present_per_d(self, feed: Feed) -> float:
        """The feed from which a plan starts."""
        if self.setpoint_per_d is not None:
            return self.setpoint_per_d
        return feed.mean_per_d if self.last_per_d is None else min(feed.mean_per_d, self.last_per_d)

    def borne_per_d(self, feed: Feed) -> float:
        """The feed on which a guard passes judgement. A ration's plan swings about its recent mean."""
        return feed.mean_per_d if feed.means_per_d and self.mode is Mode.AUTO else self.present_per_d(feed)

    def choose(self, mode: RequestedMode, manual_per_d: float | None) -> None:
        self.requested, self.manual_per_d = mode, manual_per_d

    def hand_over(self, config: Config, poll: Poll, feed: Feed, ceiling: Ceiling | None) -> None:
        """At each poll: leave the feed to the PLC, or take it over, and keep it under the guards' ceiling."""
        quality, self.fresh = poll.quality, False
        cut_off = Quality.FAILED in (quality.get(GAS), quality.get(HOLDER)) and not any(
            name.startswith((GAS, HOLDER, FEED, FEED_TOTAL)) for name in poll.values
        )
        interrupted = poll.watched_s < poll.elapsed_s or (self.unreachable_s > 0 and not cut_off)
        self.unreachable_s = self.unreachable_s + max(poll.watched_s, 1e-3) if cut_off else 0.0
        if cut_off or self.setpoint_per_d is None or poll.watched_s < poll.elapsed_s:
            self.away_s += poll.elapsed_s
        # Seeing neither gas nor feed, it knows no more than the PLC does. A ceiling or a manual feed stands.
        lost = cut_off and self.requested == "auto" and ceiling is None
        idle = self.requested in (None, "advisory") or not poll.writable
        if idle or (
            lost and (self.unreachable_s >= HAND_OVER_S or self.setpoint_per_d is None or poll.resumed)
        ):
            self.setpoint_per_d = None
            if idle and self.away_s > (PLC_HOLDS_S if feed.known else DAY_S):
                self.last_per_d = None
            return
        if self.setpoint_per_d is None or (interrupted and self.away_s > HAND_OVER_S):
            self.setpoint_per_d, self.fresh = self._first_setpoint(config, poll, feed, ceiling), True
        if self.setpoint_per_d is not None:
            if self.requested == "manual" and self.manual_per_d is None:
                # A take-over that begins at the bottom must not stay there.
                guessing = self.fresh and feed.learning and self.last_per_d is None
                self.manual_per_d = within_limits(config, feed.own_per_d) if guessing else self.setpoint_per_d
            self._set(self.setpoint_per_d, ceiling)
            self.away_s = self.away_s if cut_off else 0.0

    def _first_setpoint(
        self, config: Config, poll: Poll, feed: Feed, ceiling: Ceiling | None
    ) -> float | None:
        """The recent mean feed, or less. None until that mean is known, unless waiting could do harm."""
        last, limits = self.last_per_d, config.limits
        caution: Caution | None = "unknown_feed"
        # It waits for a meter that will tell, unless the PLC would feed more than the last setpoint.
        waits = (
            (feed.learning or self.unreachable_s > 0)
            if last is None
            else feed.learning and last > feed.own_per_d
        )
        if feed.known:
            start, caution = feed.mean_per_d, None
            if last is not None and last <= (1 + SAME_FEED) * start:
                start, caution = last, "last_setpoint" if last < (1 - SAME_FEED) * start else None
        elif last is not None and self.away_s <= PLC_HOLDS_S:
            start, caution = last, "last_setpoint"
        elif not waits:
            start, shown = min(feed.mean_per_d, feed.own_per_d), poll.feed_by_gas_per_d
            start = start if last is None else min(feed.own_per_d, last)
            start = shown if shown is not None and shown < WEAK_GAS * start else start
        elif ceiling is not None or (self.manual_per_d is not None and last is None):
            start = 0.0  # a guard or a person has spoken, so begin at the bottom
        else:
            return None
        if start > limits.dilution_max_per_d:
            caution = "max_feed"
        self.caution = "ceiling" if ceiling and ceiling.dilution_per_d < start else caution
        return 0.0 if start < limits.dilution_min_per_d and self._stopped else within_limits(config, start)

    def observe(self, watched_s: float, protecting: bool, sighted: bool) -> None:
        """`sighted`: this step had a gas reading, an estimate and a plan."""
        self.protecting = protecting
        self.blind.update(not sighted, sighted, watched_s, FALLBACK_AFTER_S, RECOVER_AFTER_S)

    def move(
        self, config: Config, span_s: float, planned: float | None, may_raise: bool, ceiling: Ceiling | None
    ) -> None:
        """At each control step.

        Always finite and in bounds, and inside the rate limit but for a guard's cut.
        """
        present, mode, limits = self.setpoint_per_d, self.mode, config.limits
        if present is None:
            return
        span_s = 0.0 if self.fresh else span_s
        wanted = present if planned is None or not math.isfinite(planned) else planned
        if self.requested == "manual":
            wanted = present if self.manual_per_d is None else self.manual_per_d
        elif mode is Mode.FALLBACK:
            # A high feed is safe only while it is watched. The estimate may still ask for less.
            excess = max(present - config.control.usual_dilution_per_d, 0.0)
            wanted = min(wanted, present + excess * math.expm1(-span_s / FALLBACK_EASE_S))
        elif not may_raise:
            wanted = min(wanted, present)
        reach = limits.dilution_rate_per_d2 * span_s / DAY_S
        moved = min(max(wanted, present - reach), present + reach)
        stops = self._stopped and moved <= limits.dilution_min_per_d
        self._set(0.0 if stops else within_limits(config, moved), ceiling)

    @property
    def _stopped(self) -> bool:
        return self.requested == "manual" and self.manual_per_d == 0

    def _set(self, per_d: float, ceiling: Ceiling | None) -> None:
        self.setpoint_per_d = self.last_per_d = min(per_d, ceiling.dilution_per_d) if ceiling else per_d


def within_limits(config: Config, dilution_per_d: float) -> float:
    return min(max(dilution_per_d, config.limits.dilution_min_per_d), config.limits.dilution_max_per_d)
