"""A Modbus point: where its number is, what the number means, and when not to believe it."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt, field_validator, model_validator

from edge import signals, units
from edge.config.base import NonNegative, Number, Positive, Section

PLANT_TIME = "plant_time"
SETPOINT = "setpoint"
READBACK = "setpoint_readback"
HEARTBEAT = "heartbeat"
CLOCK_ACK = "clock_ack"
GAS_TEMPERATURE = "gas_temperature_c"
GAS_PRESSURE = "gas_pressure_bar"
GAS_HUMIDITY = "gas_humidity_percent"

WRITTEN = (SETPOINT, HEARTBEAT, CLOCK_ACK)
FOR_THE_CORE = (*signals.SENSORS, *signals.COUNTERS, *signals.GAS_SIDE)
GAS_POINTS = (signals.GAS, signals.GAS_TOTAL)
# The state of the gas in its meter, and the values that can be true.
GAS_CONDITIONS = {GAS_TEMPERATURE: (-30.0, 80.0), GAS_PRESSURE: (0.5, 20.0), GAS_HUMIDITY: (0.0, 105.0)}
MEASURED = (*FOR_THE_CORE, *GAS_CONDITIONS)
POINT_NAMES = (*MEASURED, PLANT_TIME, READBACK, *WRITTEN)
FEED_POINTS = (signals.FEED, signals.FEED_TOTAL)  # with a dot and a stream's name, they meter that stream
BY_STREAM = (*FEED_POINTS, SETPOINT, READBACK)

Table = Literal["input", "holding"]
AnyTable = Literal["input", "holding", "coil", "discrete"]
BIT_TABLES = ("coil", "discrete")
_LONG_ORDERS = {"ABCDEFGH": "ABCD", "GHEFCDAB": "CDAB", "BADCFEHG": "BADC", "HGFEDCBA": "DCBA"}
# A is the most significant byte; the letters are in the order of the wire.
Order = Annotated[
    Literal["ABCD", "CDAB", "BADC", "DCBA"],
    BeforeValidator(lambda text: _LONG_ORDERS.get(str(text).upper(), str(text).upper())),
]
BYTE_SWAPS = ("BADC", "DCBA")
Address = Annotated[int, Field(ge=0, strict=True)]
Bit = Annotated[int, Field(ge=0, le=15, strict=True)]  # 0 is the least significant
_FLOAT32_MAX = 3.4028235e38


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _whole(code: float) -> float:
    return int(code) if isinstance(code, float) and code.is_integer() and abs(code) < 2**64 else code


# A whole number stays one, since a float would drop the last digits of a 64-bit code.
_Code = Annotated[StrictInt | Number, AfterValidator(_whole)]

States = Annotated[tuple[Annotated[StrictInt, Field(ge=0, le=65535)], ...], BeforeValidator(_as_list)]


def _check_bit(table: AnyTable, bit: int | None, when: tuple[int, ...]) -> None:
    if bit is not None and table in BIT_TABLES:
        raise ValueError(f'table = "{table}" holds single bits: remove `bit`')
    if (bit is not None or table in BIT_TABLES) and when not in ((), (0,), (1,)):
        raise ValueError("a bit is 0 or 1: give one of the two as `when`")


class Place(Section):
    """One register or bit of a device, or several in a row."""

    table: AnyTable
    address: Address

    @property
    def count(self) -> int:
        return 1

    @property
    def end(self) -> int:
        return self.address + self.count

    @model_validator(mode="after")
    def _addressable(self) -> Self:
        if self.end > 65536:
            raise ValueError(numbering_hint(self.address) or "the last register is at address 65535")
        return self


class Register(Place):
    """Where a number is, and how it is coded."""

    table: Table
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "int64", "uint64", "float64"]
    order: Order | None = None  # if absent, the device's

    @property
    def count(self) -> int:
        return int(self.type[-2:]) // 16

    @property
    def is_float(self) -> bool:
        return self.type.startswith("float")

    @property
    def span(self) -> int:
        """How many patterns of bits the type has."""
        return 1 << 16 * self.count


class Flag(Place):
    """A device's word on the state of a sensor: a coil, a discrete input, a register or one of its bits."""

    device: str | None = None  # if absent, the point's
    bit: Bit | None = None
    when: States = ()  # the values that raise the flag; if absent, all but 0

    @model_validator(mode="after")
    def _can_change(self) -> Self:
        _check_bit(self.table, self.bit, self.when)
        return self


