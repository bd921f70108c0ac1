"""From units as people write them to the units of edge.signals."""

import re
import unicodedata
from typing import Any, NamedTuple

from edge import signals

ALKALINITY = "alkalinity_mmol_l"
DILUTION = "dilution_per_d"
METHANE = "methane_nm3_d"
FOS = "fos_mg_l"  # a titrator's acids, as acetic acid
TAC = "tac_mg_l"  # a titrator's bicarbonate, as CaCO₃
FOS_TAC = "fos_tac"
VOLATILE_SOLIDS = "volatile_solids_percent"
PRESSURE = "pressure_bar"  # absolute

ZERO_C_K = 273.15
NORMAL_BAR = 1.01325
_POUND_T = 0.45359237e-3
_PSI_BAR = 0.06894757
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
    by_weight: bool = False  # a feed in tonnes or the like, which its density turns into a volume
    normal: bool = False  # a gas volume that is stated at a reference temperature and pressure
    gauge: bool = False  # a pressure over the air's; `offset` is then the air's at sea level

    def apply(self, value: Any) -> Any:
        return value * self.scale + self.offset

    def invert(self, value: Any) -> Any:
        return (value - self.offset) / self.scale


def _spelled(groups: dict[str, float], assumption: str | None = None, **kind: bool) -> dict[str, Conversion]:
    each = {names: Conversion(scale, 0.0, assumption, **kind) for names, scale in groups.items()}
    return {name: found for names, found in each.items() for name in names.split()}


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


def _weighed(table: dict[str, Conversion], mg_per_mmol: float) -> dict[str, Conversion]:
    return {unit: Conversion(round(each.scale * mg_per_mmol, 9)) for unit, each in table.items()}


def _pressures(groups: dict[str, float]) -> dict[str, Conversion]:
    """A final "a" or "g" says absolute or gauge. A water column is always over the air's pressure."""
    table = {}
    for name, each in _spelled(groups).items():
        gauge = each._replace(offset=NORMAL_BAR, gauge=True)
        table[name] = gauge if name.startswith(("mmw", "mmh2o", "inw", "inh2o")) else each
        table |= {name + end: each for end in ("a", "abs")} | {name + end: gauge for end in ("g", "gauge")}
    return table


