"""What is known of a feedstock before any of its plant's data is seen."""

from typing import NamedTuple

# ADM1's constants (Rosen and Jeppsson 2006) in AM2's terms, rounded: its yields for sugar and a mix of acids,
# 1.55 g of COD in a gram of biomass, and the chemistry of CO₂ at 35 °C. kLa is AM2's own, which also stands
# for the lag of the headspace. AM2's published yields make more methane from an acid than its COD allows.
# kS2 is over acetate's own 2.3, since the pool holds three more acids, which rise less steeply with the load.
# Any digester holds some ammonium, which slows the methanogens as the pH rises. A model without it took the
# acids of simulated plants with a high pH for as little as half of what they were. kA was chosen on those.
_SOLUBLE = {
    **{"mu1max": 3.0, "kS1": 0.5, "mu2max": 0.41, "kS2": 5.0, "kI2": 300.0, "alpha": 0.5, "kd": 0.02},
    **{"k1": 15.5, "k2": 140.0, "k3": 268.0, "k4": 55.0, "k5": 230.0, "k6": 310.0, "k7": 40.0, "kZ": 10.0},
    **{"kLa": 19.8, "kH": 27.0, "kb": 4.9e-7, "PT": 1.0},
    **{"S1in": 9.5, "S2in": 93.6, "Zin": 62.5, "Cin": 10.0, "SI": 0.5, "kN": 0.0, "kA": 0.2},
    **{"fp": 0.0, "kh": 0.3, "kT": 0.05, "T0": 0.0},
}
# A stirred tank, where hydrolysis sets the first pace and protein sets ammonia free. S1in is the total COD
# that a lab finds in the feed, so k1 also counts the part that never degrades. kN is net of kZ.
# Ammonia holds only the methanogens that take acetate, so kA is less than ADM1's inhibition of those.
_SLUDGE = _SOLUBLE | {
    **{
        "mu1max": 1.5,
        "kS1": 1.0,
        "fp": 0.5,
        "kh": 0.5,
        "mu2max": 0.15,
        "kS2": 4.0,
        "kI2": 300.0,
        "alpha": 1.0,
    },
    **{"k1": 25.0, "k2": 90.0, "k4": 65.0, "k5": 270.0, "k7": 75.0, "kZ": 0.0, "kN": 55.0, "kA": 0.5},
    **{"S1in": 55.0, "S2in": 20.0, "Zin": 30.0, "Cin": 40.0, "SI": 0.3},
}
# A guess: sludge that degrades less, and comes with more acids, buffer and ammonia. What would dissolve
# has turned to those acids in the store, so the rest is nearly all solids.
_MANURE = _SLUDGE | {
    **{
        "fp": 0.95,
        "kh": 0.2,
        "mu2max": 0.14,
        "kS2": 9.0,
        "kI2": 500.0,
        "k1": 34.0,
        "k4": 75.0,
        "kN": 25.0,
        "kA": 0.6,
    },
    **{"S1in": 75.0, "S2in": 80.0, "Zin": 185.0, "Cin": 130.0, "SI": 3.0},
}
# Likewise: half silage and half slurry by weight, which gives 49 Nm³/t of methane at about pH 7.5.
_FARM = _MANURE | {
    **{"fp": 0.8, "kh": 0.25, "k1": 18.0, "k4": 80.0, "k5": 282.0, "kN": 11.0, "kA": 0.8},
    **{"S1in": 220.0, "S2in": 120.0, "Zin": 87.0, "Cin": 30.0, "SI": 5.0},
}
FARM_METHANE_PERCENT, FARM_TEMPERATURE_C = 53.0, 38.0
_UNCHECKED = (
    "The {} values and their VFA limit are a guess, checked against no plant but a simulated one. "
    "Calibrate with lab VFA values before you leave advisory mode."
)


class Feedstock(NamedTuple):
    title: str
    dilution_per_d: float  # a typical one
    vfa_limit_mmol_l: float  # about a fifth of the alkalinity
    textbook: dict[str, float]  # the medians of the priors
    caveat: str | None = None  # for whoever chooses this feedstock
    steep: bool = False  # the methanogens usually run near their top speed, so acids rise steeply with load


FEEDSTOCKS = {
    "winery": Feedstock("winery wastewater", 0.2, 15.0, _SOLUBLE),
    "sludge": Feedstock("sewage sludge", 0.05, 30.0, _SLUDGE, steep=True),
    "manure": Feedstock("manure", 0.04, 50.0, _MANURE, _UNCHECKED.format("manure"), steep=True),
    "farm": Feedstock("silage and slurry", 0.022, 50.0, _FARM, _UNCHECKED.format("farm")),
}