Flags = Annotated[tuple[Flag, ...], BeforeValidator(_as_list)]


class Point(Register):
    """Its value in `unit` is the register's number times `scale`, plus `offset`."""

    table: AnyTable  # type: ignore[assignment]  # `check_role` keeps the tables of bits to an on/off signal
    device: str | None = None  # if absent, the only device, or else `plc`
    bit: Bit | None = None  # these two are for an on/off signal, as in a flag
    when: States = ()
    scale: Number = 1.0
    offset: Number = 0.0
    unit: str | None = None
    # These four are numbers as the register holds them, before scaling.
    missing: Annotated[tuple[_Code, ...], BeforeValidator(_as_list)] = ()  # the codes for "not available"
    valid: tuple[Number, Number] | None = None
    namur: tuple[Number, Number] | None = None  # at 4 mA and at 20 mA
    rollover: Positive | None = None  # the number that a counter shows as 0
    service: Flags = ()
    fault: Flags = ()
    settle_s: Annotated[NonNegative, Field(le=signals.DAY_S)] = 0.0  # after a flag has dropped

    @property
    def is_bit(self) -> bool:
        return self.bit is not None or self.table in BIT_TABLES

    @property
    def flags(self) -> dict[str, Flag]:
        """By their keys, such as `service` or `fault[1]`."""
        kinds = (("service", self.service), ("fault", self.fault))
        return {
            kind + f"[{index}]" * (len(flags) > 1): flag
            for kind, flags in kinds
            for index, flag in enumerate(flags)
        }

    @property
    def devices(self) -> list[str]:
        """Its own and those of its flags, once the wiring has filled them in."""
        return [str(self.device), *(str(flag.device) for flag in self.flags.values())]

    @property
    def wraps_at(self) -> float | None:
        """As a counter: the register's number at which it starts again. A float has none of its own."""
        return self.rollover or (None if self.is_float else self.span)

    @model_validator(mode="before")
    @classmethod
    def _a_bit_needs_no_type(cls, keys: Any) -> Any:
        is_bit = isinstance(keys, dict) and ("bit" in keys or keys.get("table") in BIT_TABLES)
        return {"type": "uint16"} | keys if is_bit else keys

    @field_validator("valid", "namur", mode="before")
    @classmethod
    def _a_pair(cls, pair: Any) -> Any:
        if pair is not None and not (isinstance(pair, list | tuple) and len(pair) == 2):
            raise ValueError("should be two of the register's numbers, such as [0, 27648]")
        return pair

    @model_validator(mode="after")
    def _decodable(self) -> Self:
        _check_bit(self.table, self.bit, self.when)
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        most = {"float32": _FLOAT32_MAX, "float64": 1.7976931348623157e308}.get(self.type)
        low, high = (-most, most) if most else (-self.span // 2, self.span - 1)
        for code in self.missing:
            if not low <= code <= high or (not self.is_float and code % 1):
                raise ValueError(
                    f"missing: {self.type} never holds {code!s:.30}; give the code before scaling"
                )
        if self.valid and self.valid[0] >= self.valid[1]:
            raise ValueError("valid: give the lowest number first, and then the highest")
        if self.namur and self.namur[0] == self.namur[1]:
            raise ValueError("namur: give the number at 4 mA, and then the other one at 20 mA")
        if self.rollover and not self.is_float and self.rollover > self.span:
            raise ValueError(f"rollover: {self.type} starts again at {self.span} at the latest")
        if self.settle_s and not self.flags:
            raise ValueError("settle_s has no effect without `service` or `fault`: remove it")
        return self


def role_of(name: str) -> str:
    """The point's name without that of its stream."""
    role = name.partition(".")[0]
    return role if role in BY_STREAM else name


def owner_of(name: str) -> str:
    """The name of a flag's point. A point's name stays as it is."""
    return re.sub(r"\.(service|fault)(\[\d+\])?$", "", name)


def with_streams_apart(points: Any) -> Any:
    """TOML reads `feed_m3_d.whey = {...}` as a table inside `feed_m3_d`."""
    if not isinstance(points, dict):
        return points
    points = dict(points)
    for role in (role for role in BY_STREAM if isinstance(points.get(role), dict)):
        own = points[role] = dict(points[role])
        for stream in [key for key, value in own.items() if isinstance(value, dict) or value is False]:
            if stream not in Point.model_fields:
                if f"{role}.{stream}" in points:
                    raise ValueError(f"{role}.{stream} is given twice, with and without quotes: remove one")
                points[f"{role}.{stream}"] = own.pop(stream)
                if not own:
                    del points[role]
    return points


def check_role(name: str, point: Point) -> None:
    """Whether the point's keys suit what its name says it is."""
    role = role_of(name)
    if role in WRITTEN and point.table != "holding":
        raise ValueError(f'points.{name} is written, so it needs table = "holding"')
    if name != signals.FLARE and (point.is_bit or point.when):
        raise ValueError(
            f'points.{name} is a number, so it needs table = "input" or "holding", and no `bit` or `when`'
        )
    if name == signals.FLARE and (point.scale, point.offset, point.namur) != (1, 0, None):
        raise ValueError(f"points.{name} is on or off: remove scale, offset and namur, and use `when`")
    if point.is_bit and point.count > 1:
        raise ValueError(f"points.{name} is one bit of one register: remove `type`")
    for key in () if role in MEASURED else ("valid", "namur", "service", "fault"):
        if getattr(point, key):
            raise ValueError(f"points.{name} is no measurement: remove `{key}`")
    if role not in signals.COUNTERS and point.rollover:
        raise ValueError(f"points.{name}: `rollover` is for the counters {' and '.join(signals.COUNTERS)}")
    if role in signals.COUNTERS and (point.scale < 0 or point.offset):
        raise ValueError(f"points.{name} counts upward from 0: give a positive scale, and no offset")
    if name in (HEARTBEAT, PLANT_TIME, CLOCK_ACK):
        if (point.scale, point.offset, point.unit) != (1, 0, None):
            raise ValueError(f"points.{name} is a plain count: remove scale, offset and unit")
        if name != HEARTBEAT and (point.is_float or point.count == 1):
            raise ValueError(f'points.{name} holds Unix seconds, so it needs type = "uint32"')
        return
    try:
        unit_conversion(name, point.unit, volume_m3=1.0)
    except units.UnitError as error:
        raise ValueError(f"points.{name}.unit: {error}") from None


def quantity_of(name: str) -> str:
    """What edge.units calls the quantity that this point holds."""
    others = {GAS_TEMPERATURE: signals.TEMPERATURE, GAS_PRESSURE: units.PRESSURE, GAS_HUMIDITY: signals.SHARE}
    return units.DILUTION if role_of(name) in (SETPOINT, READBACK) else others.get(name, role_of(name))


def unit_conversion(
    name: str, unit: str | None, volume_m3: float, density_t_m3: float = 1.0
) -> units.Conversion:
    """To the core's unit. The setpoint is a dilution rate there, and may be a feed flow on the wire."""
    try:
        return units.conversion(quantity_of(name), unit, density_t_m3)
    except units.UnitError:
        if name == GAS_HUMIDITY:
            raise units.UnitError("a relative humidity is in % or a fraction") from None
        if role_of(name) not in (SETPOINT, READBACK):
            raise
    try:
        flow = units.conversion(signals.FEED, unit, density_t_m3)
    except units.UnitError:
        raise units.UnitError(
            f"{unit!r:.40} is neither a dilution rate (1/d, 1/h) nor a feed flow (m3/d, m3/h, L/min, gpm); "
            "for a pump set in % or Hz, give the flow of one count as `scale`"
        ) from None
    return flow._replace(scale=flow.scale / volume_m3)


def from_manual(number: int) -> tuple[AnyTable, int] | None:
    """The table and address that a manual means by 10001, 30001 or 40001 and up, or by 100001 and so on."""
    tables: dict[int, AnyTable] = {1: "discrete", 3: "input", 4: "holding"}
    for size in (10_000, 100_000):
        prefix, register = divmod(number, size)
        if prefix in tables and 1 <= register <= 65536:
            return tables[prefix], register - 1
    return None


def numbering_hint(number: int, table: AnyTable | None = None) -> str | None:
    """With `table`, only a hint that leads from bits to bits, or from registers to registers."""
    meant = from_manual(number)
    if meant is None or (table and (table in BIT_TABLES) != (meant[0] in BIT_TABLES)):
        return None
    return f'addresses count from 0: a manual\'s {number} is table = "{meant[0]}", address = {meant[1]}'
