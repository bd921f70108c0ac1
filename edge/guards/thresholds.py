"""Raw measurements against their thresholds."""

from dataclasses import dataclass, field

from edge import signals
from edge.config.control import Protect
from edge.estimation.protocol import Sample
from edge.guards.plunge import Plunge
from edge.latch import Latch
from edge.signals import DAY_S

TRIP_AFTER_S = 1800.0
# One poll counts for at most this long, so that a single spike never trips, however slow the polls.
POLL_COUNTS_S = 900.0
UNSEEN_CLEARS_AFTER_S = DAY_S
YIELD = "methane_yield_low"
YIELD_MARGIN = 15.0
# For each cause, its sensor, and how far the value must come back before the cause counts as gone.
CAUSES = {
    "ph_low": (signals.PH, 0.08),
    "methane_share_low": (signals.SHARE, 4.0),
    YIELD: (signals.GAS, YIELD_MARGIN),
    "temperature": (signals.TEMPERATURE, 1.0),
}


@dataclass(slots=True)
class Thresholds:
    causes: dict[str, Latch] = field(default_factory=dict)  # only those that are on, or about to be
    plunge: Plunge = field(default_factory=Plunge)

    @property
    def tripped(self) -> list[str]:
        """As alarm codes."""
        return [code for code, latch in self.causes.items() if latch.on]

    def update(
        self,
        limits: Protect,
        sample: Sample,
        watched_s: float,
        yield_percent: float | None,
        least_share: float,
    ) -> None:
        """Only time in which the box was watching counts, toward a trip or its end."""
        plunging = self.plunge.update(sample.values.get(signals.PH), sample.span_d * DAY_S)
        for code, room in _room(limits, sample.values, yield_percent, least_share).items():
            if code not in self.causes and (room is None or room >= 0):
                continue
            (sensor, margin), latch = CAUSES[code], self.causes.setdefault(code, Latch())
            if room is not None:
                seen_s = (
                    watched_s if latch.on else min(watched_s, POLL_COUNTS_S * sample.counts.get(sensor, 1))
                )
                wait_s = 0.0 if plunging and sensor == signals.PH else TRIP_AFTER_S
                latch.update(room < 0, room >= margin, seen_s, wait_s, limits.clear_s)
            elif latch.on:
                # A gap neither trips nor interrupts. But a lost sensor must not hold the cut for ever.
                clear_s = max(limits.clear_s, 1.0)
                latch.update(False, True, watched_s * clear_s / UNSEEN_CLEARS_AFTER_S, TRIP_AFTER_S, clear_s)
            if not (latch.on or latch.waited_s):
                del self.causes[code]


def _room(
    limits: Protect, values: dict[str, float], yield_percent: float | None, least_share: float
) -> dict[str, float | None]:
    """How far each measurement is on the safe side of its threshold."""
    ph, share, heat = values.get(signals.PH), values.get(signals.SHARE), values.get(signals.TEMPERATURE)
    return {
        "ph_low": None if ph is None else ph - limits.ph_min,
        "methane_share_low": None if share is None else share - least_share,
        YIELD: None if yield_percent is None else yield_percent - limits.yield_min_percent,
        "temperature": None
        if heat is None
        else min(heat - limits.temperature_min_c, limits.temperature_max_c - heat),
    }
