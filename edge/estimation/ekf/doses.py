"""What the filter keeps of a pump's doses: when a cycle's sums are due, and how much was guessed."""

import math
from dataclasses import dataclass

from edge.decision import Z99
from edge.estimation.protocol import Sample

BEFORE_DOSE = 0.15  # of a cycle


@dataclass(slots=True)
class Doses:
    acids_mmol_l: float  # that a litre of feed makes within hours
    phase: float = 0.0  # at the last step
    summed_d: float = 0.0  # the age of the sums
    guessed_mmol_l: float = 0.0  # the standard deviation of the acids that guessed doses have left

    def closes(self, sample: Sample, cycle_d: float) -> bool:
        """A cycle's sums are fused shortly before the next dose, so that they can still change it."""
        phase, age_d = (sample.phase + BEFORE_DOSE) % 1, self.summed_d + sample.span_d
        closes = age_d >= 1.3 * cycle_d or (phase < self.phase and age_d >= 0.6 * cycle_d)
        self.phase, self.summed_d = phase, 0.0 if closes else age_d
        return closes

    def follow_guesses(self, sample: Sample, cycle_d: float) -> None:
        """The smooth twin digests an error in its feed at once, but one in a dose lasts for hours."""
        left = self.guessed_mmol_l * math.exp(-2 * sample.span_d / cycle_d) if cycle_d else 0.0
        fresh = sample.feed_doubt_per_d * min(sample.span_d, cycle_d) * self.acids_mmol_l
        self.guessed_mmol_l = math.hypot(left, fresh)

    def least_log_sd(self, log_vfa: float) -> float:
        """Of a band that has room for those guesses."""
        return math.log1p(Z99 * self.guessed_mmol_l * math.exp(-log_vfa)) / Z99
