"""Targets, limits and the controller's tuning."""

from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from edge.config.base import NonNegative, Positive, Section
from edge.signals import RequestedMode, Target

Methane = NonNegative | Literal["max"]


class ScheduleEntry(Section):
    at: AwareDatetime
    methane_nm3_d: Methane

    def target(self) -> Target:
        return Target(self.at.timestamp(), None if self.methane_nm3_d == "max" else self.methane_nm3_d)


class Control(Section):
    mode: RequestedMode = "advisory"
    design: Literal["guarded", "thesis"] = "guarded"
    integrator: Literal["implicit", "euler"] = "implicit"
    step_s: Annotated[Positive, Field(le=8640)] = 864.0
    methane_nm3_d: Methane | None = None  # before the schedule's first entry; if absent, hold what it makes
    schedule: tuple[ScheduleEntry, ...] = ()
    manual_dilution_per_d: NonNegative | None = None
    usual_dilution_per_d: Positive = 0.2
    stages: Annotated[int, Field(ge=2, le=400, strict=True)] = 20
    horizon_d: Annotated[Positive, Field(le=100)] = 2.0
    preview: bool = True
    move_weight: Positive = 1e-3


class Limits(Section):
    vfa_mmol_l: Positive = 15.0
    dilution_min_per_d: NonNegative = 0.02
    dilution_max_per_d: Positive = 0.8
    dilution_rate_per_d2: Positive = 2.0
    target_max_nm3_d: Positive | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.dilution_min_per_d >= self.dilution_max_per_d:
            raise ValueError("dilution_min_per_d must be less than dilution_max_per_d")
        return self


class Protect(Section):
    ph_min: Positive = 6.8
    methane_percent_min: NonNegative = 45.0
    temperature_min_c: float = 30.0
    temperature_max_c: float = 41.0
