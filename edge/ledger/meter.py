"""Which of a feed meter's readings can be true.

A flow over the most feed is either a dose or a meter that has failed high, and at first nobody can tell
which. So such readings are held back. A dose ends, and holds no more than the feed of one cycle: then they
are booked late. A failed meter reads on, and they never are.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from edge.counter import counted
from edge.ledger.freeze import Freeze
from edge.ledger.stream import IDLE, LONGEST_CYCLE_S, Stream
from edge.sensing.poll import Poll
from edge.signals import DAY_S, Quality

UNDER_RANGE = 0.0125  # of the span: 3.8 mA, under which NAMUR NE 43 calls a signal failed
OVER_MOST = 1.2  # room for a meter's noise
OVER_USUAL = 4.0  # the PLC's own feed is not bound by the controller's limit
SHORTEST_DOSE = (3, 60.0)  # polls or seconds; anything shorter is a spike
DOSE_SLACK = 1.5
LIKE_A_DOSE = (0.8, 1.6)  # a meter that averages over the poll may never have shown the full flow
LIKE_THE_MEAN = 0.2
LONGEST_DOUBT_S = 3 * 3600.0
LONGEST_CATCH_UP_S = 3600.0  # a counter's amount for a longer silence would reach the filter as one huge dose
LIES_MEMORY_S = DAY_S / 2


class Late(NamedTuple):
    """The mean flow of the last seconds, which were not known when they passed."""

    flow_per_d: float
    seconds: float
    in_detail: bool  # it is one dose; otherwise any number of doses may hide in it


@dataclass(slots=True)
class Meter:
    fitted: bool = False  # it has given a value
    total_m3: float | None = None  # the counter's last
    uncounted_s: float = 0.0  # since then
    dose: float = 0.0  # the present run of high readings, as flow times seconds
    dose_polls: int = 0
    dose_s: float = 0.0
    held: float = 0.0  # the part of it that is not believed yet
    held_s: float = 0.0
    tail: bool = False  # its last reading was like the mean feed
    largest_dose: float = 0.0  # that this run could still turn out to be
    top_per_d: float = 0.0  # the highest flow that was believed
    peak_per_d: float = 0.0  # of the last dose that has ended
    lies: float = 0.0  # a fading count of the readings, or runs of them, that could not be true
    rested: bool = True  # before the present run, the flow was well under its mean
    was_rested: bool = False  # or it was so a poll earlier, since a dose may begin within a poll
    refused: bool = False  # the last reading was not believed
    before_per_d: float = 0.0  # the last flow that was not high
    freeze: Freeze = field(default_factory=Freeze)

    @property
    def reads_high(self) -> bool:
        """For longer than a spike, and more than a dose can explain."""
        return self.held_s > LONGEST_DOUBT_S or (
            self.held_s > 0 and self.dose_polls > 1 and not self.may_be_dose
        )

    @property
    def may_be_dose(self) -> bool:
        return self.held_s > 0 and self.held <= self.largest_dose

    def could_be_the_pump(self, flow: float) -> bool:
        """A reading that is held back is like the flow of the last dose."""
        return (
            self.held_s > 0 and LIKE_A_DOSE[0] * self.peak_per_d <= flow <= LIKE_A_DOSE[1] * self.peak_per_d
        )

    def read(
        self, stream: Stream, poll: Poll, expected_per_d: float, asked: bool, cycle_s: float
    ) -> tuple[float | None, Late | None]:
        """The flow in this poll's watched time, if known, and what has become known of the time before."""
        if self.lies:
            self.lies = self.lies * math.exp(-poll.elapsed_s / LIES_MEMORY_S) if self.lies > 0.01 else 0.0
        self.uncounted_s += poll.elapsed_s
        total_m3, flow_m3_d = poll.values.get(stream.counter), poll.values.get(stream.flow)
        lied, self.refused = self.refused, False
        if total_m3 is not None:
            self.fitted = True
            flow, late = self._count(stream, poll, total_m3)
            if flow is not None or flow_m3_d is None:
                return flow, late
            if late:
                return None, late
        if flow_m3_d is None or poll.watched_s < poll.elapsed_s:
            self._end_dose()
        if flow_m3_d is None:
            return None, None
        self.fitted, flow = True, flow_m3_d / stream.volume_m3
        if flow < -UNDER_RANGE * max(stream.most_per_d, self.top_per_d):
            self.refused, self.lies = True, self.lies + (not lied)
            self._end_dose()
            return None, None
        running = flow > IDLE * stream.usual_per_d
        if running and self.freeze.follow(flow, poll.watched_s, expected_per_d if asked else None):
            poll.quality[stream.flow] = Quality.FROZEN
            self._end_dose()
            return None, None
        high = max(OVER_MOST * stream.most_per_d, 0.0 if asked else OVER_USUAL * stream.usual_per_d)
        # A meter that averages over the poll shows a dose's last part as a smaller flow.
        if flow > high or (self.held_s and flow > 2 * max(expected_per_d, stream.usual_per_d)):
            longest_s = min(2 * cycle_s, LONGEST_CYCLE_S) or LONGEST_CYCLE_S
            self.largest_dose = DOSE_SLACK * max(expected_per_d, stream.usual_per_d) * longest_s
            return self._high(flow, poll.watched_s, DOSE_SLACK * expected_per_d * cycle_s)
        # A weak pump's smooth flow is unlike its setpoint, but like what it gave before.
        like_mean = abs(flow - expected_per_d) <= LIKE_THE_MEAN * expected_per_d or (
            running and not cycle_s and abs(flow - self.before_per_d) <= LIKE_THE_MEAN * self.before_per_d
        )
        if like_mean and self.may_be_dose and self._lasted() and not (cycle_s or self.tail):
            # Either a smooth feed reads true again, or this is a dose's last part. The next poll tells.
            self.tail = True
            return self._high(flow, poll.watched_s, 0.0)
        late = self._settle(like_mean, cycle_s) if self.dose_polls else None
        if flow > expected_per_d:
            self.peak_per_d = flow if self.rested else max(self.peak_per_d, flow)
        self.was_rested = self.rested
        self.rested, self.before_per_d = flow < 0.7 * expected_per_d, flow
        return max(flow, 0.0), late

    def _count(self, stream: Stream, poll: Poll, total_m3: float) -> tuple[float | None, Late | None]:
        before, span_s = self.total_m3, self.uncounted_s
        if before is not None and not span_s:
            return None, None
        self.total_m3, self.uncounted_s = total_m3, 0.0
        if before is None:
            return None, None
        most_m3 = OVER_USUAL * stream.most_per_d * stream.volume_m3 * max(span_s, DAY_S / 4) / DAY_S
        amount_m3 = counted(before, total_m3, stream.rollover_m3, most_m3)
        if amount_m3 is None:
            self.lies += total_m3 > before  # a reset is no lie
            return None, None
        flow = amount_m3 / stream.volume_m3 / span_s * DAY_S
        if span_s <= poll.watched_s:
            return flow, None
        return None, Late(flow, span_s, False) if span_s <= poll.elapsed_s + LONGEST_CATCH_UP_S else None

    def _high(self, flow: float, seconds: float, usual_dose: float) -> tuple[float | None, Late | None]:
        self.dose, self.dose_s, self.dose_polls = (
            self.dose + flow * seconds,
            self.dose_s + seconds,
            self.dose_polls + 1,
        )
        if self._lasted() and self.dose <= usual_dose:
            late = Late(self.held / self.held_s, self.held_s, True) if self.held_s else None
            self.held, self.held_s, self.top_per_d = 0.0, 0.0, max(self.top_per_d, flow)
            return flow, late
        self.held, self.held_s = self.held + flow * seconds, self.held_s + seconds
        self.refused = self._lasted()
        return None, None

    def _settle(self, like_mean: bool, cycle_s: float) -> Late | None:
        """The high readings have ended. A first dose, or a larger one, is followed by less than the mean."""
        late = None
        if self.held_s:
            fits = self.dose_polls > 1 and self.dose_s < 0.8 * cycle_s if cycle_s else not like_mean
            if fits and self._lasted() and self.dose <= self.largest_dose:
                late = Late(self.held / self.held_s, self.held_s, True)
            else:
                self.lies += 1
        if self.dose_s and (late or not self.held_s):
            self.peak_per_d, self.rested = self.dose / self.dose_s, False
        self._end_dose()
        return late

    def _lasted(self) -> bool:
        return self.dose_polls >= SHORTEST_DOSE[0] or self.dose_s >= SHORTEST_DOSE[1]

    def _end_dose(self) -> None:
        self.dose = self.dose_s = self.held = self.held_s = 0.0
        self.dose_polls, self.tail = 0, False
