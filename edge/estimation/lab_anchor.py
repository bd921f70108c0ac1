"""The lab anchors the VFA estimate, and the model moves it only as far as it has been right on this plant.

Each result is kept with what the filter had said at its drawing. A few forecasts are then tried on that
record, from "the filter alone" to "the recent results alone", and weighed by their errors. All is in
logarithms.
"""

import itertools
import math
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

from edge.decision import Band, ReportCard
from edge.signals import DAY_S, TRACE_MMOL_L

KEPT, ON_THE_CARD = 40, 12
MODEL_SHARES = {0.0: 1.0, 0.25: 1.0, 0.5: 1.5, 0.75: 3.0, 1.0: 8.0}  # each with its odds before any result
DRIFTS = (0.015, 0.03, 0.06)  # of the acids' level, in a day
SWING_SDS, SWING_D = (0.05, 0.1, 0.2, 0.35), 14.0  # of their swings about it, and how long one lasts
FADING = 0.97  # for each result since
PRIOR_RESULTS, PRIOR_ERROR = 2.0, 0.1
PRIOR_WIDTHS, LAB_SD = 4.0, 0.1
TAILS = 1.4  # on the variance: the errors have longer tails than a few dozen results show
FRESH_D, STALE_D = 14.0, 45.0  # between these ages of the last result, the model takes over again
# A rise of the model's VFA this many times larger than any that it has cried wolf with passes in full.
UNHEARD_OF = 2.5
LARGEST_LESSON = 0.5  # a larger miss is an upset, and no habit of the filter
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
        """Both the lab and the filter found next to nothing, or just the dregs of the last dose."""
        said = self.said
        little = max(TRACE_MMOL_L, said.dosed * math.exp(said.model - DEEPER))
        return max(self.vfa_mmol_l, math.exp(said.model + said.ripple)) <= little

    @property
    def telling(self) -> bool:
        """The ratio of two traces says nothing of the acids after a dose.

        Nor does a dip between two doses that is far deeper than the filter's: to scale the whole cycle by it
        would hide the peak.
        """
        said = self.said
        deeper_dip = said.dosed and said.ripple < NEAR_PEAK and self.found < said.model - DEEPER
        return not (self.trace or deeper_dip)


class Course(NamedTuple):
    level: float
    swing: float


class Verdict(NamedTuple):
    model_share: float = 1.0
    level: float = 0.0  # what the results alone say
    variance: float = 0.0  # of the blend's errors
    wider: float = 1.0  # the same, over the variance that the filter claimed
    weight: float = 0.0  # how many results that rests on
    usual_rise: float = 0.0  # how far the model has stood from the results
    swing: float = 0.0  # of the results about their level, at the last drawing
    shortfall: float = 0.0  # of the filter


@dataclass(slots=True)
class LabAnchor:
    trials: list[Trial] = field(default_factory=list)  # in the order of drawing
    verdict: Verdict = field(default_factory=Verdict)
    lab_sd: float = LAB_SD

    def file(self, trial: Trial) -> None:
        """A correction is judged against what was said before the first result of that sample."""
        earlier = [each for each in self.trials if abs(each.drawn_at - trial.drawn_at) < 0.5]
        trial = trial._replace(said=earlier[0].said) if earlier else trial
        self.trials = sorted(
            [*(each for each in self.trials if each not in earlier), trial], key=lambda each: each.drawn_s
        )
        self.trials = self.trials[-KEPT:]
        self.verdict = _judged(self.trials, self.lab_sd)

    def withdraw(self, drawn_at: float) -> None:
        self.trials = [each for each in self.trials if abs(each.drawn_at - drawn_at) >= 0.5]
        self.verdict = _judged(self.trials, self.lab_sd)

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
        _, level, variance, wider, weight, usual_rise, swing, shortfall = self.verdict
        if not weight:
            return model, model_sd
        level += swing * math.exp(-max(clock_s - self._last_telling().drawn_s, 0.0) / DAY_S / SWING_D)
        share, apart = self.model_share(clock_s), model + shortfall - level
        unheard = max(apart - UNHEARD_OF * usual_rise, 0.0)
        variance = max(variance - self.lab_sd**2, variance / 2)  # the rest was the lab's own error
        variance = (weight * variance + PRIOR_RESULTS * model_sd**2) / (weight + PRIOR_RESULTS)
        # Between two results the filter knows best how its doubt grows. The record says how large it is.
        stale = self.staleness(clock_s)
        own = model_sd**2 * TAILS * (wider + stale * max(1 - wider, 0.0))
        # Results grow stale, but that does not make a model's good news any more credible.
        unearned = (share - self.verdict.model_share) * max(-apart, 0.0)
        variance = share * own + (1 - share) * variance + (unearned / 2) ** 2
        return level + share * apart + (1 - share) * unheard + unearned, math.sqrt(variance)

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


