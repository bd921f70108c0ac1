"""The validated configuration."""

import math
from collections.abc import Sequence
from datetime import tzinfo
from pathlib import Path
from typing import Annotated, Self, cast

from pydantic import Field, field_validator, model_validator

from edge import signals, units, week
from edge.config import quantities
from edge.config.base import UNIT_ID, Positive, Section
from edge.config.calibration import load_calibration
from edge.config.control import Control, Limits, Protect
from edge.config.estimator import Estimator, Sensors
from edge.config.feeds import Feed, Ration, check_ration, stated_strengths
from edge.config.fieldbus import FieldbusSettings
from edge.config.gas_meter import to_normalise
from edge.config.gas_side import Engine, Holder, Response
from edge.config.history import History
from edge.config.loading import apply_overrides, find_config, read_settings, validate
from edge.config.model import Model
from edge.config.monitor import Monitor
from edge.config.observers import Companion
from edge.config.points import GAS_CONDITIONS, GAS_POINTS, Point, role_of, unit_conversion
from edge.config.quantities import SYMBOLS, FeedUnit, Quantity, VfaUnit, figure
from edge.config.service import Clock, Mqtt, Storage
from edge.signals import ACID_MG_PER_MMOL, NM3_PER_KMOL

SOME_SOLIDS = 0.15  # of the feed's organics
StreamName = Annotated[str, Field(pattern=r"^[\w-]+$", max_length=40)]  # as a history's columns take it
MOST_STREAMS = 8


class Unit(Section):
    id: Annotated[str, Field(pattern=f"^{UNIT_ID}$", coerce_numbers_to_str=True)]
    volume_m3: Positive
    feed_density_t_m3: Positive = 1.0
    timezone: str | None = None  # of the timetable and the feeding hours; else history.timezone, or UTC

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            week.zone_of(name)
        return name

    @property
    def to_nm3_d(self) -> float:
        """From a model's gas flow, in mmol per litre of digester and day."""
        return self.volume_m3 * NM3_PER_KMOL / 1000


