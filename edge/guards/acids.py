"""Measured acids against their limit: lab results, and an online probe."""

from dataclasses import dataclass, field
from typing import NamedTuple

from edge import signals
from edge.config.control import Limits
from edge.estimation.protocol import Sample
from edge.latch import Latch
from edge.signals import ACID_MG_PER_MMOL, BUFFER_MG_PER_MMOL, LabResult

KEPT = 16
CRITICAL_FOS_TAC = 0.6  # the operators' rule of thumb, for a ratio that comes alone where no limit is set
LEAST_CUT, DEEPEST_CUT = 0.85, 0.5  # what is left of the feed; between them, the limit over the result
PROBE_TRIPS_AFTER_S, PROBE_CLEARS_AFTER_S, PROBE_CLEARS_UNDER = 3600.0, 6 * 3600.0, 0.9


class Result(NamedTuple):
    drawn_s: float  # by the steady clock
    lab: LabResult
    feed_per_d: float  # when it arrived


def load(limits: Limits, lab: LabResult) -> float | None:
    """The acids as a share of their limit, by the worse measure. None if the result says nothing of them."""
    ratio = lab.fos_tac
    if ratio is None and lab.vfa_mmol_l is not None and lab.alkalinity_mmol_l:
        bicarbonate = max(lab.alkalinity_mmol_l - lab.vfa_mmol_l, 1e-3)
        ratio = lab.vfa_mmol_l * ACID_MG_PER_MMOL / (bicarbonate * BUFFER_MG_PER_MMOL)
    shares = [] if lab.vfa_mmol_l is None else [lab.vfa_mmol_l / limits.vfa_mmol_l]
    if ratio is not None and (limits.fos_tac or not shares):
        shares.append(ratio / (limits.fos_tac or CRITICAL_FOS_TAC))
    return max(shares, default=None)


@dataclass(slots=True)
class Acids:
    """The ceiling follows from the results alone, so a corrected or withdrawn one leaves no trace."""

    results: list[Result] = field(default_factory=list)  # in the order of drawing
    probe: Latch = field(default_factory=Latch)
    probe_ceiling_per_d: float | None = None

    def find(self, drawn_at: float) -> Result | None:
        return next((each for each in self.results if each.lab.is_of(drawn_at)), None)

    def file(self, drawn_s: float, lab: LabResult, feed_per_d: float) -> None:
        """A second result for the same sample corrects or completes the first."""
        result = Result(drawn_s, lab, feed_per_d)
        if earlier := self.find(lab.drawn_at):
            self.results.remove(earlier)
            result = earlier._replace(lab=earlier.lab.corrected(lab))
        results = sorted([*self.results, result], key=lambda each: each.drawn_s)
        # Results without acids must not push out the last one that has them.
        telling = [each for each in results if (each.lab.vfa_mmol_l, each.lab.fos_tac) != (None, None)]
        self.results = [each for each in results if each in results[-KEPT:] or each in telling[-KEPT // 2 :]]

    def withdraw(self, drawn_at: float) -> None:
        self.results = [each for each in self.results if not each.lab.is_of(drawn_at)]

    def watch_probe(self, limits: Limits, sample: Sample, watched_s: float, feed_per_d: float) -> None:
        vfa = sample.values.get(signals.VFA)
        if vfa is None and not self.probe.on:
            return
        # A lost probe must not hold the cut for ever, but it clears at a quarter of the pace.
        share, seen_s = (0.0, watched_s / 4) if vfa is None else (vfa / limits.vfa_mmol_l, watched_s)
        if not self.probe.on:
            seen_s = min(seen_s, PROBE_TRIPS_AFTER_S / 2 * sample.counts.get(signals.VFA, 1))
        over = self.probe.update(
            share > 1, share < PROBE_CLEARS_UNDER, seen_s, PROBE_TRIPS_AFTER_S, PROBE_CLEARS_AFTER_S
        )
        if not over:
            self.probe_ceiling_per_d = None
        elif self.probe_ceiling_per_d is None:
            self.probe_ceiling_per_d = _cut(share) * feed_per_d

    def latest_result(self, limits: Limits, at_most: float) -> Result | None:
        """The latest result on the acids, if it is no higher than this share of the limit."""
        for each in reversed(self.results):
            if (share := load(limits, each.lab)) is not None:
                return each if share <= at_most else None
        return None

    def lab_ceiling_per_d(self, limits: Limits) -> float | None:
        """Each result over the limit cuts again, unless the acids are already falling."""
        ceiling, before = None, 0.0
        for each in self.results:
            if (share := load(limits, each.lab)) is None:
                continue
            if share <= 1:
                ceiling = None
            elif ceiling is None or share >= before:
                ceiling = _cut(share) * min(each.feed_per_d, each.feed_per_d if ceiling is None else ceiling)
            before = share
        return ceiling


def _cut(share: float) -> float:
    return min(max(1 / share, DEEPEST_CUT), LEAST_CUT)
