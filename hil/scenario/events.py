"""What can go wrong in a scenario: with the digester, the pump, a sensor or the lab."""

import difflib
import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from edge.config.base import NonNegative, Number, Positive, Section
from hil.plant.presets import PARAMETERS

# In the order of the default register map.
Sensor = Literal["gas_nm3_d", "methane_percent", "ph", "temperature_c", "feed_m3_d", "vfa_mmol_l"]
Analysis = Literal["vfa_mmol_l", "alkalinity_mmol_l", "cod_g_l"]
Share = Annotated[Positive, Field(le=1)]
Factor = Annotated[NonNegative, Field(le=1000)]


def known_parameter(name: str) -> str:
    if name not in PARAMETERS:
        close = difflib.get_close_matches(name, PARAMETERS, n=1)
        cure = f"did you mean {close[0]}?" if close else "hil/plant/presets.py lists them"
        raise ValueError(f"ADM1 has no parameter {name}; {cure}")
    return name


class Spell(Section):
    """From `day` on, to `until_day` or else for good."""

    day: NonNegative
    until_day: Positive | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.until_day is not None and self.until_day <= self.day:
            raise ValueError("until_day must be later than day")
        return self

    def active(self, day: float) -> bool:
        return self.day <= day and (self.until_day is None or day < self.until_day)

    def describe(self) -> str:
        details = self.model_dump(exclude={"day", "until_day"}, exclude_defaults=True)
        names = [details.pop(key) for key in ("name", "sensor", "analysis") if key in details]
        what = " ".join([details.pop("kind").replace("_", " "), *names])
        end = "" if self.until_day is None else f" to {self.until_day:.4g}"
        return f"day {self.day:.4g}{end}: {what}" + "".join(f", {k} {v:.5g}" for k, v in details.items())


class Gradual(Spell):
    ramp_d: NonNegative = 0.0  # to come, and again to go
    period_d: Positive | None = None  # makes it swing, as a sine

    def weight(self, day: float) -> float:
        """How much of the change is in force."""
        if self.ramp_d:
            rise = min(max((day - self.day) / self.ramp_d, 0), 1)
            fall = 0 if self.until_day is None else min(max((day - self.until_day) / self.ramp_d, 0), 1)
            weight = rise - fall
        else:
            weight = self.active(day)
        return weight * math.sin(math.tau * (day - self.day) / self.period_d) if self.period_d else weight


class Scaling(Gradual):
    factor: Factor

    def factor_on(self, day: float) -> float:
        return max(1 + (self.factor - 1) * self.weight(day), 0)


class Parameter(Scaling):
    kind: Literal["parameter"]
    name: Annotated[str, AfterValidator(known_parameter)]


class Feedstock(Scaling):
    """Strength scales every degradable organic in the feed, and alkalinity its cations."""

    kind: Literal["strength", "alkalinity"]


class Temperature(Gradual):
    kind: Literal["temperature"]
    change_c: Annotated[Number, Field(ge=-30, le=30)]


class WeakPump(Scaling):
    kind: Literal["weak_pump"]


class StuckPump(Spell):
    kind: Literal["stuck_pump"]
    dilution_per_d: Annotated[NonNegative, Field(le=10)] | None = None  # if absent, where it was


class PulsedFeed(Spell):
    """The same volume, given in the first `duty` of each period."""

    kind: Literal["pulsed_feed"]
    period_s: Positive
    duty: Annotated[Share, Field(ge=0.001)]


class SensorFault(Spell):
    sensor: Sensor


class Drift(SensorFault):
    kind: Literal["drift"]
    per_d: Number


class Bias(SensorFault):
    kind: Literal["bias"]
    offset: Number = 0.0
    factor: Factor = 1.0


class Spikes(SensorFault):
    kind: Literal["spikes"]
    size: Positive  # up or down, in the sensor's unit
    chance: Share = 0.01  # for each sample


class Dropout(SensorFault):
    kind: Literal["dropout"]
    chance: Share = 1.0


class Dead(SensorFault):
    kind: Literal["frozen", "zero"]


class WildLab(Spell):
    """Spoils the first sample drawn from `day` on, or all up to `until_day`."""

    kind: Literal["wild_lab"]
    factor: Factor
    analysis: Analysis = "vfa_mmol_l"


PlantEvent = Parameter | Feedstock | Temperature
PumpEvent = WeakPump | StuckPump | PulsedFeed
SensorEvent = Drift | Bias | Spikes | Dropout | Dead
Event = Annotated[PlantEvent | PumpEvent | SensorEvent | WildLab, Field(discriminator="kind")]