class Config(FieldbusSettings):
    unit: Unit
    clock: Clock = Clock()
    control: Control = Control()
    limits: Limits = Limits()
    protect: Protect = Protect()
    model: Model = Model()
    sensors: Sensors = Sensors()
    estimator: Estimator = Estimator()
    feeds: Annotated[dict[StreamName, Feed], Field(max_length=MOST_STREAMS)] = Field(default_factory=dict)
    ration: Ration = Ration()
    holder: Holder | None = None
    engine: Engine | None = None
    response: Response = Response()
    companions: dict[str, Companion] = Field(default_factory=dict)
    mqtt: Mqtt = Mqtt()
    storage: Storage = Storage()
    history: History = History()
    monitor: Monitor = Monitor()

    @property
    def step_s(self) -> float:
        """The control step as it runs: a whole number of polls."""
        return self.clock.poll_s * max(1, round(self.control.step_s / self.clock.poll_s))

    @property
    def controlled(self) -> list[str]:
        """The streams that have a setpoint of their own. With none, the whole feed has one."""
        return [name for name, feed in self.feeds.items() if feed.controlled]

    @property
    def timezone(self) -> str | None:
        return self.unit.timezone or self.history.timezone

    @property
    def zone(self) -> tzinfo:
        return week.zone_of(self.timezone or "UTC")

    def mix_strength(self, shares: Sequence[float]) -> float:
        """The stated strength of a feed in which the streams have these shares; 1 if they are not known."""
        return (
            sum(share * feed.strength for share, feed in zip(shares, self.feeds.values(), strict=False))
            or 1.0
        )

    @property
    def feed_unit(self) -> FeedUnit:
        """The operator's unit of feed: that of the first feed which is given by volume or weight."""
        for table, keys in quantities.FEEDS:
            section = getattr(self, table)
            for unit in ("t_d", "m3_d"):
                if getattr(section, keys[unit]) is not None:
                    return cast(FeedUnit, unit)
        return "per_d"

    @property
    def vfa_unit(self) -> VfaUnit:
        """A titrator that gives FOS/TAC gives the acids in mg/L."""
        return "mg_l" if self.limits.by_fos_tac or self.limits.vfa_mg_l else "mmol_l"

    @property
    def usual_alkalinity_mmol_l(self) -> float:
        """The model's total alkalinity at the usual feed."""
        return quantities.usual_alkalinity_mmol_l(self.model.parameters, self.control.usual_dilution_per_d)

    def to_core(self, name: str, point: Point) -> units.Conversion:
        """From a register's number to the core's unit: scale and offset, unit, and a gas's stated state."""
        unit = unit_conversion(name, point.unit, self.unit.volume_m3, self.unit.feed_density_t_m3)
        if unit.gauge:
            air_bar = self.gas_meter.air_pressure_bar
            assumed = f"the air's pressure taken as {units.NORMAL_BAR} bar"
            unit = unit._replace(offset=air_bar or unit.offset, assumption=None if air_bar else assumed)
        elif unit.by_weight and "feed_density_t_m3" in self.unit.model_fields_set:
            unit = unit._replace(assumption=None)
        elif name in GAS_POINTS and not unit.normal and to_normalise(self.gas_meter, wiring := self.wiring()):
            share = None if wiring.keys() & GAS_CONDITIONS else self.gas_meter.stated_share
            unit = unit._replace(scale=unit.scale * (share or 1.0), assumption=None)
        return unit._replace(scale=point.scale * unit.scale, offset=unit.apply(point.offset))

    def wraps_at(self, counter: str) -> float | None:
        """The total, as `to_core` gives it, at which this wired counter starts again."""
        point = self.wiring()[counter]
        return point.wraps_at and point.wraps_at * self.to_core(counter, point).scale

    def rollovers(self) -> dict[str, float]:
        """For each wired counter that starts again, the total at which it does, in the core's unit.

        Gas that is normalised as measured is summed by the fieldbus, in a total that does not roll over.
        """
        counters = {name for name in self.wiring() if role_of(name) in signals.COUNTERS}
        counters -= set(self.normalised_as_measured())
        return {name: total for name in sorted(counters) if (total := self.wraps_at(name))}

    @property
    def acids_hidden(self) -> bool:
        """Where the feed has solids, hydrolysis blurs the gas's answer and ammonia buffers the pH."""
        return self.model.parameters.fp >= SOME_SOLIDS

    def per_core_unit(self, unit: str) -> float:
        """How much of this unit makes a dilution rate of 1 /d, or 1 mmol/L of VFA."""
        volume_m3 = self.unit.volume_m3
        factors = {"m3_d": volume_m3, "t_d": volume_m3 * self.unit.feed_density_t_m3}
        return (factors | {"per_d": 1.0, "mmol_l": 1.0, "mg_l": ACID_MG_PER_MMOL})[unit]

    def say_feed(self, dilution_per_d: float, unit: FeedUnit | None = None) -> str:
        """Such as "20 m³/d": in `unit`, or else in that of the configuration."""
        return self._say(dilution_per_d, unit or self.feed_unit)

    def say_vfa(self, mmol_l: float, unit: VfaUnit | None = None) -> str:
        """Such as "900 mg/L": in `unit`, or else in that of the configuration."""
        return self._say(mmol_l, unit or self.vfa_unit)

    def say_setting(self, core_key: str) -> str:
        """Such as "limits.feed_max_m3_d (80)" for "dilution_max_per_d": key and value as given."""
        quantity = next(each for each in quantities.QUANTITIES if each.core_key == core_key)
        section = getattr(self, quantity.table)
        derived = quantity is quantities.VFA_LIMIT and self.limits.by_fos_tac
        key = "fos_tac" if derived else quantity.keys[self.unit_given(quantity)]
        given = derived or key in section.model_fields_set
        if not given and quantity in quantities.FEEDS:
            value = getattr(section, core_key) * self.per_core_unit(self.feed_unit)
            return f"{quantity.table}.{quantity.keys[self.feed_unit]} ({value:g} by default)"
        return f"{quantity.table}.{key} ({getattr(section, key):g}{' by default' * (not given)})"

    def unit_given(self, quantity: Quantity) -> str:
        return quantity.unit(getattr(self, quantity.table))

    def _say(self, value: float, unit: str) -> str:
        return f"{figure(value * self.per_core_unit(unit))} {SYMBOLS[unit]}"

    def _derive(self, quantity: Quantity, value: float) -> None:
        """Fill in the core's field of a frozen section, which does not count as given."""
        section = getattr(self, quantity.table).model_copy()
        vars(section)[quantity.core_key] = value
        vars(self)[quantity.table] = section

    @model_validator(mode="after")
    def _in_core_units(self) -> Self:
        for quantity in quantities.QUANTITIES:
            unit = self.unit_given(quantity)
            if (key := quantity.keys[unit]) != quantity.core_key:
                given, factor = getattr(getattr(self, quantity.table), key), self.per_core_unit(unit)
                if not factor or (given and not 0 < given / factor < math.inf):
                    raise ValueError(f"{quantity.table}.{key} ({given:g}) is out of all proportion to [unit]")
                self._derive(quantity, given / factor)
        if self.limits.fos_tac and self.limits.by_fos_tac:
            vfa_mmol_l = quantities.vfa_at_fos_tac(self.limits.fos_tac, self.usual_alkalinity_mmol_l)
            self._derive(quantities.VFA_LIMIT, vfa_mmol_l)
        return self

    @model_validator(mode="after")
    def _strengths_from_substrates(self) -> Self:
        feeds = dict(self.feeds)
        for name, strength in stated_strengths(feeds, self.unit.feed_density_t_m3).items():
            if "strength" not in feeds[name].model_fields_set:
                feeds[name] = feeds[name].model_copy()
                vars(feeds[name])["strength"] = strength
        vars(self)["feeds"] = feeds
        return self

    @model_validator(mode="after")
    def _target_from_power(self) -> Self:
        if (power_kw := self.control.power_kw) is not None:
            if self.engine is None:
                raise ValueError("control.power_kw needs [engine], with its power_kw and efficiency_percent")
            if "methane_nm3_d" in self.control.model_fields_set:
                raise ValueError("control.power_kw and control.methane_nm3_d are the same target: keep one")
            control = vars(self)["control"] = self.control.model_copy()
            vars(control)["methane_nm3_d"] = power_kw * self.engine.methane_nm3_d_per_kw
        return self

    @model_validator(mode="after")
    def _a_farm_that_can_be_planned(self) -> Self:
        if self.engine and self.engine.timetable and not (self.holder and self.controlled):
            raise ValueError(
                "engine.timetable needs a [holder], and a stream with controlled = true under [feeds.NAME]. "
                "Add them, or give the engine's mean power as control.power_kw"
            )
        if not self.controlled:
            if self.ration.model_fields_set and self.ration != Ration():
                raise ValueError(
                    "[ration] bounds controlled streams: set controlled = true on one, or remove it"
                )
            return self
        check_ration(self.feeds, self.ration, self.unit.feed_density_t_m3, self.step_s)
        if (self.control.design, self.estimator.driver) != ("guarded", "ekf"):
            raise ValueError(
                'controlled streams need control.design = "guarded" and estimator.driver = "ekf"'
            )
        try:
            week.zone_of(self.timezone or "UTC")
        except ValueError as error:
            raise ValueError(f"history.timezone: {error}") from None
        return self

    @model_validator(mode="after")
    def _points_have_streams(self) -> Self:
        for name in self.wiring():
            role, dot, stream = name.partition(".")
            if dot and stream not in self.feeds:
                others = f", or name one of {', '.join(self.feeds)}" * bool(self.feeds)
                raise ValueError(
                    f"points.{name} meters a stream that is not configured: add [feeds.{stream}]{others}. "
                    f"The whole feed's point is {role}"
                )
        return self

    @model_validator(mode="after")
    def _feeds_within_limits(self) -> Self:
        low, high = self.limits.dilution_min_per_d, self.limits.dilution_max_per_d
        least, most = self.say_setting("dilution_min_per_d"), self.say_setting("dilution_max_per_d")
        if low >= high:
            raise ValueError(f"{least} must be less than {most}")
        for quantity, stop in ((quantities.USUAL_FEED, ""), (quantities.MANUAL_FEED, ", or be 0")):
            value = getattr(self.control, quantity.core_key)
            if not value or low <= value <= high:
                continue
            # A feed that equals a limit in another unit may miss it by the last bit.
            nearest = min(max(value, low), high)
            if not math.isclose(value, nearest):
                given = self.say_setting(quantity.core_key)
                raise ValueError(f"{given} must lie between {least} and {most}{stop}")
            self._derive(quantity, nearest)
        return self


def load_config(path: Path | None = None, overrides: Sequence[str] = ()) -> Config:
    """Read the file, apply any calibration file and `key=value` overrides, and validate the whole."""
    path = find_config(path)
    settings = read_settings(path, overrides)
    config = validate(Config, settings, path)
    if config.model.file is None:
        return config
    load_calibration(config.model.file).apply(settings, config)
    # A value that was named for this run outranks the calibration. A whole table would wipe it out.
    apply_overrides(settings, overrides, whole_tables=False)
    return validate(Config, settings, path)
