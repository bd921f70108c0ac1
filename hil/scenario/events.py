"""What can go wrong in a scenario: with the digester, the pump, a sensor, the lab or the box."""

import difflib
import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from edge.config.base import NonNegative, Number, Positive, Section
from edge.signals import DAY_S, RequestedMode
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


class Moment(Section):
    day: NonNegative

    def describe(self) -> str:
        details = self.model_dump(exclude={"day"}, exclude_defaults=True)
        names = [
            details.pop(key) for key in ("name", "stream", "sensor", "analysis", "mode") if key in details
        ]
        what = " ".join([details.pop("kind").replace("_", " "), *names])
        end = f" to {details.pop('until_day'):.4g}" if "until_day" in details else ""
        told = (
            f"{key} {str(value).lower() if isinstance(value, bool) else f'{value:.5g}'}"
            for key, value in details.items()
        )
        return ", ".join([f"day {self.day:.4g}{end}: {what}", *told])


class Spell(Moment):
    """From `day` on, to `until_day` or else for good."""

    until_day: Positive | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.until_day is not None and self.until_day <= self.day:
            raise ValueError("until_day must be later than day")
        return self

    def active(self, day: float) -> bool:
        return self.day <= day and (self.until_day is None or day < self.until_day)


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


class Alkali(Spell):
    """Caustic soda is dosed into the tank whenever its pH is under `ph`."""

    kind: Literal["alkali"]
    ph: Annotated[Number, Field(ge=4, le=10)]
    mmol_l_per_d: Annotated[Positive, Field(le=1000)] = 100.0


class Reseed(Moment):
    """This share of the tank is replaced by sludge as it was at the start."""

    kind: Literal["reseed"]
    share: Share = 1.0


class WeakPump(Scaling):
    kind: Literal["weak_pump"]


class StuckPump(Spell):
    kind: Literal["stuck_pump"]
    dilution_per_d: Annotated[NonNegative, Field(le=10)] | None = None  # if absent, where it was
    running: bool = False  # a pump that doses stays on, at the flow of a dose


class FeedStop(Spell):
    kind: Literal["feed_stop"]


class PulsedFeed(Spell):
    """The same volume, as a dose at the start of each period. The PLC sets its flow, or else its length."""

    kind: Literal["pulsed_feed"]
    period_s: Positive
    duty: Annotated[Share, Field(ge=0.001)] | None = None  # the share of the period for which the pump runs
    flow_per_d: Annotated[Positive, Field(le=1000)] | None = None  # of a pump with one speed
    offset_s: NonNegative = 0.0  # when the first period begins

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.duty is None) == (self.flow_per_d is None):
            raise ValueError("give either duty, for doses of one length, or flow_per_d, for one flow")
        return self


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


class Fixed(SensorFault):
    """It reads this, even outside its range, as a transmitter that has failed does."""

    kind: Literal["fixed"]
    value: Annotated[Number, Field(ge=-1e30, le=1e30)]
    chance: Share = 1.0


class Calibration(SensorFault):
    """At each interval the sensor is given zero gas or a buffer, and reads that."""

    kind: Literal["calibration"]
    every_s: Positive
    for_s: Positive
    value: Annotated[Number, Field(ge=-1e30, le=1e30)] = 0.0
    flagged: bool = True  # it says so, by a status bit

    def under_way(self, day: float) -> bool:
        return round((day - self.day) * DAY_S, 3) % self.every_s < self.for_s


class WildLab(Spell):
    """Spoils the first sample drawn from `day` on, or all up to `until_day`."""

    kind: Literal["wild_lab"]
    factor: Factor
    analysis: Analysis = "vfa_mmol_l"


class ModeCommand(Moment):
    kind: Literal["mode"]
    mode: RequestedMode
    dilution_per_d: Annotated[NonNegative, Field(le=10)] | None = None

    @model_validator(mode="after")
    def _manual(self) -> Self:
        if self.dilution_per_d is not None and self.mode != "manual":
            raise ValueError("dilution_per_d goes with manual mode only")
        return self


class Restart(Moment):
    kind: Literal["restart"]
    off_s: NonNegative = 0.0
    power_cut: bool = False  # the service has no time to save its state


class LinkLoss(Spell):
    """The box runs on, but can neither read from the PLC nor write to it."""

    kind: Literal["link_loss"]


class EngineTrip(Spell):
    kind: Literal["engine_trip"]


class BlockedFeeder(Spell):
    kind: Literal["blocked_feeder"]
    stream: str


class NewSilo(Scaling):
    """One stream's degradable organics change by the factor."""

    kind: Literal["new_silo"]
    stream: str


class LevelFault(Spell):
    """The holder's sensor reads this, or else stays where it was."""

    kind: Literal["level_fault"]
    value: Annotated[Number, Field(ge=-1e6, le=1e6)] | None = None


class News(Spell):
    """digesterd is told `notice_d` before it begins, or never."""

    until_day: Positive
    notice_d: NonNegative | None = None

    @property
    def told_on(self) -> float:
        return self.day - (self.notice_d or 0.0)

    def times(self, start_s: int) -> tuple[float, float]:
        return float(round(start_s + self.day * DAY_S)), float(round(start_s + self.until_day * DAY_S))


class TimetableChange(News):
    kind: Literal["timetable"]
    kw: NonNegative


class Delivery(News):
    """Feed that must be taken. The PLC adds it to a stream that has no setpoint."""

    kind: Literal["delivery"]
    stream: str
    amount_m3: Positive

    @property
    def flow_m3_d(self) -> float:
        return self.amount_m3 / (self.until_day - self.day)


FarmEvent = EngineTrip | BlockedFeeder | NewSilo | LevelFault | TimetableChange | Delivery
PlantEvent = Parameter | Feedstock | Temperature
PumpEvent = WeakPump | StuckPump | FeedStop | PulsedFeed
SensorEvent = Drift | Bias | Spikes | Dropout | Dead | Fixed | Calibration
BoxEvent = ModeCommand | Restart | LinkLoss
Event = Annotated[
    PlantEvent | Alkali | Reseed | PumpEvent | SensorEvent | WildLab | BoxEvent | FarmEvent,
    Field(discriminator="kind"),
]
