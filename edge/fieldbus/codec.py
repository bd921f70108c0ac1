"""Between the bytes of registers and numbers."""

import math
import struct
from collections.abc import Callable

from edge import signals
from edge.config.points import BYTE_SWAPS, Flag, Point, Register, role_of

ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
_FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "float32": ">f",
    "int64": ">q",
    "uint64": ">Q",
    "float64": ">d",
}
# NAMUR NE 43 measures from 3.8 to 20.5 mA, and signals a failure at or beyond 3.6 and 21 mA. The line is
# drawn midway, so that an input card's rounding moves no reading across it.
_LIVE_MA = (3.7, 20.75)


def _reordered(data: bytes, order: str | None) -> bytes:
    """From the wire's order to big-endian, or back: each of the four is its own inverse."""
    if order in ("CDAB", "DCBA"):
        data = b"".join(data[at : at + 2] for at in reversed(range(0, len(data), 2)))
    if order in BYTE_SWAPS:
        data = bytes(data[index ^ 1] for index in range(len(data)))
    return data


def bits(register: Register, data: bytes) -> int:
    return int.from_bytes(_reordered(data, register.order))


def unpack(register: Register, data: bytes) -> float:
    number: float = struct.unpack(_FORMATS[register.type], _reordered(data, register.order))[0]
    return number


def pack(register: Register, number: float) -> bytes:
    """The nearest number that the type holds. Raises OverflowError rather than wrap around."""
    try:
        if math.isfinite(number):
            data = struct.pack(_FORMATS[register.type], number if register.is_float else round(number))
            return _reordered(data, register.order)
    except (struct.error, OverflowError):
        pass
    raise OverflowError(f"{number:g} does not fit {register.type}")


def spacing(register: Register, number: float) -> float:
    """The distance from `number` to the next one that the type holds."""
    if register.type == "float32":
        # A double has 29 more bits of mantissa than a float32, whose smallest step is 2**-149.
        return max(math.ulp(number) * 2**29, 2**-149)
    return math.ulp(number) if register.is_float else 1.0


def is_missing(point: Point, data: bytes) -> bool:
    """A manual may give a code as the number (-32768) or as its bits (0x8000)."""
    if math.isnan(unpack(point, data)):
        return True
    if not point.missing:
        return False
    held = bits(point, data)
    if point.is_float:
        return any(code == held or pack(point, code) == data for code in point.missing)
    return any(code % point.span == held for code in point.missing)


def out_of_range(point: Point, number: float) -> str | None:
    """Why this number is no measurement, if it is none."""
    if point.valid and not point.valid[0] <= number <= point.valid[1]:
        return f"outside valid = [{point.valid[0]:g}, {point.valid[1]:g}]"
    if point.namur:
        current_ma = 4 + 16 * (number - point.namur[0]) / (point.namur[1] - point.namur[0])
        if not _LIVE_MA[0] < current_ma < _LIVE_MA[1]:
            return f"{current_ma:.3g} mA, which signals a failure (NAMUR NE 43)"
    return None


def count(point: Point, data: bytes) -> float:
    """A counter's number. A PLC's signed one runs on through the negative numbers until it is 0 again."""
    number = unpack(point, data)
    return number + point.span if number < 0 and point.count <= 2 and point.wraps_at == point.span else number


def raised(flag: Flag | Point, data: bytes) -> bool:
    """Bits are numbered as the register is sent, whatever order the device has for its numbers."""
    value = int.from_bytes(data)
    if flag.bit is not None:
        value = value >> flag.bit & 1
    return value in flag.when if flag.when else value != 0


def state(point: Point, data: bytes) -> float:
    """1 for on, and 0 for off."""
    if point.is_bit:
        return float(raised(point, data))
    return float(unpack(point, data) in point.when if point.when else unpack(point, data) != 0)


def reader(name: str) -> Callable[[Point, bytes], float]:
    """How the point of this name gives its number, before scaling."""
    return count if role_of(name) in signals.COUNTERS else state if name == signals.FLARE else unpack
