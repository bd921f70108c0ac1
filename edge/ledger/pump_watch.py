"""Does the pump deliver what it is asked for? It compares volumes, so that doses are no fault."""

from dataclasses import dataclass, field

from edge.ledger.doses import Doses
from edge.signals import DAY_S

BUCKETS = 12
CYCLES = 10  # one dose more or less in so many is within the tolerance
TOLERANCE = 0.15
CLEARS_WITHIN = 0.08
# It runs on if, in two rounds in a row, it gives this many times the setpoint and this share of the usual
# feed. A round is one cycle of doses, or ten minutes.
OVERRUN, OVERRUN_OF_USUAL, STRIKES, ROUND_S = 1.2, 0.03, 2, 600.0
# One cycle of doses is enough if it holds twice that, or passes it by the feed of so many seconds. The longer
# the cycle, the more harm a wait for the next one does.
GROSS_S = DAY_S / 10
FIRST_DOSE_S = 3 * 3600.0


@dataclass(slots=True)
class PumpWatch:
    buckets: list[list[float]] = field(default_factory=list)  # seconds, asked, delivered
    round_s: float = 0.0
    delivered: float = 0.0  # in this round, as flow times seconds
    top_per_d: float = 0.0  # the highest setpoint of this round
    peak_per_d: float = 0.0  # and its highest flow
    asked: float = 0.0  # in this round, as flow times seconds
    mean_before_per_d: float = 0.0  # a PLC may size a dose by the setpoints of the cycle before
    overdosed: bool = False  # one cycle of doses was too much for the pump's habit
    gross: bool = False
    strikes: int = 0
    striking: bool = False  # this round has already delivered too much

    @property
    def overruns(self) -> bool:
        return self.gross or self.strikes + self.striking >= STRIKES

    def poll(
        self,
        seconds: float,
        asked_per_d: float,
        flow: float,
        doses: Doses,
        begins: bool,
        usual_per_d: float,
        before_per_d: float,
    ) -> None:
        """`before_per_d` is the most by which the PLC may have sized a dose before the watch began."""
        habit_s = doses.habit_s
        cycle_s = doses.cycle_s or habit_s
        if self.round_s >= max(1.5 * cycle_s, ROUND_S) or (
            begins and self.round_s >= max(0.8 * habit_s, ROUND_S)
        ):
            self.strikes = self.strikes + 1 if self.striking else 0
            self.mean_before_per_d = self.asked / self.round_s if cycle_s else 0.0
            self.round_s = self.delivered = self.asked = self.top_per_d = self.peak_per_d = 0.0
        self.round_s += seconds
        self.delivered += flow * seconds
        self.top_per_d, self.peak_per_d = max(self.top_per_d, asked_per_d), max(self.peak_per_d, flow)
        self.asked += asked_per_d * seconds
        due_per_d = max(self.top_per_d, self.mean_before_per_d)
        # A flow that follows a rest may be the first dose.
        first_dose = not cycle_s and bool(doses.starts) and doses.age_s < FIRST_DOSE_S
        self.striking = not first_dose and self._too_much(due_per_d, usual_per_d, cycle_s, doses) > 0
        # The first doses after a take-over or a lost link may still be sized by the feed before it.
        if sum(bucket[0] for bucket in self.buckets) < 2 * cycle_s:
            due_per_d = max(due_per_d, before_per_d)
        self.overdosed = habit_s > 0 and self._too_much(due_per_d, usual_per_d, habit_s, doses) > 0
        over = self._too_much(due_per_d, usual_per_d, cycle_s, doses) if self.overdosed else 0.0
        # A dose's length is known only to the poll.
        excess = GROSS_S * max(self.top_per_d, usual_per_d) + self.peak_per_d * seconds
        self.gross = over > min(self.delivered - over, excess)

        window_s = _window_s(doses.cycle_s)
        if not self.buckets or self.buckets[-1][0] >= window_s / BUCKETS:
            self.buckets.append([0.0, 0.0, 0.0])
            while sum(bucket[0] for bucket in self.buckets[1:]) >= window_s:
                del self.buckets[0]
        bucket = self.buckets[-1]
        bucket[0] += seconds
        bucket[1] += seconds * asked_per_d
        bucket[2] += seconds * flow

    def _too_much(self, due_per_d: float, usual_per_d: float, cycle_s: float, doses: Doses) -> float:
        """By how much this round has passed what a pump with such a cycle may give."""
        allowed_per_d = OVERRUN * due_per_d + OVERRUN_OF_USUAL * usual_per_d
        if cycle_s > doses.short_s:  # a pump that rests at night has to make up for it by day
            allowed_per_d /= max(1 - (cycle_s - doses.short_s) / DAY_S, 0.25)
        return self.delivered - allowed_per_d * max(self.round_s, cycle_s, ROUND_S)

    def mismatch(self, usual_per_d: float, doses: Doses) -> float:
        """The volume's error over a day, or many cycles, as a share; 0 until enough has been seen."""
        seconds = asked = delivered = 0.0
        for bucket in self.buckets:
            seconds, asked, delivered = seconds + bucket[0], asked + bucket[1], delivered + bucket[2]
        if seconds < (0.9 if doses.steady_s < DAY_S / 2 else 0.5) * _window_s(doses.cycle_s):
            return 0.0
        return abs(delivered - asked) / max(asked, 0.25 * usual_per_d * seconds)


def _window_s(cycle_s: float) -> float:
    return max(DAY_S, CYCLES * cycle_s)
