"""Methane for each unit of feed, against what the plant gave in health."""

import math
from dataclasses import dataclass

from edge import signals
from edge.config import Config
from edge.estimation.protocol import Sample
from edge.guards.thresholds import YIELD_MARGIN
from edge.signals import DAY_S

NORMAL_MEMORY = 40  # the normal yield looks back this many times further than the present one
# A flow under this share of what the feed should give is no flow, but a meter that is dead or cut off.
SILENT = 0.03
SURGE = 1.4
LEARNS_FOR_D = 2.0  # before that, one dose a day could make any yield look normal


@dataclass(slots=True)
class MethaneYield:
    # Running means of (methane, feed): over the present, and over the healthy past.
    present: tuple[float, float] = (0.0, 0.0)
    normal: tuple[float, float] = (0.0, 0.0)
    volume_per_d: float = 0.0  # the present feed again. In those means, each stream counts by its strength
    share_percent: float | None = None  # the analyser's last, which stands in while it is out
    quiet: tuple[float, float] = (0.0, 0.0)  # sums of (methane, weight) since the gas meter fell under doubt
    learned_d: float = 0.0
    surging: bool = False  # the last step gave far more methane than its feed explains

    @property
    def fed_per_d(self) -> float:
        return self.volume_per_d or self.present[1]

    @property
    def digested_per_d(self) -> float | None:
        """The feed, of the present mix, that would give the present methane in a healthy plant."""
        if self.learned_d < LEARNS_FOR_D or min(self.normal) <= 1e-12:
            return None
        mix = self.present[1] / self.fed_per_d if self.present[1] > 1e-12 else 1.0
        return self.present[0] * self.normal[1] / self.normal[0] / mix

    def update(
        self, config: Config, sample: Sample, cycle_s: float, gas_doubted: bool, unwell: bool
    ) -> float | None:
        """In percent of the normal yield. None if the gas flow is not known.

        The normal yield learns only from a plant that is well, and whose yield is far from a trip.
        """
        values = sample.values
        self.share_percent = values.get(signals.SHARE, self.share_percent)
        self.surging = False
        if signals.GAS not in values:
            return None
        share = self.share_percent or config.sensors.assumed_methane_percent or 60.0
        methane = values[signals.GAS] * share / 100
        if self._silent(methane, sample.span_d, gas_doubted) and not unwell:
            return None
        # Methane trails the feed, and the more so in a slow plant.
        memory_d = max(0.5, 0.1 / config.control.usual_dilution_per_d)
        spans = sample.span_d / max(memory_d, 2 * cycle_s / DAY_S)
        now = max(methane, 0.0), sample.dilution_per_d * config.mix_strength(sample.shares)
        self.surging = methane * self.normal[1] > SURGE * self.normal[0] * max(now[1], self.present[1]) > 0
        self.volume_per_d = self.fed_per_d - math.expm1(-spans) * (sample.dilution_per_d - self.fed_per_d)
        self.present = _follow(self.present, now, spans)
        digested, percent = self.digested_per_d, 100.0
        if digested is not None and self.present[1] > 1e-12:
            percent = 100 * digested / self.fed_per_d
        if percent >= config.protect.yield_min_percent + YIELD_MARGIN and not unwell:
            self.normal = _follow(self.normal, now, sample.span_d / (NORMAL_MEMORY * memory_d))
            self.learned_d += sample.span_d
        return percent

    def accept(self) -> None:
        """The lab has found the plant healthy, so a low yield is that of a weaker feed."""
        self.normal = self.present[0] / NORMAL_MEMORY, self.present[1] / NORMAL_MEMORY

    def _silent(self, methane: float, span_d: float, gas_doubted: bool) -> bool:
        """A dead meter's noise averages to nothing. A digester that has collapsed still gives some gas."""
        self.quiet = (self.quiet[0] + methane * span_d, self.quiet[1] + span_d) if gas_doubted else (0.0, 0.0)
        total, days = self.quiet
        return gas_doubted and total * self.normal[1] <= SILENT * days * self.normal[0] * self.present[1]


def _follow(mean: tuple[float, float], now: tuple[float, float], spans: float) -> tuple[float, float]:
    share = -math.expm1(-spans)
    return mean[0] + share * (now[0] - mean[0]), mean[1] + share * (now[1] - mean[1])
