"""Signs of harm in the raw measurements. Nothing here uses the model, so it holds when the model is wrong."""

import math
from dataclasses import dataclass, field

from edge import signals
from edge.config import Config
from edge.control.latch import Latch
from edge.estimation.protocol import Sample
from edge.signals import DAY_S

TRIP_AFTER_S = 1800.0
# One poll counts for at most this long, so that a single spike never trips, however slow the polls.
POLL_COUNTS_S = 900.0
UNSEEN_CLEARS_AFTER_S = DAY_S
# How far a value must come back before its cause counts as gone.
PH_MARGIN, SHARE_MARGIN, TEMPERATURE_MARGIN, YIELD_MARGIN = 0.08, 4.0, 1.0, 15.0
YIELD_MEMORY = 40  # the recent level of the yield looks back this many times further than the present one


@dataclass(slots=True)
class Protection:
    causes: dict[str, Latch] = field(default_factory=dict)
    # Running means of (methane, feed): over the present, and over the recent past.
    present: tuple[float, float] = (0.0, 0.0)
    recent: tuple[float, float] = (0.0, 0.0)

    def update(self, config: Config, sample: Sample) -> list[str]:
        """The alarm codes of the causes that hold now."""
        limits, values, span_s = config.protect, sample.values, sample.span_d * DAY_S
        temperature = values.get(signals.TEMPERATURE)
        if temperature is not None:
            temperature = min(temperature - limits.temperature_min_c, limits.temperature_max_c - temperature)
        for code, sensor, value, least, margin in (
            ("ph_low", signals.PH, values.get(signals.PH), limits.ph_min, PH_MARGIN),
            (
                "methane_share_low",
                signals.SHARE,
                values.get(signals.SHARE),
                limits.methane_percent_min,
                SHARE_MARGIN,
            ),
            (
                "methane_yield_low",
                signals.GAS,
                self._yield(config, sample),
                limits.yield_min_percent,
                YIELD_MARGIN,
            ),
            ("temperature", signals.TEMPERATURE, temperature, 0.0, TEMPERATURE_MARGIN),
        ):
            latch = self.causes.get(code) or self.causes.setdefault(code, Latch())
            if value is None:
                # A gap neither trips nor interrupts. But a lost sensor must not hold the cut for ever.
                if latch.on:
                    seen_s = span_s * max(limits.clear_s, 1.0) / UNSEEN_CLEARS_AFTER_S
                    latch.update(False, True, seen_s, TRIP_AFTER_S, max(limits.clear_s, 1.0))
                continue
            seen_s = span_s if latch.on else min(span_s, POLL_COUNTS_S * sample.counts.get(sensor, 1))
            latch.update(value < least, value >= least + margin, seen_s, TRIP_AFTER_S, limits.clear_s)
        return [code for code, latch in self.causes.items() if latch.on]

    def _yield(self, config: Config, sample: Sample) -> float | None:
        """Methane for each unit of feed, in percent of its recent level."""
        if signals.GAS not in sample.values:
            return None
        share = sample.values.get(signals.SHARE) or config.sensors.assumed_methane_percent or 60.0
        now = (max(sample.values[signals.GAS], 0.0) * share / 100, sample.dilution_per_d)
        # Methane trails the feed, and the more so in a slow plant; a pump may also pulse once a day.
        memory_d = max(0.5, 0.1 / config.control.usual_dilution_per_d)
        self.present = _follow(self.present, now, sample.span_d / memory_d)
        self.recent = _follow(self.recent, now, sample.span_d / (YIELD_MEMORY * memory_d))
        if min(self.present[1], *self.recent) < 1e-12:
            return 100.0
        return 100 * self.present[0] / self.present[1] * self.recent[1] / self.recent[0]


def _follow(mean: tuple[float, float], now: tuple[float, float], spans: float) -> tuple[float, float]:
    share = -math.expm1(-spans)
    return mean[0] + share * (now[0] - mean[0]), mean[1] + share * (now[1] - mean[1])
