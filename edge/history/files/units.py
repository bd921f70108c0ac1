"""The units of edge.units, and those that only a history has: time, energy, and gas for each litre."""

import functools
import re
from typing import NamedTuple

from edge import signals, units

# A flow's column may hold amounts instead, which have the units of this total.
TOTALS = {signals.FEED: signals.FEED_TOTAL, signals.GAS: signals.GAS_TOTAL, units.METHANE: signals.GAS_TOTAL}
ENERGY = "engine_kwh"
TOTALS |= {signals.POWER: ENERGY, signals.ENGINE_GAS: signals.GAS_TOTAL, signals.FLARE_GAS: signals.GAS_TOTAL}
_KWH = {"wh": 1e-3, "kwh": 1.0, "kwhel": 1.0, "kwhe": 1.0, "mwh": 1e3}
QUANTITIES = (
    *signals.SENSORS,
    *signals.GAS_SIDE,
    *(units.DILUTION, units.METHANE, units.ALKALINITY),
    *(units.FOS, units.TAC, units.FOS_TAC, units.VOLATILE_SOLIDS),
)
TIME_UNITS_S = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_TIME_SPELLINGS = {
    "d": "day days",
    "h": "hr hrs hour hours",
    "min": "mins minute minutes",
    "s": "sec secs seconds",
    "us": "µs μs",
}
_SPECIFIC = re.compile(r"n?(l|m3|m³)/\(?\1[/·* ]+(d|day)\)?")
_MULTIPLE = re.compile(r"[x×]?\s*((?!\d{1,3}\.\d{3}\b)\d*\.?\d+|0\.\d+)\s*([^\W\d].*)")  # 3.2 mL, x1000 gal


class Conversion(NamedTuple):
    """`value * scale * volume_m3**volumes / density_t_m3**weights + offset`"""

    scale: float
    offset: float = 0.0
    volumes: int = 0
    weights: int = 0
    amount: bool = False  # it gives a volume, not a flow

    def factor(self, volume_m3: float, density_t_m3: float) -> float:
        return float(self.scale * volume_m3**self.volumes / density_t_m3**self.weights)


OWN_UNIT = Conversion(1.0)


def time_unit(text: str) -> str | None:
    word = text.strip().lower()
    return next(
        (unit for unit in TIME_UNITS_S if word in (unit, *_TIME_SPELLINGS.get(unit, "").split())), None
    )


@functools.lru_cache(maxsize=4096)
def conversion(name: str, unit: str) -> Conversion | None:
    """None if `unit` is not one of that quantity."""
    if name == "time":
        return Conversion(TIME_UNITS_S[known]) if (known := time_unit(unit)) else None
    if name in (signals.GAS, units.METHANE) and _SPECIFIC.fullmatch(unit.strip().lower()):
        return Conversion(1.0, volumes=1)
    if found := _looked_up(name, unit[:100], 1.0):
        each, amount = found
        return Conversion(each.scale, each.offset, weights=each.by_weight, amount=amount)
    return None


def assumption(name: str, unit: str | None, density_t_m3: float) -> str | None:
    """What the spelling leaves open, such as which gallon."""
    found = _looked_up(name, unit, density_t_m3) if unit else None
    return found[0].assumption if found else None


def _looked_up(name: str, unit: str, density_t_m3: float) -> tuple[units.Conversion, bool] | None:
    times = 1.0
    if name in TOTALS and (multiple := _MULTIPLE.fullmatch(unit.strip())) and float(multiple[1]):
        times, unit = float(multiple[1]), multiple[2]
    energy, _, period = unit.lower().replace(" ", "").partition("/")
    if name == signals.POWER and energy in _KWH and period in ("", "d", "day"):
        return units.Conversion(times * _KWH[energy] / 24), not period  # an amount is a day's worth of a flow
    for quantity in (name, TOTALS[name]) if TOTALS.get(name) in signals.COUNTERS else (name,):
        try:
            found = units.conversion(quantity, unit, density_t_m3)
        except units.UnitError:
            continue
        return found._replace(scale=found.scale * times), quantity != name
    return None


def is_unit(text: str) -> bool:
    """Of any quantity. A dash or a lone letter may as well be a filler."""
    return (len(text) > 1 or text == "%") and any(conversion(name, text) for name in ("time", *QUANTITIES))


def unit_in_suffix(name: str, heading: str) -> tuple[str, str] | None:
    """The heading without the unit that ends it, and that unit: from `Gas m3/h`, `feed_m3_d` or `VFA_mgL`."""
    words = re.split(r"[\s_,]+", heading.strip())
    for count in range(min(len(words) - 1, 4), 0, -1):
        last = words[-count:]
        # A number at the end tells one probe from another, and a lone capital one tank from another.
        if not re.match(r"[^\W\d]|[%°]", last[0]) or last in (["T"], ["M"], ["m"], ["K"]):
            continue
        slashed = re.sub(r"(?i)(?<=\w)(l|kg|d|day|h|hr|min)$", r"/\1", last[0]) if count == 1 else ""
        for unit in (" ".join(last), "/".join(last), slashed):
            if unit and conversion(name, unit):
                return " ".join(words[:-count]), unit
    return None


def known_units(name: str) -> str:
    """A clause for a message."""
    if name == "time":
        return f"use one of {', '.join(TIME_UNITS_S)}"
    if name == signals.POWER:
        return f"use one such as {units.examples(name)}, kWh/d; or, for amounts, kWh, MWh"
    amounts = f"; or, for amounts, {units.examples(TOTALS[name])}" if name in TOTALS else ""
    return f"use one such as {units.examples(name)}{amounts}"
