"""The lab anchors the VFA estimate, and the model moves it only as far as it has been right on this plant.

Each result is kept with what the filter had said at its drawing. A few forecasts are then tried on that
record, from "the filter alone" to "the recent results alone", and weighed by their errors. All is in
logarithms.
"""

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from edge.decision import Band, ReportCard
from edge.signals import DAY_S, TRACE_MMOL_L

KEPT, ON_THE_CARD = 40, 12
MODEL_SHARES = {0.0: 1.0, 0.25: 1.0, 0.5: 1.5, 0.75: 3.0, 1.0: 8.0}  # each with its odds before any result
LAST_SHARES = (0.25, 0.5, 0.75, 1.0)  # of the last result, beside the mean of those before
MEAN_RESULTS = (4, 12)
FADING = 0.97  # for each result since
PRIOR_RESULTS, PRIOR_ERROR = 2.0, 0.1
PRIOR_WIDTHS, LAB_SD = 4.0, 0.1
TAILS = 1.4  # on the variance: the errors have longer tails than a few dozen results show
SWING_D = 7.0
FRESH_D, STALE_D = 14.0, 45.0  # between these ages of the last result, the model takes over again
# A rise of the model's VFA this many times larger than any that it has cried wolf with passes in full.
UNHEARD_OF = 2.5
FAR_APART = 0.04  # of the retention time: between such doses, the acids all but vanish
NEAR_PEAK, DEEPER = 0.3, 0.7  # about a third over the smooth level, and half of it
READY_RESULTS, READY_IN_BAND = 4, 0.8
CLOSE_ENOUGH = 0.1  # of the limit: so small an error does no harm, whatever the last value's


class Said(NamedTuple):
    """Of the VFA at one control step."""

    model: float  # the filter's own, under a smooth feed
    model_sd: float
    ripple: float
    published: Band
    dosed: bool = False  # the doses lie far apart


class Trial(NamedTuple):
    drawn_at: float
    drawn_s: float
    vfa_mmol_l: float
    said: Said

    @property
    def found(self) -> float:
        """Under a smooth feed. The dip between two doses counts only as far down as a lab can follow it."""
        deepest = min(math.log(TRACE_MMOL_L) - self.said.model, 0.0)
        return math.log(max(self.vfa_mmol_l, TRACE_MMOL_L)) - max(self.said.ripple, deepest)

    @property
    def trace(self) -> bool:
        """Both the lab and the filter found next to nothing."""
        return max(self.vfa_mmol_l, math.exp(self.said.model + self.said.ripple)) <= TRACE_MMOL_L

    @property
    def telling(self) -> bool:
        """The ratio of two traces says nothing of the acids after a dose.

        Nor does a dip between two doses that is far deeper than the filter's: to scale the whole cycle by it
        would hide the peak.
        """
        said = self.said
        deeper_dip = said.dosed and said.ripple < NEAR_PEAK and self.found < said.model - DEEPER
        return not (self.trace or deeper_dip)


class Verdict(NamedTuple):
    model_share: float = 1.0
    level: float = 0.0  # what the results alone say
    variance: float = 0.0  # of the blend's errors
    wider: float = 1.0  # the same, over the variance that the filter claimed
    weight: float = 0.0  # how many results that rests on
    usual_rise: float = 0.0  # how far the model has stood from the results


