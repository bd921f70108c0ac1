"""The units of edge.units, and those that only a history has: time, and gas for each litre of digester."""

import functools
import re
from typing import NamedTuple

from edge import signals, units
from edge.config.history import COLUMN_NAMES

TIME_UNITS_S = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 0.001}
_TIME_SPELLINGS = {
    "d": "day days",
    "h": "hr hrs hour hours",
    "min": "mins minute minutes",
    "s": "sec secs seconds",
}
_SPECIFIC = re.compile(r"n?(l|m3|m³)/\(?\1[/·* ]+(d|day)\)?")


class Conversion(NamedTuple):
    """`value * scale * volume_m3**volumes + offset`"""

    scale: float
    offset: float = 0.0
    volumes: int = 0


OWN_UNIT = Conversion(1.0)


def time_unit(text: str) -> str | None:
    word = text.strip().lower()
    return next(
        (unit for unit in TIME_UNITS_S if word in (unit, *_TIME_SPELLINGS.get(unit, "").split())), None
    )


@functools.lru_cache(maxsize=1024)
def conversion(name: str, unit: str) -> Conversion | None:
    """None if `unit` is not one of that quantity."""
    if name == "time":
        return Conversion(TIME_UNITS_S[known]) if (known := time_unit(unit)) else None
    if name in (signals.GAS, units.METHANE) and _SPECIFIC.fullmatch(unit.strip().lower()):
        return Conversion(1.0, volumes=1)
    try:
        return Conversion(*units.conversion(name, unit[:100])[:2])
    except units.UnitError:
        return None


def assumption(name: str, unit: str | None) -> str | None:
    """What the spelling leaves open, such as which gallon."""
    try:
        return units.conversion(name, unit).assumption
    except units.UnitError:
        return None


def is_unit(text: str) -> bool:
    """Of any quantity. A dash or a lone letter may as well be a filler."""
    names = (name for name in COLUMN_NAMES if name != "ignore")
    return (len(text) > 1 or text == "%") and any(conversion(name, text) for name in names)


def known_units(name: str) -> str:
    """A clause for a message."""
    if name == "time":
        return f"use one of {', '.join(TIME_UNITS_S)}"
    try:
        units.conversion(name, "?")
    except units.UnitError as error:
        return str(error).rpartition("; ")[2]
    raise AssertionError
