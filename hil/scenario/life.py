"""A plant's ordinary life: how much its feed, temperature, pump and sensors vary when nothing is wrong.

From day to day, BSM2's digester feed changes by a median of 7 % in COD, and the trucked waste of the
plant at Muscatine by 22 %. The levels here are this project's choice within that range.
"""

from typing import Annotated

from pydantic import Field

from edge.config.base import NonNegative, Positive, Section
from edge.config.feeds import Percent

LIFE_ANALYSES = ("vfa_mmol_l", "alkalinity_mmol_l")
Degrees = Annotated[NonNegative, Field(le=10)]


class Life(Section):
    """A swing (`_day`, `_year`) is the amplitude of a sine. Any other size is a standard deviation."""

    vary: bool = True  # the seed draws each level between half and twice, so that no filter fits them all
    strength_percent: Percent = 15.0
    parts_percent: Percent = 10.0  # each organic part of the feed, on its own
    alkalinity_percent: Percent = 6.0
    feed_memory_d: Positive = 2.0
    temperature_day_c: Degrees = 0.5
    temperature_year_c: Degrees = 1.5
    dosing_chance: Annotated[NonNegative, Field(le=1)] = 0.5  # that this plant's pump doses
    stops_per_year: Annotated[NonNegative, Field(le=3650)] = 12.0
    stop_s: Annotated[Positive, Field(ge=1)] = 14400.0
    gas_day_percent: Annotated[NonNegative, Field(le=25)] = 3.0
    gas_wander_percent: Percent = 3.0
    gas_memory_d: Positive = 0.5
    analyser_every_s: NonNegative = 7200.0
    ph_day: Annotated[NonNegative, Field(le=1)] = 0.02
    ph_drift_per_month: Annotated[NonNegative, Field(le=1)] = 0.05  # each month's calibration takes it back
    feed_meter_percent: Percent = 2.0
    lab: bool = True  # weekly and a day late, unless the scenario has a [lab] of its own
    lab_vfa_percent: Annotated[NonNegative, Field(le=25)] = 10.0
    lab_alkalinity_percent: Annotated[NonNegative, Field(le=25)] = 3.0
