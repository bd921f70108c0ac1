"""The gas filter's states, and its table of doubt: how far each may stray, for how long, and why."""

import math
from typing import NamedTuple


class Doubt(NamedTuple):
    start: float  # a standard deviation
    spread: float = 0.0  # the same, in the long run
    memory_d: float = math.inf  # in which it returns toward where it started
    bounds: tuple[float, float] = (-3.0, 3.0)


POOLS = ("fast", "slow", "acids")
# Those with a rate or a gain in their name, and the strengths, are logarithms of a factor.
DOUBTS = {
    "level": Doubt(0.3, bounds=(0.0, 1.0)),
    **dict.fromkeys(POOLS, Doubt(0.01, bounds=(0.0, 1e3))),
    # What the model misses of the production: the heating's cycle, a stirrer, CO₂ that the liquid gives off.
    "missed": Doubt(0.025, 0.025, 0.5),
    # A holder's size is known worse than an engine's appetite.
    "holder_gain": Doubt(0.1, 0.1, 400.0, (-0.7, 0.7)),
    # The sun swells the gas and the membrane once a day, and more on a clear one. Wind and cloud do the rest.
    **dict.fromkeys(("sun_sine", "sun_cosine"), Doubt(0.025, 0.025, 8.0)),
    "wind": Doubt(0.008, 0.008, 0.12),
    "meter_gain": Doubt(0.08, 0.08, 100.0),
    "meter_error": Doubt(0.04, 0.04, 0.4),
    "fast_share": Doubt(0.15, 0.2, 400.0, (-0.1, 0.9)),
    "slow_rate": Doubt(0.25, 0.3, 400.0, (-1.2, 1.2)),
    "acids_rate": Doubt(0.5, 0.6, 400.0, (-1.5, 1.5)),
    # All of the feed, and the culture that digests it.
    "strength": Doubt(0.08, 0.1, 30.0),
}
# A batch of one substrate varies by 14.5 % (JuliusFrontzek/ad_meal_prep_control), and lasts for weeks.
STREAM = Doubt(0.12, 0.145, 40.0)

# A new silo is a step. While the readings lean to one side, the strengths may move so many times faster.
LEAN_D, LEAN_FROM, HURRY, MOST_HURRY = 0.4, 2.0, 8.0, 60.0


def doubts(streams: list[str]) -> dict[str, Doubt]:
    return DOUBTS | {f"stream.{name}": STREAM for name in streams}


# What a step gives the filter, in this order, before each stream's gas, acids and carbohydrate.
GIVEN = (
    *("h", "drawn", "holder_d", "age", "drawn_since", "hour_angle"),
    *("fast_share", "slow_per_d", "acids_per_d"),
)
CHANNELS = ("level", "meter")