def _forecasts(
    trials: list[Trial], drift: float, swing_sd: float, lab_sd: float
) -> tuple[list[float], Course]:
    """What the results alone foretold of each after the first, and their course after the last.

    It is a Kalman filter of a level that wanders, a swing about it that passes, and the lab's scatter.
    """
    level, swing, foretold = trials[0].found, 0.0, []
    of_level, shared, of_swing = swing_sd**2 + lab_sd**2, -(swing_sd**2), swing_sd**2
    for before, trial in itertools.pairwise(trials):
        days = (trial.drawn_s - before.drawn_s) / DAY_S
        kept = math.exp(-days / SWING_D)
        swing, shared, of_level = kept * swing, kept * shared, of_level + drift**2 * days
        of_swing = kept**2 * of_swing + (1 - kept**2) * swing_sd**2
        foretold.append(level + swing)
        with_level, with_swing = of_level + shared, of_swing + shared
        variance = with_level + with_swing + lab_sd**2
        surprise = (trial.found - level - swing) / variance
        level, swing = level + with_level * surprise, swing + with_swing * surprise
        of_level, of_swing = of_level - with_level**2 / variance, of_swing - with_swing**2 / variance
        shared -= with_level * with_swing / variance
    return foretold, Course(level, swing)


def _shortfalls(trials: list[Trial]) -> list[float]:
    """How much too low the filter had usually been, before each of these and after the last.

    Where it has been too high, the results must correct it one by one.
    """
    shortfalls, total, weight = [0.0], 0.0, 0.0
    for each in trials:
        short = min(max(each.found - each.said.model, -LARGEST_LESSON), LARGEST_LESSON)
        total, weight = FADING * total + short, FADING * weight + 1
        shortfalls.append(max(total, 0.0) / (weight + PRIOR_WIDTHS))
    return shortfalls


def _judged(trials: list[Trial], lab_sd: float) -> Verdict:
    trials = [each for each in trials if each.telling]
    if len(trials) < 2:
        return Verdict()
    *shortfalls, shortfall = _shortfalls(trials[1:])
    found = [each.found for each in trials[1:]]
    models = [each.said.model + more for each, more in zip(trials[1:], shortfalls, strict=True)]
    ages = [FADING**age for age in range(len(models))][::-1]
    claims = [each.said.model_sd**2 + lab_sd**2 for each in trials[1:]]
    count, tried = sum(ages), []
    for drift, swing_sd in itertools.product(DRIFTS, SWING_SDS):
        alone, course = _forecasts(trials, drift, swing_sd, lab_sd)
        rise = math.sqrt(sum(a * (m - b) ** 2 for a, m, b in zip(ages, models, alone, strict=True)) / count)
        for share, odds in MODEL_SHARES.items():
            errors = [y - b - share * (m - b) for y, m, b in zip(found, models, alone, strict=True)]
            spread = sum(a * abs(e) for a, e in zip(ages, errors, strict=True)) + PRIOR_RESULTS * PRIOR_ERROR
            squares = [a * e**2 for a, e in zip(ages, errors, strict=True)]
            claimed = sum(min(each / sd2, 9.0) for each, sd2 in zip(squares, claims, strict=True))
            wider = (claimed + PRIOR_WIDTHS) / (count + PRIOR_WIDTHS)
            # Laplace's errors of unknown size, so that one wild result does not decide.
            fit = math.log(odds) - (count + PRIOR_RESULTS) * math.log(spread)
            tried.append((fit, share, *course, sum(squares) / count, wider, rise))
    fits, shares, levels, swings, variances, widths, rises = zip(*tried, strict=True)
    best = max(fits)
    weights = [math.exp(each - best) for each in fits]
    # A forecast that goes by the model alone has no say in what the results tell.
    anchoring = [w * (1.001 - share) for w, share in zip(weights, shares, strict=True)]
    share, variance, wider, rise = (fmean(each, weights) for each in (shares, variances, widths, rises))
    return Verdict(
        share, fmean(levels, anchoring), variance, wider, count, rise, fmean(swings, anchoring), shortfall
    )
