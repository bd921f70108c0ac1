"""What one stream has delivered. Each second is booked once: as metered, or else as asked or as of late."""

import math
from dataclasses import dataclass, field

from edge.ledger.doses import Doses
from edge.ledger.meter import Late, Meter
from edge.ledger.pump_watch import PumpWatch
from edge.ledger.stream import IDLE, LONGEST_CYCLE_S, Stream
from edge.sensing.poll import Poll
from edge.sensing.screening import GAS_DEAD
from edge.signals import DAY_S, Quality

SMOOTH_MEMORY_S, LEVEL_MEMORY_S = 900.0, 6 * 3600.0
NEW_FLOW = 0.15  # a smooth flow that moves by this share is a new one
BORNE_OUT = (0.85, 1.35)  # the feed that the gas shows, over the metered one, where the two agree
STILL_KNOWN_S = DAY_S / 10  # so long without a meter changes a day's mean by a tenth at most
METER_PATIENCE_S = 1800.0
GUESS_DOUBT = 0.5  # the standard deviation of a feed that was neither metered nor asked for, as a share
# A meter at zero is dead if, after this part of the retention time, the gas keeps this share of its level.
DEAD_AFTER, GAS_GOES_ON = 0.03, 0.85
# After so many times as long, no stop could explain the gas. A lag behind the feed then changes nothing.
SURELY_DEAD, GAS_STILL_ON = 8.0, 0.5
FIRST_REST = 1.3  # before any cycle is known: times the rest that the first dose has paid for
FLAKY_LIES = 1.2
LATE_DOSE_S = 300.0