@dataclass(slots=True)
class LabAnchor:
    trials: list[Trial] = field(default_factory=list)  # in the order of drawing
    verdict: Verdict = field(default_factory=Verdict)

    def file(self, trial: Trial) -> None:
        """A correction is judged against what was said before the first result of that sample."""
        earlier = [each for each in self.trials if abs(each.drawn_at - trial.drawn_at) < 0.5]
        trial = trial._replace(said=earlier[0].said) if earlier else trial
        self.trials = sorted(
            [*(each for each in self.trials if each not in earlier), trial], key=lambda each: each.drawn_s
        )
        self.trials = self.trials[-KEPT:]
        self.verdict = _judged(self.trials)

    def withdraw(self, drawn_at: float) -> None:
        self.trials = [each for each in self.trials if abs(each.drawn_at - drawn_at) >= 0.5]
        self.verdict = _judged(self.trials)

    def model_share(self, clock_s: float) -> float:
        if not self.verdict.weight:
            return 1.0
        return self.verdict.model_share + self.staleness(clock_s) * (1 - self.verdict.model_share)

    def staleness(self, clock_s: float) -> float:
        return staleness(clock_s - self._last_telling().drawn_s)

    def _last_telling(self) -> Trial:
        return next((each for each in reversed(self.trials) if each.telling), self.trials[0])

    def blend(self, clock_s: float, model: float, model_sd: float) -> tuple[float, float]:
        """The estimate and its standard deviation."""
        _, level, variance, wider, weight, usual_rise = self.verdict
        if not weight:
            return model, model_sd
        # Results that scatter by more than a lab does show the plant's own swings, which take days to pass.
        last = self._last_telling()
        fresh = max(1 - (clock_s - last.drawn_s) / DAY_S / SWING_D, 0.0)
        level += fresh * (1 - LAB_SD**2 / max(variance, LAB_SD**2)) * (last.found - level)
        share, apart = self.model_share(clock_s), model - level
        unheard = max(apart - UNHEARD_OF * usual_rise, 0.0)
        variance = (weight * variance + PRIOR_RESULTS * model_sd**2) / (weight + PRIOR_RESULTS)
        # Between two results the filter knows best how its doubt grows. The record says how large it is.
        stale = self.staleness(clock_s)
        own = model_sd**2 * TAILS * (wider + stale * max(1 - wider, 0.0))
        return level + share * apart + (1 - share) * unheard, math.sqrt(share * own + (1 - share) * variance)

    def report_card(self, limit_mmol_l: float) -> ReportCard | None:
        recent = list(itertools.pairwise(self.trials))[-ON_THE_CARD:]
        if not recent:
            return None
        telling = [pair for pair in recent if not pair[1].trace]
        pairs = telling or recent
        count = len(pairs)
        error = sum(abs(each.said.published.value - each.vfa_mmol_l) for _, each in pairs) / count
        last_error = sum(abs(last.vfa_mmol_l - each.vfa_mmol_l) for last, each in pairs) / count
        held = sum(_holds(each.said.published, each.vfa_mmol_l) for _, each in pairs) / count
        lack = None
        if len(telling) < min(READY_RESULTS, len(recent)):
            lack = "too many lab results are mere traces; draw the samples in the first hours after a dose"
        elif count < READY_RESULTS:
            lack = (
                f"it takes {READY_RESULTS - count} more lab result{'s' * (READY_RESULTS - count > 1)} to tell"
            )
        elif held < READY_IN_BAND:
            lack = "the lab results fall outside the band too often; calibrate the model"
        elif error > max(last_error, CLOSE_ENOUGH * limit_mmol_l):
            lack = "the estimate does worse than the last lab value; calibrate the model"
        verdict = (
            f"Not ready for auto: {lack}."
            if lack
            else "Ready for auto: the estimate has kept up with the lab."
        )
        return ReportCard(count, error, last_error, 100 * held, lack is None, verdict)


def staleness(age_s: float) -> float:
    """Of a measurement of the acids, from 0 to 1."""
    return min(max((age_s / DAY_S - FRESH_D) / (STALE_D - FRESH_D), 0.0), 1.0)


def _holds(band: Band, value: float) -> bool:
    return band.low is not None and band.high is not None and band.low <= value <= band.high


def _levels(found: list[float], last_share: float, results: int) -> list[float]:
    """What the results alone forecast after each of them."""
    levels, total, weight = [], 0.0, 0.0
    for value in found:
        total, weight = total * (1 - 1 / results) + value, weight * (1 - 1 / results) + 1
        levels.append(last_share * value + (1 - last_share) * total / weight)
    return levels


def _judged(trials: list[Trial]) -> Verdict:
    trials = [each for each in trials if each.telling]
    if len(trials) < 2:
        return Verdict()
    found, models = [each.found for each in trials], [each.said.model for each in trials[1:]]
    ages = [FADING**age for age in range(len(models))][::-1]
    claims = [each.said.model_sd**2 + LAB_SD**2 for each in trials[1:]]
    count, tried = sum(ages), []
    for last_share, results in itertools.product(LAST_SHARES, MEAN_RESULTS):
        *levels, level = _levels(found, last_share, results)
        rise = math.sqrt(sum(a * (m - b) ** 2 for a, m, b in zip(ages, models, levels, strict=True)) / count)
        for share, odds in MODEL_SHARES.items():
            errors = [y - b - share * (m - b) for y, m, b in zip(found[1:], models, levels, strict=True)]
            spread = sum(a * abs(e) for a, e in zip(ages, errors, strict=True)) + PRIOR_RESULTS * PRIOR_ERROR
            squares = [a * e**2 for a, e in zip(ages, errors, strict=True)]
            claimed = sum(min(each / sd2, 9.0) for each, sd2 in zip(squares, claims, strict=True))
            wider = (claimed + PRIOR_WIDTHS) / (count + PRIOR_WIDTHS)
            # Laplace's errors of unknown size, so that one wild result does not decide.
            fit = math.log(odds) - (count + PRIOR_RESULTS) * math.log(spread)
            tried.append((fit, share, level, sum(squares) / count, wider, rise))
    best = max(each[0] for each in tried)
    weights = [math.exp(each[0] - best) for each in tried]

    def mean(values: list[float]) -> float:
        return sum(w * value for w, value in zip(weights, values, strict=True)) / sum(weights)

    _, shares, levels, variances, widths, rises = map(list, zip(*tried, strict=True))
    anchored = mean([(1 - share) * level for share, level in zip(shares, levels, strict=True)])
    share = mean(shares)
    return Verdict(
        share,
        anchored / (1 - share) if share < 0.999 else mean(levels),
        mean(variances),
        mean(widths),
        count,
        mean(rises),
    )
