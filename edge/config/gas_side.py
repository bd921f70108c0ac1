"""The gas holder, the engine, and how the gas answers a dose."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from edge import week
from edge.config.base import NonNegative, Positive, Section
from edge.config.feeds import Hours, Percent
from edge.signals import KWH_PER_NM3

Size = Annotated[Positive, Field(ge=1e-4, le=1e7)]


class Holder(Section):
    volume_nm3: Size  # the dry gas that it holds between empty and full
    low_percent: Percent = 5.0  # the plan keeps the level between these two, with a margin
    high_percent: Percent = 95.0
    blind_percent: Annotated[NonNegative, Field(le=30)] = 5.0  # the sensor sees nothing this near either end
    sd_percent: Annotated[Positive, Field(le=20)] = 2.0  # the noise of one reading, in points
    flare_nm3_h: Size | None = None  # what the flare burns while it is on, where no meter tells

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low_percent + 10 > self.high_percent:
            raise ValueError("low_percent must be at least 10 under high_percent")
        return self


class Engine(Section):
    power_kw: Size  # electrical, at full load
    efficiency_percent: Annotated[Positive, Field(ge=10, le=100)] = 38.0  # electrical
    timetable: Hours = ()  # weekly, in local time; without it, the engine burns the methane of the target

    @property
    def methane_nm3_d_per_kw(self) -> float:
        return 24 / (KWH_PER_NM3 * self.efficiency_percent / 100)

    @model_validator(mode="after")
    def _within_its_power(self) -> Self:
        if any((shift.kw or 0.0) > self.power_kw for shift in week.shifts_of(self.timetable)):
            raise ValueError(f"the timetable asks for more than power_kw ({self.power_kw:g}): lower it")
        return self


class Response(Section):
    """Where the gas filter starts. It learns them all, and `calibrate` stores what it has learned."""

    fast_percent: Percent = 20.0  # of the carbohydrate, the part that is hydrolysed within hours
    slow_per_d: Annotated[Positive, Field(ge=0.02, le=2)] = 0.25  # the rate for all other solids
    acids_per_d: Annotated[Positive, Field(ge=0.3, le=50)] = 4.0  # that at which acids turn into gas
    holder_gain: Annotated[Positive, Field(ge=0.3, le=3)] = 1.0  # how far the level moves, over the stated
    yields: dict[str, Annotated[Positive, Field(ge=0.05, le=20)]] = Field(default_factory=dict)  # by stream
