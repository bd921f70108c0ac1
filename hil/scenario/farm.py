"""The keys of a farm plant: its substrates, gas holder, engine and flare."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from edge import week
from edge.config import MOST_STREAMS, StreamName
from edge.config.base import NonNegative, Positive, Section
from edge.config.feeds import Hours, Percent
from edge.config.substrates import SubstrateName
from edge.signals import KWH_PER_NM3
from hil.plant.substrates import influent, steady_influent

PART_LOAD_LOSS = 0.15  # of the efficiency, at no load
Factor = Annotated[Positive, Field(ge=0.2, le=5)]


class FarmFeed(Section):
    substrate: SubstrateName
    parts: NonNegative  # of the usual ration, which is plant.dilution_per_d in all
    controlled: bool = True
    hours: Hours = ()
    batch: Factor = 1.0  # its true methane, over the catalogue's
    meter_gain: Factor = 1.0
    settings: dict[str, Any] = Field(default_factory=dict)  # more keys for digesterd's [feeds.NAME]


class Farm(Section):
    feeds: Annotated[dict[StreamName, FarmFeed], Field(min_length=1, max_length=MOST_STREAMS)]
    fast_percent: Percent  # of the carbohydrate, the part that is hydrolysed at 2.5 a day
    wander_percent: Annotated[NonNegative, Field(le=30)] = 5.0  # of each stream's strength, over days
    dose_sd_percent: Annotated[NonNegative, Field(le=20)] = 3.0  # of a dose, and again of its measurement

    holder_nm3: Positive
    start_percent: Percent = 45.0
    level_sd_percent: Annotated[NonNegative, Field(le=20)] = 2.0  # in points
    blind_percent: Annotated[NonNegative, Field(le=30)] = 5.0
    sun_percent: Annotated[NonNegative, Field(le=20)] = 3.0  # how far a clear noon lifts the sensor
    sun_c: Annotated[NonNegative, Field(le=40)] = 12.0  # and how far it warms the gas, which then swells

    engine_kw: Positive
    efficiency_percent: Annotated[Positive, Field(ge=10, le=100)] = 38.0
    timetable: Annotated[Hours, Field(min_length=1)]
    timezone: str = "UTC"
    flare_nm3_h: Positive

    # What digesterd is told, over the truth.
    stated_holder: Factor = 1.0
    stated_efficiency: Factor = 1.0
    stated_flare: Factor = 1.0
    settle_d: NonNegative = 0.0  # the days at the start that the farm's own figures leave out

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        week.zone_of(name)
        return name

    @model_validator(mode="after")
    def _fed(self) -> Self:
        if not any(each.parts and each.controlled for each in self.feeds.values()):
            raise ValueError("at least one of its feeds must be controlled, and have parts above 0")
        return self

    def shares(self) -> dict[str, float]:
        total = sum(each.parts for each in self.feeds.values())
        return {name: each.parts / total for name, each in self.feeds.items()}

    def usual_influent(self) -> dict[str, float]:
        shares, fast_share = self.shares(), self.fast_percent / 100
        return steady_influent(
            [
                (influent(each.substrate, fast_share), shares[name], each.batch)
                for name, each in self.feeds.items()
            ]
        )

    def methane_nm3_d(self, kw: float) -> float:
        """What the engine burns at this power."""
        efficiency = self.efficiency_percent / 100 * (1 - PART_LOAD_LOSS * (1 - kw / self.engine_kw))
        return 24 * kw / (efficiency * KWH_PER_NM3)
