"""Between the bytes of registers and numbers."""

import math
import struct

from edge.config.fieldbus import Point, Register, unit_conversion
from edge.signals import Quality, Reading
from edge.units import Conversion

ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


def _reordered(data: bytes, order: str | None) -> bytes:
    """From the wire's order to big-endian, or back: each of the four is its own inverse."""
    if order in ("CDAB", "DCBA"):
        data = data[2:] + data[:2]
    if order in ("BADC", "DCBA"):
        data = bytes(data[index ^ 1] for index in range(len(data)))
    return data


def unpack(register: Register, data: bytes) -> float:
    number: float = struct.unpack(_FORMATS[register.type], _reordered(data, register.order))[0]
    return number


def pack(register: Register, number: float) -> bytes:
    """The nearest number that the type holds. Raises OverflowError rather than wrap around."""
    try:
        if math.isfinite(number):
            data = struct.pack(
                _FORMATS[register.type], number if register.type == "float32" else round(number)
            )
            return _reordered(data, register.order)
    except (struct.error, OverflowError):
        pass
    raise OverflowError(f"{number:g} does not fit {register.type}")


def spacing(register: Register, number: float) -> float:
    """The distance from `number` to the next one that the type holds."""
    # A double has 29 more bits of mantissa than a float32, whose smallest step is 2**-149.
    return max(math.ulp(number) * 2**29, 2**-149) if register.type == "float32" else 1.0


def to_core(name: str, point: Point, volume_m3: float) -> Conversion:
    """From the register's number to the core's unit: the point's scale and offset, then its unit."""
    unit = unit_conversion(name, point.unit, volume_m3)
    return Conversion(point.scale * unit.scale, unit.apply(point.offset), unit.assumption)


def is_missing(point: Point, data: bytes) -> bool:
    """A manual may give a code as the number (-32768) or as its bits (0x8000)."""
    number = unpack(point, data)
    if math.isnan(number):
        return True
    if not point.missing:
        return False
    bits = int.from_bytes(_reordered(data, point.order))
    if point.type == "float32":
        return any(code == bits or pack(point, code) == data for code in point.missing)
    return any(code % 2 ** (8 * len(data)) == bits for code in point.missing)


def reading(point: Point, conversion: Conversion, data: bytes, now: float) -> Reading:
    if is_missing(point, data):
        return Reading(None, now, Quality.MISSING)
    value = float(conversion.apply(unpack(point, data)))
    return Reading(value, now) if math.isfinite(value) else Reading(None, now, Quality.IMPLAUSIBLE)
