"""A pH that falls fast and steadily, as under a dose that is far too large."""

import itertools
from dataclasses import dataclass, field

WINDOW_S = 1800.0
# Within that time. At the lesser pace, a tank that has passed its threshold is sour before a guard's wait is
# over. No tank falls at the greater one, but a probe does on its way into a buffer solution.
LEAST_FALL, MOST_FALL = 0.15, 0.6
ONE_JUMP = 0.75  # of the fall: so much in one step is a spike, or a probe that has slipped
LONGEST_STEP_S = 2 * WINDOW_S  # after a longer one, a fall may have been slow
MARKS_APART_S = 120.0  # so that short steps do not fill the state


@dataclass(slots=True)
class Plunge:
    marks: list[tuple[float, float]] = field(default_factory=list)  # age in seconds and pH, oldest first

    def update(self, ph: float | None, span_s: float) -> bool:
        """Whether this reading and those before it show one. A gap in the readings starts it anew."""
        if ph is None or span_s > LONGEST_STEP_S:
            self.marks = []
            return False
        marks = [(age_s + span_s, value) for age_s, value in self.marks]
        while len(marks) > 2 and marks[0][0] > WINDOW_S:
            del marks[0]
        self.marks = marks if marks and marks[-1][0] < MARKS_APART_S else [*marks, (0.0, ph)]
        if not (marks and LEAST_FALL <= (fall := marks[0][1] - ph) <= MOST_FALL):
            return False
        values = [*(value for _, value in marks), ph]
        return all(before - after <= ONE_JUMP * fall for before, after in itertools.pairwise(values))
