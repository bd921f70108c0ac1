"""A pH that keeps falling under a cut. Where no meter shows the feed, only that tells of a stuck pump."""

import math
from dataclasses import dataclass

SETTLES_S = 3600.0  # in which the last feed still turns to acids
SMOOTH_S = 1200.0
FALL = 0.05
RISE = 0.03  # from the lowest, after which the cut counts as working again


@dataclass(slots=True)
class Unheeded:
    on: bool = False
    cut_s: float = 0.0
    ph: float | None = None  # without its noise
    turn: float | None = None  # its highest since the cut has settled, or its lowest while this is on

    def update(self, ph: float | None, watched_s: float, cut: bool) -> None:
        """`cut`: a low pH holds the setpoint at its least."""
        if not cut:
            self.on, self.cut_s, self.ph, self.turn = False, 0.0, None, None
            return
        self.cut_s += watched_s
        if ph is None:
            return
        before = ph if self.ph is None else self.ph
        self.ph = now = before - math.expm1(-watched_s / SMOOTH_S) * (ph - before)
        if self.turn is None or self.cut_s <= SETTLES_S:
            self.turn = now
        elif now > self.turn + RISE if self.on else now < self.turn - FALL:
            self.on, self.turn = not self.on, now
        else:
            self.turn = min(self.turn, now) if self.on else max(self.turn, now)
