"""The doses that the gas shows, for when no meter does.

A filter that is told of a smooth feed while the pump doses blames the swings on strength, activity and the
sensors in turn, and is soon lost. The gas rises when a dose begins and peaks when it ends. That gives the
timing, and the amount is still what was asked for.
"""

import math
import statistics
from dataclasses import dataclass, field

from edge.ledger.doses import OVER_AFTER
from edge.ledger.stream import LONGEST_CYCLE_S

SWING, NOISES = 1.35, 4.0  # the gas has turned once it has moved by this factor, and so many deviations
OF_THE_LAST = 0.3  # in a rhythm, by this share of the last swing
LEAST_SWING = 1.25  # the rhythm ends when its peaks are no longer this many times its troughs
CYCLES = 3  # the cycle is the median of so many, so that one stop of the pump does not change it
LEAST_STEPS = 4  # in a cycle; quicker swings are left to the filter, as noise
LATE = 1.3  # cycles, after which the next dose is overdue and its time unknown


@dataclass(slots=True)
class GasRhythm:
    rising: bool = True
    peak_nm3_d: float = 0.0
    trough_nm3_d: float = 0.0
    swing_nm3_d: float = 0.0  # of the last cycle
    age_s: float = LONGEST_CYCLE_S  # since the last rise began
    peak_s: float = 0.0  # the age at that peak
    dose_s: float = 0.0  # the same, of the rise before
    cycles_s: list[float] = field(default_factory=list)
    watched_s: float = 0.0
    unseen_s: float = 0.0  # the time without a gas reading since the last rise began

    @property
    def cycle_s(self) -> float:
        """0 while the gas is smooth."""
        cycle_s = statistics.median_low(self.cycles_s) if self.cycles_s else 0.0
        return cycle_s if self.age_s <= OVER_AFTER * cycle_s else 0.0

    @property
    def young(self) -> bool:
        """It is too early to tell a smooth feed from the rest between two doses."""
        return self.watched_s < LONGEST_CYCLE_S

    @property
    def pumped_within_s(self) -> float:
        """The pump has surely run within so many seconds.

        One rise of the gas shows that if it came on time. Any other may be a fault of the gas meter.
        """
        if not (cycle_s := self.cycle_s):
            return math.inf
        on_time = len(self.cycles_s) > 1 and max(self.cycles_s[-2:]) < LATE * min(self.cycles_s[-2:])
        return self.age_s + (cycle_s / 2 if on_time else self.cycles_s[-1] + cycle_s / 2)

    def follow(self, gas_nm3_d: float | None, sd_nm3_d: float, span_s: float) -> None:
        """Take a control step's mean flow."""
        if gas_nm3_d is None:
            self.unseen_s += span_s
        elif self.rising and gas_nm3_d > self.peak_nm3_d:
            self.peak_nm3_d, self.peak_s = gas_nm3_d, self.age_s + span_s
        elif self.rising:
            if self.peak_nm3_d - gas_nm3_d > self._turn(gas_nm3_d, sd_nm3_d):
                self.rising, self.trough_nm3_d = False, gas_nm3_d
        elif gas_nm3_d - self.trough_nm3_d > self._turn(self.trough_nm3_d, sd_nm3_d):
            self._begin(gas_nm3_d, span_s)
        else:
            self.trough_nm3_d = min(self.trough_nm3_d, gas_nm3_d)
        self.age_s += span_s
        self.watched_s += span_s

    def _turn(self, lower_nm3_d: float, sd_nm3_d: float) -> float:
        """How far the gas must move to have turned. Once there is a rhythm, no swing of it may be missed."""
        noise = NOISES * sd_nm3_d
        turn = (SWING - 1) * max(lower_nm3_d, 0.0) + noise
        return min(max(OF_THE_LAST * self.swing_nm3_d, noise), turn + noise) if self.cycle_s else turn

    def _begin(self, gas_nm3_d: float, span_s: float) -> None:
        is_cycle = LEAST_STEPS * span_s <= self.age_s < LONGEST_CYCLE_S
        is_cycle = is_cycle and self.peak_nm3_d > LEAST_SWING * self.trough_nm3_d
        self.cycles_s = [*self.cycles_s, self.age_s][-CYCLES:] if is_cycle else []
        self.swing_nm3_d = self.peak_nm3_d - self.trough_nm3_d
        self.dose_s, self.unseen_s = min(self.peak_s, self.age_s / 2), 0.0
        self.rising, self.peak_nm3_d, self.age_s, self.peak_s = True, gas_nm3_d, 0.0, span_s

    def share(self, span_s: float) -> float | None:
        """The flow of the step that has just ended, over the mean flow. None unless the gas shows that."""
        cycle_s = self.cycle_s
        missed = self.age_s > cycle_s and max(self.unseen_s, span_s) > cycle_s / LEAST_STEPS
        if missed or not self.dose_s or self.age_s > LATE * cycle_s:
            return None
        running_s = max(min(self.age_s, self.dose_s) - max(self.age_s - span_s, 0.0), 0.0)
        return running_s / span_s * min(self.cycles_s[-1], LATE * cycle_s) / self.dose_s