_VOLUMES = {
    "m3 cbm": 1.0,
    "l litre liter litres liters dm3": 1e-3,
    "ml cm3": 1e-6,
    "ft3 cf cuft": _FOOT3_M3,
    "kft3 kcf": 1000 * _FOOT3_M3,
}
_SCF_NM3 = _FOOT3_M3 * 491.67 / 519.67
_GAS_AMOUNTS = (
    _spelled(_VOLUMES, "taken as dry gas at 0 °C and 1.01325 bar")
    | _spelled({"nm3 m3n": 1, "nl ln": 1e-3, "nml mln": 1e-6}, normal=True)
    | _spelled({"sm3": ZERO_C_K / (ZERO_C_K + 15)}, "standard cubic metres taken at 15 °C", normal=True)
    | _spelled(
        {"scf sft3": _SCF_NM3, "kscf": 1e3 * _SCF_NM3, "mmscf": 1e6 * _SCF_NM3},
        "standard cubic feet taken at 60 °F",
        normal=True,
    )
)
_GALLONS = {"gal gals gallon gallons": 1, "kgal": 1e3, "mgal milliongal milliongallons": 1e6}
_FEED_AMOUNTS = (
    _spelled(_VOLUMES | {"megalitre megalitres megaliter megaliters": 1000})
    | _spelled({names: k * _US_GALLON_M3 for names, k in _GALLONS.items()}, "taken as US gallons")
    | _spelled({"usgal": _US_GALLON_M3, "impgal ukgal": 4.54609e-3})
    | _spelled({"t tonne tonnes": 1, "kg": 1e-3, "lb lbs": _POUND_T}, by_weight=True)
)
_GAS = _rates(_GAS_AMOUNTS, {"cf": "cf", "scf": "scf", "lp": "l", "nlp": "nl"})
_FEED = _rates(
    _FEED_AMOUNTS, {"gp": "gal", "usgp": "usgal", "igp": "impgal", "cf": "cf", "lp": "l", "tp": "t"}
)
_FEED["mgd"] = _FEED["mgal/d"]
_PRESSURE = _pressures(
    {"bar": 1, "mbar hpa": 1e-3, "kpa": 1e-2, "pa": 1e-5, "atm": NORMAL_BAR, "psi": _PSI_BAR}
    | {"mmhg": NORMAL_BAR / 760, "mmh2o mmwc mmws": 9.80665e-5, "inh2o inwc": 25.4 * 9.80665e-5}
)
_ACIDS = _concentrations({"|hac|ac|aceticacid|acetic|ch3cooh": _ACETIC_G_MOL, "cod": _ACETIC_COD_G_MOL})
_BUFFER = _concentrations({"|caco3": _CACO3_G_EQ, "hco3": 61.017})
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
    signals.ENGINE_GAS: (_GAS, "Nm3/d, Nm3/h, m3/h, L/min, Sm3/h, cfm, scfm"),
    signals.FLARE_GAS: (_GAS, "Nm3/d, Nm3/h, m3/h, L/min, Sm3/h, cfm, scfm"),
    signals.HOLDER: (
        _spelled({"% percent pct vol% %vol vol-%": 1, "fraction frac 0-1 1 -": 100}),
        "%, fraction",
    ),
    signals.POWER: (_spelled({"kw kwe kwel": 1, "w we wel": 1e-3, "mw mwe mwel": 1e3}), "kW, W, MW"),
    signals.FLARE: (_spelled({"- 1 0/1 1/0 on/off bool": 1}), "-"),
    signals.FEED: (_FEED, "m3/d, m3/h, L/d, L/h, L/min, L/s, gpm, gal/d, MGD, impgal/h, t/d"),
    signals.GAS_TOTAL: (_GAS_AMOUNTS, "Nm3, m3, L, mL, Sm3, ft3, scf"),
    signals.FEED_TOTAL: (_FEED_AMOUNTS, "m3, L, gal, Mgal, impgal, t, kg"),
    PRESSURE: (
        _PRESSURE,
        "bar, mbar, kPa, psi (all absolute), mbarg, kPag, psig, inH2O (all over the air's)",
    ),
    FOS_TAC: (_spelled({"- 1 ratio g/g mg/mg": 1}), "-"),
    VOLATILE_SOLIDS: (
        _spelled({"% percent pct %fm %ww %w/w": 1, "g/kg g/l kg/m3 kg/t": 0.1, "mg/l mg/kg": 1e-4}),
        "%, g/kg, g/L, mg/L (all of the fresh weight)",
    ),
    signals.SHARE: (
        _spelled({"% percent pct vol% %vol vol-% %v/v %ch4": 1, "fraction frac 0-1 1 -": 100, "ppm": 1e-4}),
        "%, fraction, ppm",
    ),
    signals.PH: (_spelled({"ph - 1 su": 1}), "pH"),
    signals.TEMPERATURE: (_TEMPERATURE, "°C, °F, K"),
    signals.VFA: (_ACIDS, "mmol/L, meq/L, mg/L, g/L (both as acetic acid), gCOD/L"),
    ALKALINITY: (_BUFFER, "mmol/L, meq/L, mg/L, g/L (both as CaCO3), mg/L as HCO3"),
    FOS: (_weighed(_ACIDS, _ACETIC_G_MOL), "mg/L, g/L (both as acetic acid), mmol/L"),
    TAC: (_weighed(_BUFFER, _CACO3_G_EQ), "mg/L, g/L (both as CaCO3), mmol/L"),
    signals.COD: (_COD, "g/L, mg/L, kg/m3"),
    signals.FEED_COD: (_COD, "g/L, mg/L, kg/m3"),
    DILUTION: (_rates(_spelled({"1": 1}) | {"": Conversion(1)}, {}), "1/d, 1/h"),
}


def conversion(quantity: str, unit: str | None, density_t_m3: float = 1.0) -> Conversion:
    """How to turn `unit` into the unit in the name of `quantity`. None stands for that unit itself."""
    if unit is None:
        gases = signals.GAS, signals.GAS_TOTAL, METHANE, signals.ENGINE_GAS, signals.FLARE_GAS
        return Conversion(1.0, normal=quantity in gases)
    spelling = unit
    if quantity in (signals.FEED, signals.FEED_TOTAL):
        if re.match(r"\s*ML\b", unit):
            raise UnitError(f"{unit!r} may mean millilitres or megalitres: write mL, or megalitres")
        # Only in capitals: Mg is a tonne, and mg next to nothing.
        spelling = re.sub(r"^\s*MG\b", "Mgal", unit)
    found = _QUANTITIES[quantity][0].get(_plain(spelling))
    if found is None:
        raise UnitError(
            f"{unit!r:.40} is not a known unit of {quantity}; use one such as {examples(quantity)}"
        )
    if found.by_weight:
        assumption = f"a tonne of feed taken as {1 / density_t_m3:.3g} m³"
        return found._replace(scale=found.scale / density_t_m3, assumption=assumption)
    return found


def examples(quantity: str) -> str:
    """Some of the spellings that `conversion` takes, for a message."""
    return _QUANTITIES[quantity][1]


def own_unit(quantity: str) -> str:
    """The unit that `conversion` converts to, for display."""
    return examples(quantity).partition(",")[0]


def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).lower().replace("−", "-")
    text = re.sub(r"[\^()\[\]{}°]|deg(rees?)?", "", text.replace("_", " "))
    text = re.sub(r"\bper\b", "/", text)
    text = re.sub(r"(?:^|[\s.·*]+)([a-z]+)-(?:1|(3))\b", r"/\1\2", text)  # m3 d-1, kg m-3
    return re.sub(r"[\s.·]", "", text)
