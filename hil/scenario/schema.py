"""The keys of a scenario. Where a key has no default here, the plant's file in plants/ gives one."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, AwareDatetime, Field, field_validator, model_validator

from edge.config.base import ConfigPath, NonNegative, Number, Positive, Section
from edge.config.control import Methane
from edge.signals import DAY_S, RequestedMode
from hil.plant.presets import PRESETS
from hil.scenario.events import (
    Analysis,
    Event,
    FarmEvent,
    PumpEvent,
    Sensor,
    SensorFault,
    WildLab,
    known_parameter,
)
from hil.scenario.farm import Farm
from hil.scenario.life import LIFE_ANALYSES, Life

VERSION = 1
Dilution = Annotated[NonNegative, Field(le=10)]
Figure = Literal[
    "rmse_nm3_d",
    "mape_percent",
    "max_error_nm3_d",
    "min_ph",
    "peak_vfa_mmol_l",
    "final_vfa_mmol_l",
    "mean_methane_nm3_d",
    "oracle_percent",
    "vfa_error_percent",
    "band_coverage_percent",
    "band_width_percent",
    "over_limit_percent",
    "sour_advice_percent",
    "final_advice_percent",
    "flared_percent",
    "missed_percent",
    "min_holder_percent",
    "max_holder_percent",
]


def _each_once(names: tuple[str, ...]) -> tuple[str, ...]:
    if not names or len(set(names)) < len(names):
        raise ValueError("list at least one, and each only once")
    return names


class Plant(Section):
    preset: Literal["winery", "bsm2", "manure"]
    dilution_per_d: Annotated[Dilution, Field(gt=0)]  # the run starts from the steady state at this feed
    parameters: dict[str, NonNegative] = Field(default_factory=dict)
    step_s: Annotated[int, Field(ge=1, le=8640, strict=True)] | None = None  # of ADM1, if longer than a tick

    @field_validator("parameters")
    @classmethod
    def _possible(cls, parameters: dict[str, float]) -> dict[str, float]:
        for name, value in parameters.items():
            if known_parameter(name).startswith(("K_", "V_", "k_P", "kLa", "solids")) and value == 0:
                raise ValueError(f"{name} must be above zero")
        merged = PRESETS["bsm2"] | parameters
        if not 273.15 < merged["T_op"] < 353.15:
            raise ValueError("T_op is in kelvin, between 273.15 and 353.15")
        for group in ("aa", "ac", "h2"):
            if merged[f"pH_LL_{group}"] >= merged[f"pH_UL_{group}"]:
                raise ValueError(f"pH_LL_{group} must be less than pH_UL_{group}")
        return parameters

    def values(self) -> dict[str, float]:
        return PRESETS[self.preset] | self.parameters


class Pump(Section):
    min_per_d: Dilution
    max_per_d: Dilution
    local_per_d: Dilution | None = None  # the PLC's own feed; if absent, the feed at the start
    heartbeat_timeout_s: Positive = 1800.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_per_d >= self.max_per_d:
            raise ValueError("min_per_d must be less than max_per_d")
        return self


class Sensors(Section):
    fitted: Annotated[tuple[Sensor, ...], AfterValidator(_each_once)] = (
        "gas_nm3_d",
        "methane_percent",
        "ph",
        "temperature_c",
        "feed_m3_d",
    )
    feed_meter: Literal["mean", "momentary", "counter"] = "mean"  # a mean is that of the last tick
    gas_meter: Literal["momentary", "counter"] = "momentary"
    gas_rollover_nm3: Annotated[Number, Field(ge=1, le=4e7)] = 1000.0
    noise: bool = True
    gas_sd_nm3_d: NonNegative
    methane_sd_percent: NonNegative = 0.3  # in points
    ph_sd: NonNegative = 0.01
    temperature_sd_c: NonNegative = 0.0
    feed_sd_percent: NonNegative = 0.0  # of the reading
    vfa_sd_percent: NonNegative = 10.0  # of the reading


class Lab(Section):
    every_d: Annotated[Number, Field(ge=1e-5)] = 1.0
    delay_d: NonNegative = 1.0
    sd_percent: Annotated[NonNegative, Field(le=100)] = 5.0
    alkalinity_sd_percent: Annotated[NonNegative, Field(le=100)] | None = None  # if not the same
    analyses: Annotated[tuple[Analysis, ...], AfterValidator(_each_once)] = (
        "vfa_mmol_l",
        "alkalinity_mmol_l",
        "cod_g_l",
    )


class Operator(Section):
    delay_s: NonNegative = 7200.0  # from the alarm `pump_stuck` to the stop of the pump


class Target(Section):
    day: NonNegative
    methane_nm3_d: Methane


class Oracle(Section):
    every_d: Positive
    ahead_d: Positive


class Bound(Section):
    at_least: Number | None = None
    at_most: Number | None = None

    @model_validator(mode="after")
    def _given(self) -> Self:
        if self.at_least is None and self.at_most is None:
            raise ValueError("give at_least, at_most or both")
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise ValueError("at_least is above at_most, so no run can pass")
        return self


class Scenario(Section):
    name: str
    description: str = ""
    start: AwareDatetime = datetime(2026, 1, 1, tzinfo=UTC)
    days: Positive
    tick_s: Annotated[int, Field(ge=1, le=8640, strict=True)]
    seed: Annotated[int, Field(ge=0, strict=True)] = 1
    vfa_limit_mmol_l: Positive
    plant: Plant
    pump: Pump
    sensors: Sensors
    lab: Lab | None = None
    life: Life | None = None
    farm: Farm | None = None
    operator: Operator | None = None
    mode: RequestedMode = "auto"  # at the start
    targets: tuple[Target, ...]
    events: tuple[Event, ...] = ()
    oracle: Oracle
    config_file: ConfigPath | None = None  # the product's; if absent, the shipped one
    config: dict[str, Any] = Field(default_factory=dict)  # overrides of that file
    criteria: dict[Figure, Bound] = Field(default_factory=dict)

    @field_validator("targets")
    @classmethod
    def _from_the_start(cls, targets: tuple[Target, ...]) -> tuple[Target, ...]:
        if not targets or targets[0].day != 0 or any(a.day >= b.day for a, b in pairwise(targets)):
            raise ValueError("the first target must be at day 0, and each later than the one before")
        return targets

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not 0 < self.start.timestamp() < 2**32 - max(self.days, self.targets[-1].day) * DAY_S:
            raise ValueError(
                "start, days and targets must lie between 1970 and 2106, as the plant's clock does"
            )
        if self.ticks < self.ticks_per_step:
            raise ValueError("days must cover at least one tick of tick_s, and one step of plant.step_s")
        analyses = self.lab.analyses if self.lab else LIFE_ANALYSES if self.life and self.life.lab else ()
        for index, event in enumerate(self.events):
            if isinstance(event, SensorFault) and event.sensor not in self.sensors.fitted:
                raise ValueError(f"events[{index}]: {event.sensor} is not among sensors.fitted")
            if isinstance(event, WildLab) and event.analysis not in analyses:
                raise ValueError(f"events[{index}]: a wild lab value needs a [lab] that has {event.analysis}")
            if isinstance(event, FarmEvent) and not self.farm:
                raise ValueError(f'events[{index}]: {event.kind} needs a farm; begin with base = "farm"')
            if self.farm and isinstance(event, PumpEvent):
                raise ValueError(
                    f"events[{index}]: a farm has feeders in place of the pump; use blocked_feeder"
                )
            if self.farm and getattr(event, "stream", None) not in (None, *self.farm.feeds):
                raise ValueError(f"events[{index}].stream must be one of {', '.join(self.farm.feeds)}")
        if self.farm and (self.ticks_per_step > 1 or self.tick_s > 3600):
            raise ValueError("a farm doses each hour: remove plant.step_s, and keep tick_s at 3600 or less")
        return self

    @property
    def ticks(self) -> int:
        return round(self.days * DAY_S / self.tick_s)

    @property
    def ticks_per_step(self) -> int:
        """ADM1 moves, and a trace gets a row, once in so many ticks."""
        return max((self.plant.step_s or 0) // self.tick_s, 1)

    @property
    def start_s(self) -> int:
        return int(self.start.timestamp())

    def target_on(self, day: float) -> float:
        """In Nm³/d; infinite for as much as is safe."""
        asked = next(each for each in reversed(self.targets) if each.day <= day + 1e-9).methane_nm3_d
        return math.inf if asked == "max" else asked

    def changed(self, **changes: Any) -> Self:
        """A validated copy. Tables are merged; values and lists are replaced."""
        return self.model_validate(merged(self.model_dump(), changes))

    def with_events(self, *events: Mapping[str, Any]) -> Self:
        return self.changed(events=[*self.events, *events])


def merged(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(below)
    for key, value in above.items():
        both_tables = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if both_tables else value
    return result
