"""From units as people write them to the units of edge.signals."""

import re
import unicodedata
from typing import Any, NamedTuple

from edge import signals

ALKALINITY = "alkalinity_mmol_l"
DILUTION = "dilution_per_d"
METHANE = "methane_nm3_d"

ZERO_C_K = 273.15
_FOOT3_M3 = 0.3048**3
_US_GALLON_M3 = 3.785411784e-3
_ACETIC_G_MOL = 60.052
_ACETIC_COD_G_MOL = 64.0
_CACO3_G_EQ = 50.043


class UnitError(ValueError):
    """The message lists spellings that would do."""


class Conversion(NamedTuple):
    """`value * scale + offset`, for numbers and arrays alike."""

    scale: float
    offset: float = 0.0
    assumption: str | None = None  # what the spelling left open, for the user to confirm

    def apply(self, value: Any) -> Any:
        return value * self.scale + self.offset

    def invert(self, value: Any) -> Any:
        return (value - self.offset) / self.scale


def _spelled(groups: dict[str, float], assumption: str | None = None) -> dict[str, Conversion]:
    return {name: Conversion(k, 0.0, assumption) for names, k in groups.items() for name in names.split()}


def _rates(amounts: dict[str, Conversion], short: dict[str, str]) -> dict[str, Conversion]:
    periods = {"d day 24h": 1, "h hr hour": 24, "min minute": 1440, "s sec second": 86400, "wk week": 1 / 7}
    rates = {
        f"{amount}/{period}": each._replace(scale=each.scale * per_day.scale)
        for amount, each in amounts.items()
        for period, per_day in _spelled(periods).items()
    }
    for period, letter in (("d", "d"), ("h", "h"), ("min", "m"), ("s", "s")):
        rates |= {stem + letter: rates[f"{amount}/{period}"] for stem, amount in short.items()}
    return rates


def _concentrations(grams: dict[str, float]) -> dict[str, Conversion]:
    """`grams` maps what may follow a mass unit to the grams of it in one mole, or equivalent."""
    table = _spelled({"mmol/l meq/l mm mol/m3 eq/m3 mval/l": 1, "mol/l eq/l m kmol/m3": 1000})
    for names, molar in grams.items():
        for name in names.split("|"):
            table |= {unit: Conversion(1000 * k.scale / molar) for unit, k in _masses(name).items()}
    return table


def _masses(of: str) -> dict[str, Conversion]:
    """To g/L, with the substance named after the mass or after the whole unit."""
    per_litre = {"g/l": 1, "kg/m3": 1, "g/kg": 1, "mg/l": 1e-3, "g/m3": 1e-3, "mg/kg": 1e-3, "ppm": 1e-3}
    if not of:
        return _spelled(per_litre)
    table = {f"{unit}{of} {unit}as{of}": k for unit, k in per_litre.items()}
    return _spelled(table | {unit.replace("/", f"{of}/"): k for unit, k in per_litre.items() if "/" in unit})


_VOLUMES = {"m3": 1.0, "l litre liter litres liters dm3": 1e-3, "ml cm3": 1e-6, "ft3 cf cuft": _FOOT3_M3}
_GAS = _rates(
    _spelled(_VOLUMES, "taken as dry gas at 0 °C and 1.01325 bar")
    | _spelled({"nm3 m3n": 1, "nl ln": 1e-3, "nml mln": 1e-6})
    | _spelled({"sm3": ZERO_C_K / (ZERO_C_K + 15)}, "standard cubic metres taken at 15 °C")
    | _spelled({"scf sft3": _FOOT3_M3 * 491.67 / 519.67}, "standard cubic feet taken at 60 °F"),
    {"cf": "cf", "scf": "scf", "lp": "l", "nlp": "nl"},
)
_FEED = _rates(
    _spelled(_VOLUMES)
    | _spelled({"gal gallon gallons": _US_GALLON_M3, "mgal": 1e6 * _US_GALLON_M3}, "taken as US gallons")
    | _spelled({"usgal": _US_GALLON_M3, "impgal ukgal": 4.54609e-3})
    | _spelled({"t tonne tonnes": 1, "kg": 1e-3}, "a tonne of feed taken as 1 m³"),
    {"gp": "gal", "usgp": "usgal", "igp": "impgal", "cf": "cf", "lp": "l"},
)
_FEED["mgd"] = _FEED["mgal/d"]
_COD = _masses("") | _masses("cod") | _masses("o2")
_TEMPERATURE = (
    _spelled({"c celsius": 1})
    | dict.fromkeys(("f", "fahrenheit"), Conversion(5 / 9, -160 / 9))
    | dict.fromkeys(("k", "kelvin"), Conversion(1, -ZERO_C_K))
)

