"""For `probe`: whether a point's value is likely, and which other setting would make it so."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from edge import signals
from edge.config import Config
from edge.config.points import (
    CLOCK_ACK,
    GAS_HUMIDITY,
    GAS_PRESSURE,
    GAS_TEMPERATURE,
    HEARTBEAT,
    MEASURED,
    PLANT_TIME,
    READBACK,
    SETPOINT,
    Point,
    from_manual,
    numbering_hint,
    role_of,
)
from edge.fieldbus import codec
from edge.fieldbus.device_client import DeviceClient
from edge.fieldbus.errors import RequestError
from edge.fieldbus.polling import ALIVE
from edge.fieldbus.pumps import pump_of

ANY_VALUE = (HEARTBEAT, CLOCK_ACK, ALIVE)
COUNTS = (PLANT_TIME, *ANY_VALUE)
_OTHER_UNITS = {
    signals.SHARE: ("fraction",),
    signals.TEMPERATURE: ("°F", "K"),
    signals.VFA: ("mg/L",),
    signals.COD: ("mg/L",),
    signals.FEED_COD: ("mg/L",),
    GAS_TEMPERATURE: ("°F", "K"),
    GAS_PRESSURE: ("mbar", "kPa", "mbarg", "barg"),
    signals.HOLDER: ("fraction",),
    signals.POWER: ("W", "MW"),
    SETPOINT: ("m3/d",),
    READBACK: ("m3/d",),
}
_TYPES = {1: ("int16", "uint16"), 2: ("float32", "int32", "uint32"), 4: ("float64", "int64", "uint64")}
_LIFE_D = 50 * 365  # of a counter


def value_of(name: str, point: Point, data: bytes, config: Config) -> float | None:
    """In the core's unit, or None if the device says "not available"."""
    if codec.is_missing(point, data):
        return None
    number = codec.reader(name)(point, data)
    return number if name in COUNTS else config.to_core(name, point).apply(number)


def likely(name: str, value: float, config: Config) -> bool:
    """Wide enough for any digester at work. This guides the hints alone, and never the service."""
    volume, most = config.unit.volume_m3, 2 * config.limits.dilution_max_per_d
    dose = 48 * config.control.usual_dilution_per_d  # a day's feed in half an hour
    if role_of(name) in (SETPOINT, READBACK):
        most = 2 * pump_of(config, name).most_per_d
    kw = config.engine.power_kw if config.engine else None
    low, high, may_be_zero = {
        signals.GAS: (1e-3 * volume, 30 * volume, True),
        signals.SHARE: (5, 100, False),
        signals.PH: (4, 10, False),
        signals.TEMPERATURE: (5, 70, False),
        signals.FEED: (1e-4 * volume, max(most, dose) * volume, True),
        signals.VFA: (0.01, 400, True),
        signals.COD: (0.01, 300, False),
        signals.FEED_COD: (0.1, 500, False),
        signals.GAS_TOTAL: (1e-7 * volume, 30 * volume * _LIFE_D, True),
        signals.FEED_TOTAL: (1e-7 * volume, most * volume * _LIFE_D, True),
        signals.HOLDER: (1.5, 105, True),
        signals.POWER: (0.02 * kw, 1.2 * kw, True) if kw else (1, 2e4, True),
        signals.ENGINE_GAS: (1e-3 * volume, 100 * volume, True),
        signals.FLARE_GAS: (1e-3 * volume, 100 * volume, True),
        signals.FLARE: (1, 1, True),
        GAS_TEMPERATURE: (-20, 70, False),
        GAS_PRESSURE: (0.5, 3, False),
        GAS_HUMIDITY: (1.5, 105, True),
        SETPOINT: (1e-4, most, True),
        READBACK: (1e-4, most, True),
        PLANT_TIME: (9e8, 4.2e9, True),
    }[role_of(name)]
    return low <= value <= high or (may_be_zero and value == 0)


def failure_code(name: str, point: Point, data: bytes) -> str | None:
    """The bits, if they are at an end of the type's range, where input cards go when a wire breaks."""
    if (
        point.is_float
        or name == signals.FLARE
        or role_of(name) not in MEASURED
        or role_of(name) in signals.COUNTERS
        or point.valid
        or point.namur
    ):
        return None
    bits = codec.bits(point, data)
    return f"0x{bits:X}" if bits in (point.span - 1, point.span // 2, point.span // 2 - 1) else None


def advice(name: str, point: Point, data: bytes, config: Config) -> Iterator[str]:
    """What could go wrong later with a point that reads well now."""
    if role_of(name) in signals.COUNTERS:
        step = config.to_core(name, point).scale * codec.spacing(point, codec.unpack(point, data))
        per_d = config.control.usual_dilution_per_d if role_of(name) == signals.FEED_TOTAL else 1.0
        if step > per_d * config.unit.volume_m3 / 24:
            cure = "a float loses its last digits as it grows" if point.is_float else "check `scale`"
            yield f"it moves in steps of {step:.3g} m³, which may be more than an hour's flow; {cure}"
    elif role_of(name) in MEASURED and point.count == 1 and not (point.valid or point.namur):
        decimal = math.isclose(abs(point.scale), 10.0 ** round(math.log10(abs(point.scale))))
        if point.offset or not decimal:
            yield (
                "if these are the counts of a 4 to 20 mA input, a broken wire would pass for a value: "
                "give the counts at 4 and 20 mA, as in namur = [0, 27648]"
            )


def recoded(name: str, point: Point, data: bytes, config: Config) -> Iterator[str]:
    """Other ways to read the same bytes that give a likely value."""
    orders = codec.ORDERS if point.count > 1 else ("ABCD", "BADC")
    changes: list[dict[str, Any]] = [{"order": order} for order in orders]
    if name != PLANT_TIME:
        changes += [{"type": kind} for kind in _TYPES[point.count]]
        changes += [{"unit": unit} for unit in _OTHER_UNITS.get(role_of(name), ())]
        changes += [{"scale": scale} for scale in (0.1, 0.01, 0.001) if not point.is_float]
    for change in changes:
        yield from _if_likely(name, point, change, data, config)


def elsewhere(name: str, point: Point, client: DeviceClient, config: Config) -> Iterator[str]:
    """Nearby registers that hold a likely value."""
    if name == signals.FLARE:  # any register would pass for it
        yield from filter(None, [numbering_hint(point.address, point.table)])
    if name in (*ANY_VALUE, signals.FLARE):
        return
    places: list[dict[str, Any]] = [{"address": point.address - 1}, {"address": point.address + 1}]
    if role_of(name) != SETPOINT:
        places.append({"table": "holding" if point.table == "input" else "input"})
    if (meant := from_manual(point.address)) and meant[0] != "discrete":
        places.insert(0, {"table": meant[0], "address": meant[1]})
    for change in places:
        moved = point.model_copy(update=change)
        if moved.address >= 0 and moved.end <= 65536:
            with contextlib.suppress(RequestError):
                data = client.read(moved.table, moved.address, moved.count)
                yield from _if_likely(name, point, change, data, config)


def _if_likely(name: str, point: Point, change: dict[str, Any], data: bytes, config: Config) -> Iterator[str]:
    value = value_of(name, point.model_copy(update=change), data, config)
    if value and likely(name, value, config):
        keys = (
            f'{key} = "{new}"' if isinstance(new, str) else f"{key} = {new}" for key, new in change.items()
        )
        yield f"{', '.join(keys)} would give {value:.6g}"
