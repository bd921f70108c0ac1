"""Targets, limits and the controller's tuning."""

from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from edge.config.base import NonNegative, Number, Period, Positive, Section
from edge.config.quantities import refuse_twice
from edge.signals import RequestedMode, Target

Methane = NonNegative | Literal["max"]
# A quantity in an operator's unit. `Config` converts it into the field above it, which alone is dumped.
_CONVERTED = Field(exclude=True)


class ScheduleEntry(Section):
    at: AwareDatetime
    methane_nm3_d: Methane

    def target(self) -> Target:
        return Target(self.at.timestamp(), None if self.methane_nm3_d == "max" else self.methane_nm3_d)


class Control(Section):
    mode: RequestedMode = "advisory"
    design: Literal["guarded", "thesis"] = "guarded"
    integrator: Literal["implicit", "euler"] = "implicit"
    step_s: Period = 864.0
    methane_nm3_d: Methane | None = None  # before the schedule's first entry; if absent, hold what it makes
    power_kw: Annotated[NonNegative | None, _CONVERTED] = None  # the same target, as the engine's power
    schedule: tuple[ScheduleEntry, ...] = ()
    manual_dilution_per_d: NonNegative | None = None
    manual_feed_m3_d: Annotated[NonNegative | None, _CONVERTED] = None
    manual_feed_t_d: Annotated[NonNegative | None, _CONVERTED] = None
    usual_dilution_per_d: Positive = 0.2
    usual_feed_m3_d: Annotated[Positive | None, _CONVERTED] = None
    usual_feed_t_d: Annotated[Positive | None, _CONVERTED] = None
    stages: Annotated[int, Field(ge=2, le=400, strict=True)] = 20
    horizon_d: Annotated[Positive, Field(le=100)] = 2.0
    preview: bool = True
    feed_tests: bool = True
    make_up: bool = True  # for methane that was missed, or made too much, in the last days
    move_weight: Positive = 1e-3

    @model_validator(mode="before")
    @classmethod
    def _each_once(cls, settings: object) -> object:
        refuse_twice("control", settings if isinstance(settings, dict) else ())
        return settings


class Limits(Section):
    vfa_mmol_l: Positive = 15.0
    vfa_mg_l: Annotated[Positive | None, _CONVERTED] = None
    fos_tac: Positive | None = None
    caution: Annotated[NonNegative, Field(le=5)] = 2.0  # the margin, in standard deviations of the estimate
    dilution_min_per_d: NonNegative = 0.02
    feed_min_m3_d: Annotated[NonNegative | None, _CONVERTED] = None
    feed_min_t_d: Annotated[NonNegative | None, _CONVERTED] = None
    dilution_max_per_d: Positive = 0.8
    feed_max_m3_d: Annotated[Positive | None, _CONVERTED] = None
    feed_max_t_d: Annotated[Positive | None, _CONVERTED] = None
    dilution_rate_per_d2: Positive = 2.0
    feed_rate_m3_d2: Annotated[Positive | None, _CONVERTED] = None
    feed_rate_t_d2: Annotated[Positive | None, _CONVERTED] = None
    target_max_nm3_d: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _each_once(cls, settings: object) -> object:
        refuse_twice("limits", settings if isinstance(settings, dict) else ())
        return settings

    @property
    def by_fos_tac(self) -> bool:
        """Whether FOS/TAC is the only limit given for the acids, so that `vfa_mmol_l` is derived from it."""
        return self.fos_tac is not None and not self.model_fields_set & {"vfa_mmol_l", "vfa_mg_l"}


class Protect(Section):
    enabled: bool = True
    ph_min: Annotated[Positive, Field(lt=14)] = 6.7
    ph_fall: Annotated[Positive, Field(le=14)] = 0.15  # from its usual level, on solids without a lab
    methane_percent_min: Annotated[NonNegative, Field(lt=100)] = 40.0
    methane_fall_percent: Annotated[Positive, Field(le=100)] = 8.0  # from its usual level, without pH
    yield_min_percent: Annotated[NonNegative, Field(lt=80)] = 35.0  # methane per feed, of its recent level
    temperature_min_c: Number = 28.0
    temperature_max_c: Number = 42.0
    clear_s: NonNegative = 21600.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.temperature_min_c + 2 >= self.temperature_max_c:
            raise ValueError("temperature_min_c must be more than 2 under temperature_max_c")
        return self