@dataclass(slots=True)
class Account:
    meter: Meter = field(default_factory=Meter)
    doses: Doses = field(default_factory=Doses)
    pump: PumpWatch = field(default_factory=PumpWatch)
    mean_per_d: float | None = None  # the best figure for the recent mean
    known: bool = False  # the meter has shown it
    own_per_d: float | None = None  # the mean that was last metered while the PLC fed on its own
    flow_per_d: float = 0.0  # the metered flow, without its noise
    metered_s: float = 0.0  # since the flow was last out of sight for long
    unasked_s: float = 0.0  # for how long the PLC has fed on its own
    unseen_s: float = 0.0  # since a reading was last believed
    guessed: float = 0.0  # what has been booked for that time, as flow times seconds
    stale_s: float = 0.0  # the unseen time since the mean was last metered
    idle_s: float = 0.0
    claimed_s: float = 0.0  # of the readings that are held back, those that the pump's watch has had
    gas_level_per_d: float = 0.0  # the feed that the gas showed before the pump came to rest
    dead: bool = False  # the meter reads zero, and the gas says otherwise
    expecting: bool = False  # a meter is there, or may be, and has not been out for long
    # Of the present control step, as flow times seconds.
    fed: float = 0.0
    doubt: float = 0.0
    step_metered: bool = False

    @property
    def meter_failed(self) -> bool:
        meter = self.meter
        dosing = meter.may_be_dose and (meter.rested or meter.was_rested or self.doses.habit_s > 0)
        silent = meter.fitted and self.unseen_s > 0 and not (self.step_metered or dosing)
        return silent or self.dead or meter.lies > FLAKY_LIES

    @property
    def out_of_sight(self) -> bool:
        """No meter shows the flow, and none is about to."""
        lost = self.unseen_s > METER_PATIENCE_S and not self.meter.may_be_dose
        return self.dead or lost or not self.meter.fitted

    @property
    def stalled(self) -> bool:
        """Nothing has come for longer than the rest between two doses."""
        return self.idle_s > max(1.2 * self.doses.longest_s if self.doses.cycle_s else 0.0, 600.0)

    def recent_per_d(self, stream: Stream) -> float:
        return stream.usual_per_d * (not stream.part) if self.mean_per_d is None else self.mean_per_d

    def plc_per_d(self, stream: Stream) -> float:
        return stream.usual_per_d * (not stream.part) if self.own_per_d is None else self.own_per_d

    def poll(
        self, stream: Stream, poll: Poll, asked_per_d: float | None, pumped_within_s: float = math.inf
    ) -> float | None:
        """The metered flow, if any.

        `asked_per_d` is the setpoint that the PLC has followed since the last poll. By the gas, the pump
        has given a dose in the last `pumped_within_s`.
        """
        gap_s = poll.elapsed_s - poll.watched_s
        expected = self.recent_per_d(stream) if asked_per_d is None else asked_per_d
        flow, late = self.meter.read(stream, poll, expected, asked_per_d is not None, self.doses.cycle_s)
        self.unasked_s = self.unasked_s + poll.elapsed_s if asked_per_d is None or gap_s else 0.0
        if gap_s:
            self._guess(stream, gap_s, None)
        if flow is None:
            self._guess(stream, poll.watched_s, asked_per_d)
            if self.meter.may_be_dose:
                self.doubt += self.meter.held / self.meter.held_s * poll.watched_s
            self._claim(stream, poll, asked_per_d)
        if late:
            self._catch_up(stream, late, asked_per_d)
        if not self.meter.held_s:
            self.claimed_s = 0.0
        if flow is not None:
            self._book(stream, poll, flow, expected, asked_per_d, pumped_within_s)
        lost = self.unseen_s - self.claimed_s > METER_PATIENCE_S and not self.meter.may_be_dose
        if lost or (asked_per_d is None and self.pump.buckets):
            self.pump = PumpWatch()
        if (self.meter.refused or self.dead) and stream.flow in poll.values:
            poll.quality[stream.flow] = Quality.IMPLAUSIBLE
        self.expecting = not self.dead and (flow is not None or self._meter_may_come(stream, poll))
        return flow

    def close_step(self, stream: Stream, span_s: float) -> tuple[float, float, bool]:
        """The step's mean flow, its standard deviation, and whether a meter saw any of it."""
        fed, doubt, metered = max(self.fed, 0.0), self.doubt, self.step_metered
        self.fed, self.doubt, self.step_metered = 0.0, 0.0, False
        if span_s:
            return fed / span_s, doubt / span_s, metered
        return self.flow_per_d if stream.part else self.recent_per_d(stream), 0.0, metered

    def _meter_may_come(self, stream: Stream, poll: Poll) -> bool:
        qualities = poll.quality.get(stream.flow), poll.quality.get(stream.counter)
        wired = self.meter.fitted or Quality.FAILED in qualities
        # A counter needs two polls to give a flow.
        return wired and (
            self.unseen_s < METER_PATIENCE_S or self.meter.may_be_dose or qualities[1] is Quality.GOOD
        )

    def _guess(self, stream: Stream, seconds: float, asked_per_d: float | None) -> None:
        """Book time that no meter saw. Left alone for long, a PLC goes back to its own feed."""
        if asked_per_d is not None:
            fed = asked_per_d * seconds
            if not self.known:
                self.mean_per_d = asked_per_d
        else:
            recent, own = self.recent_per_d(stream), self.plc_per_d(stream)
            lasting_s = min(max(STILL_KNOWN_S - (self.unasked_s - seconds), 0.0), seconds)
            fed = recent * lasting_s + own * (seconds - lasting_s)
            self.doubt += GUESS_DOUBT * fed
            # The configured feed must not pass for one that was seen, and so vouch for a dose of that flow.
            if lasting_s < seconds and self.mean_per_d is not None:
                self.mean_per_d = own
        self.fed, self.guessed = self.fed + fed, self.guessed + fed
        self.unseen_s += seconds
        self.stale_s += seconds
        if self.stale_s > STILL_KNOWN_S:
            self.known, self.doses.mean_per_d, self.metered_s = False, None, 0.0

    def _claim(self, stream: Stream, poll: Poll, asked_per_d: float | None) -> None:
        """A dose that does not end is never booked, so the pump's watch cannot wait for that."""
        flow = poll.values.get(stream.flow, math.inf) / stream.volume_m3
        if asked_per_d is not None and self.doses.habit_s and self.meter.could_be_the_pump(flow):
            self._watch(stream, poll.watched_s, asked_per_d, flow, self.meter.dose_polls == 1)
            self.claimed_s += poll.watched_s

    def _watch(self, stream: Stream, seconds: float, asked_per_d: float, flow: float, begins: bool) -> None:
        before = max(self.plc_per_d(stream), self.recent_per_d(stream), self.doses.mean_per_d or 0.0)
        self.pump.poll(seconds, asked_per_d, flow, self.doses, begins, stream.usual_per_d, before)

    def _catch_up(self, stream: Stream, late: Late, asked_per_d: float | None) -> None:
        """Replace what was guessed for that time."""
        guessed = self.guessed * late.seconds / max(self.unseen_s, late.seconds)
        self.fed += late.flow_per_d * late.seconds - guessed
        self.guessed, self.doubt = self.guessed - guessed, max(self.doubt - GUESS_DOUBT * guessed, 0.0)
        self.step_metered = True
        if late.in_detail:
            if late.seconds > LATE_DOSE_S:  # the filter gets it at the wrong time
                self.doubt += late.flow_per_d * late.seconds
            self.unseen_s = max(self.unseen_s - late.seconds, 0.0)
            self.stale_s = max(self.stale_s - late.seconds, 0.0)
            self._follow(stream, late.flow_per_d, late.seconds, asked_per_d)

    def _book(
        self,
        stream: Stream,
        poll: Poll,
        flow: float,
        expected: float,
        asked_per_d: float | None,
        pumped_within_s: float,
    ) -> None:
        seconds, shown = poll.watched_s, poll.feed_by_gas_per_d
        self._follow(stream, flow, seconds, asked_per_d)
        if shown and not (self.idle_s and self.gas_level_per_d):
            share = -math.expm1(-seconds / LEVEL_MEMORY_S) if self.gas_level_per_d else 1.0
            self.gas_level_per_d += share * (shown - self.gas_level_per_d)
        elif shown and self.idle_s < DEAD_AFTER * DAY_S / stream.usual_per_d:  # a dose's gas comes after it
            self.gas_level_per_d = max(self.gas_level_per_d, shown)
        due = self.stalled and not stream.part and expected > 0.25 * stream.usual_per_d
        doses_go_on = expected > 0 and pumped_within_s < self.idle_s
        self.dead = doses_go_on or (due and self._gas_goes_on(stream, shown or 0.0, expected))
        self.fed += (expected if self.dead else flow) * seconds
        if due:
            self.doubt += GUESS_DOUBT * expected * seconds
        self.step_metered = self.step_metered or not self.dead
        self._judge_mean(stream, shown, asked_per_d)

    def _gas_goes_on(self, stream: Stream, shown: float, expected: float) -> bool:
        """There is more gas than a pump that has stood for so long would leave."""
        rest_s = 2 * self.doses.longest_s or FIRST_REST * self.doses.paid_rest_s(expected)
        waits = self.idle_s / max(DEAD_AFTER * DAY_S / stream.usual_per_d, rest_s)
        before = max(self.recent_per_d(stream), IDLE * stream.usual_per_d)
        level = self.gas_level_per_d * min(expected / before, 1.0)
        # The level may be that of an earlier, larger feed. In time, the gas of the present one is enough.
        level = max(level * GAS_GOES_ON ** max(waits - 1, 0), min(level, expected))
        least = (GAS_STILL_ON if self.dead and waits > SURELY_DEAD else GAS_GOES_ON) * level
        return waits > 1 and self.gas_level_per_d > GAS_DEAD * expected and shown > least > 0

    def _follow(self, stream: Stream, flow: float, seconds: float, asked_per_d: float | None) -> None:
        doses, idle_per_d = self.doses, IDLE * stream.usual_per_d
        if self.unseen_s > max(60.0, 0.1 * doses.cycle_s):
            doses.interrupt()
        elif self.unseen_s:
            doses.pass_over(self.recent_per_d(stream), self.unseen_s)
        if asked_per_d and doses.asked_per_d:  # the pump is expected to follow, so the smoothing need not lag
            self.flow_per_d *= asked_per_d / doses.asked_per_d
        if self.stalled and flow >= idle_per_d:  # a stop that is over asks nothing more of anyone
            self.pump.buckets.clear()
        begins = doses.follow(flow, seconds, asked_per_d, idle_per_d)
        if asked_per_d is not None:
            unclaimed_s, self.claimed_s = max(seconds - self.claimed_s, 0.0), 0.0
            self._watch(stream, unclaimed_s, asked_per_d, flow, begins)
        new = self.unseen_s > 60 or abs(flow - self.flow_per_d) > NEW_FLOW * self.flow_per_d
        self.flow_per_d += (1.0 if new else -math.expm1(-seconds / SMOOTH_MEMORY_S)) * (
            flow - self.flow_per_d
        )
        self.idle_s = self.idle_s + seconds if flow < idle_per_d else 0.0
        self.unseen_s, self.guessed, self.metered_s = 0.0, 0.0, self.metered_s + seconds
        if begins and len(doses.starts) > 1 and doses.mean_per_d is not None:
            self.stale_s = 0.0

    def _judge_mean(self, stream: Stream, shown: float | None, asked_per_d: float | None) -> None:
        """One reading may be a dose or the rest between two.

        It is the mean only if something vouches for it.
        """
        doses, flow = self.doses, self.flow_per_d
        before = max(self.mean_per_d or 0.0, self.own_per_d or 0.0, asked_per_d or 0.0)
        if doses.cycle_s:
            # Hourly doses may be those of a pump that rests at night.
            mean, before, long_seen = (
                doses.mean_per_d,
                max(before, stream.usual_per_d),
                self.metered_s >= DAY_S,
            )
        elif flow < IDLE * stream.usual_per_d:
            # With a mean of zero nothing is due, so a dead meter could no longer be found.
            gas_ended = (shown or 0.0) <= GAS_STILL_ON * self.gas_level_per_d
            stopped = not self.dead and ((self.idle_s >= LONGEST_CYCLE_S and gas_ended) or asked_per_d == 0)
            mean, long_seen = 0.0 if stopped else None, True
        else:
            mean, long_seen, self.stale_s = flow, doses.steady_s >= DAY_S, 0.0
            if doses.starts and doses.age_s < LONGEST_CYCLE_S:
                shown = None  # in a fast digester the gas follows a long dose
        if mean is None:
            self.known = False
            return
        borne_out = shown is not None and BORNE_OUT[0] * mean <= shown <= BORNE_OUT[1] * mean
        # Less than before is no dose. But the first cycle that is ever seen may be a false one.
        least = 0.0 if self.mean_per_d is not None else (1 - NEW_FLOW) * before
        self.known = long_seen or borne_out or least <= mean <= (1 + NEW_FLOW / 2) * before
        if self.known:
            self.mean_per_d = mean
            if self.unasked_s > STILL_KNOWN_S or self.own_per_d is None is asked_per_d:
                self.own_per_d = mean
