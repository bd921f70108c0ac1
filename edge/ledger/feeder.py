"""What one stream of a ration has delivered, and whether its feeder does as it is asked."""

import math
from dataclasses import dataclass, field

from edge.ledger.account import FLAKY_LIES, GUESS_DOUBT, METER_PATIENCE_S
from edge.ledger.meter import Meter
from edge.ledger.stream import Stream
from edge.sensing.poll import Poll
from edge.signals import DAY_S

MEAN_S = 3 * DAY_S  # the memory of a ration's means, to which its bounds refer
STATED_COUNTS_S = DAY_S / 2  # at the start, the configured amount counts as so much metered time
# A PLC may give a setpoint as one dose, up to an hour late. It is judged by the hours before that.
LATE_S, SHORT_S = 3600.0, 6 * 3600.0
OVERRUN = 1.3
TRACE = 0.03  # of the usual amount in a day: less than that may be too little for the PLC to dose


@dataclass(slots=True)
class Feeder:
    """Amounts are dilution rates times seconds."""

    mean_per_d: float
    meter: Meter = field(default_factory=Meter)
    metered_s: float = 0.0
    unseen_s: float = 0.0
    guessed: float = 0.0  # for that time
    fed: float = 0.0  # in the present control step
    doubt: float = 0.0
    step_metered: bool = False
    # While it has a setpoint: fading sums of (asked, delivered), over hours and over a day.
    lately: tuple[float, float] = (0.0, 0.0)
    today: tuple[float, float] = (0.0, 0.0)
    slack: float = 0.0  # how far the two may part by timing alone
    owed: float = 0.0  # asked for since it last delivered, less that dose
    waited_s: float = 0.0  # since that was more than a trace

    @property
    def known(self) -> bool:
        return self.metered_s >= DAY_S

    @property
    def expecting(self) -> bool:
        return self.unseen_s < METER_PATIENCE_S or self.meter.may_be_dose

    @property
    def meter_failed(self) -> bool:
        silent = self.meter.fitted and self.unseen_s > 0 and not (self.step_metered or self.meter.may_be_dose)
        return silent or self.meter.lies > FLAKY_LIES

    @property
    def blocked(self) -> bool:
        return self.waited_s > 2 * LATE_S

    @property
    def overruns(self) -> bool:
        return self.lately[1] > OVERRUN * self.lately[0] + self.slack

    @property
    def mismatch(self) -> float:
        asked, delivered = self.today
        return max(abs(delivered - asked) - self.slack, 0.0) / asked if asked and not self.blocked else 0.0

    def poll(self, stream: Stream, poll: Poll, asked_per_d: float | None) -> None:
        usual_per_d, gap_s = stream.ration_per_d or 0.0, poll.elapsed_s - poll.watched_s
        flow, late = self.meter.read(stream, poll, self.mean_per_d or stream.usual_per_d, False, 0.0)
        self._guess(usual_per_d, gap_s, GUESS_DOUBT)  # left alone, a PLC goes back to its own ration
        if flow is None and not self.meter.may_be_dose:
            followed = asked_per_d is not None
            self._guess(
                asked_per_d or usual_per_d * (not followed), poll.watched_s, GUESS_DOUBT * (not followed)
            )
        elif flow is None:
            self.unseen_s += poll.watched_s
        delivered = (flow or 0.0) * poll.watched_s
        if late:
            guessed = self.guessed * late.seconds / max(self.unseen_s, late.seconds)
            self.fed += late.flow_per_d * late.seconds - guessed
            self.doubt = max(self.doubt - GUESS_DOUBT * guessed, 0.0)
            delivered += late.flow_per_d * late.seconds * late.in_detail
        if flow is not None or late:
            self.fed += (flow or 0.0) * poll.watched_s
            self.metered_s = min(self.metered_s + poll.watched_s + (late.seconds if late else 0.0), MEAN_S)
            self.unseen_s, self.guessed, self.step_metered = 0.0, 0.0, True
        if asked_per_d is None or gap_s or (flow is None and not self.meter.may_be_dose):
            self.lately = self.today = (0.0, 0.0)
            # The first dose after a take-over may still be the PLC's own.
            self.slack, self.owed, self.waited_s = usual_per_d * SHORT_S, 0.0, 0.0
        else:
            self._compare(
                poll.watched_s, asked_per_d, delivered, TRACE * DAY_S * (usual_per_d or stream.usual_per_d)
            )

    def close_step(self, span_s: float) -> tuple[float, float, bool]:
        """The step's mean flow, its standard deviation, and whether a meter saw any of it."""
        fed, doubt, metered = max(self.fed, 0.0), self.doubt, self.step_metered
        self.fed, self.doubt, self.step_metered = 0.0, 0.0, False
        if not span_s:
            return self.mean_per_d, 0.0, metered
        memory_s = min(STATED_COUNTS_S + self.metered_s, MEAN_S)
        self.mean_per_d += -math.expm1(-span_s / memory_s) * (fed / span_s - self.mean_per_d)
        return fed / span_s, doubt / span_s, metered

    def _guess(self, flow_per_d: float, seconds: float, doubt: float) -> None:
        amount = flow_per_d * seconds
        self.fed, self.guessed, self.doubt = (
            self.fed + amount,
            self.guessed + amount,
            self.doubt + doubt * amount,
        )
        self.unseen_s += seconds

    def _compare(self, seconds: float, asked_per_d: float, delivered: float, trace: float) -> None:
        def faded(sums: tuple[float, float], memory_s: float) -> tuple[float, float]:
            kept = math.exp(-seconds / memory_s)
            return kept * sums[0] + asked_per_d * seconds, kept * sums[1] + delivered

        if self.blocked and delivered:  # it has had its alarm
            self.today = (0.0, 0.0)
        self.lately, self.today = faded(self.lately, SHORT_S), faded(self.today, DAY_S)
        self.slack = max(self.slack * math.exp(-seconds / SHORT_S), 2 * asked_per_d * LATE_S, trace)
        if delivered > max(0.05 * asked_per_d * seconds, 1e-3 * trace):
            # A dose may come at the start of the hour that it is for.
            self.owed = max(min(self.owed + asked_per_d * seconds, 0.0) - delivered, -self.slack)
            self.waited_s = 0.0
        else:
            self.owed += asked_per_d * seconds
            self.waited_s += seconds * (self.owed > trace)