# For each quantity: the spellings understood, and those to suggest. The first of these needs no conversion.
_QUANTITIES: dict[str, tuple[dict[str, Conversion], str]] = {
    signals.GAS: (_GAS, "Nm3/d, Nm3/h, m3/h, L/h, L/min, mL/d, Sm3/h, cfm, scfm, ft3/d"),
    METHANE: (_GAS, "Nm3/d, Nm3/h, m3/h, L/h, L/min, mL/d, Sm3/h, cfm, scfm, ft3/d"),
    signals.FEED: (_FEED, "m3/d, m3/h, L/d, L/h, L/min, L/s, gpm, gal/d, MGD, impgal/h, t/d"),
    signals.SHARE: (
        _spelled({"% percent pct vol% %vol vol-% %v/v %ch4": 1, "fraction frac 0-1 1 -": 100, "ppm": 1e-4}),
        "%, fraction, ppm",
    ),
    signals.PH: (_spelled({"ph - 1 su": 1}), "pH"),
    signals.TEMPERATURE: (_TEMPERATURE, "°C, °F, K"),
    signals.VFA: (
        _concentrations({"|hac|ac|aceticacid|acetic|ch3cooh": _ACETIC_G_MOL, "cod": _ACETIC_COD_G_MOL}),
        "mmol/L, meq/L, mg/L, g/L (both as acetic acid), gCOD/L",
    ),
    ALKALINITY: (
        _concentrations({"|caco3": _CACO3_G_EQ, "hco3": 61.017}),
        "mmol/L, meq/L, mg/L, g/L (both as CaCO3), mg/L as HCO3",
    ),
    signals.COD: (_COD, "g/L, mg/L, kg/m3"),
    signals.FEED_COD: (_COD, "g/L, mg/L, kg/m3"),
    DILUTION: (_rates(_spelled({"1": 1}) | {"": Conversion(1)}, {}), "1/d, 1/h"),
}


def conversion(quantity: str, unit: str | None) -> Conversion:
    """How to turn `unit` into the unit in the name of `quantity`. None stands for that unit itself."""
    if unit is None:
        return Conversion(1.0)
    if quantity == signals.FEED and re.match(r"\s*ML\b", unit):
        raise UnitError(f"{unit!r} may mean millilitres or megalitres: write mL, or scale it to m3")
    known, examples = _QUANTITIES[quantity]
    found = known.get(_plain(unit))
    if found is None:
        raise UnitError(f"{unit!r:.40} is not a known unit of {quantity}; use one such as {examples}")
    return found


def own_unit(quantity: str) -> str:
    """The unit that `conversion` converts to, for display."""
    return _QUANTITIES[quantity][1].partition(",")[0]


def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).lower().replace("−", "-")
    text = re.sub(r"[\^()\[\]{}°]|deg(rees?)?", "", text.replace("_", " "))
    text = re.sub(r"\bper\b", "/", text)
    text = re.sub(r"(?:^|[\s.·*]+)([a-z]+)-(?:1|(3))\b", r"/\1\2", text)  # m3 d-1, kg m-3
    return re.sub(r"[\s.·]", "", text)
