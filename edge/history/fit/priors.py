"""How far each parameter may be from its first value before the data must insist."""

import math
from collections.abc import Collection, Mapping

from edge.history.feedstocks import FEEDSTOCKS
from edge.history.fit.engine import Prior
from edge.history.fit.simulation import START

# k1 and k3 only set the units of biomass, and PT acts only times kH, so no data can determine those three.
# The others have these standard deviations of the logarithm. Yields are bound by chemistry, and kinetics are
# not. Inhibition (kI2) is held firmly, because a healthy plant's data never shows it and would argue it away.
LOG_SD = {
    **{"mu1max": 0.7, "kS1": 1.0, "mu2max": 0.35, "kS2": 0.6, "kI2": 0.3, "alpha": 0.2, "kd": 0.3},
    **{"k2": 0.15, "k4": 0.3, "k5": 0.12, "k6": 0.05, "k7": 0.4, "kZ": 0.6, "kN": 0.3, "kA": 0.08},
    **{"kLa": 0.7, "kH": 0.06, "kb": 0.12},
    **{"S1in": 0.5, "S2in": 0.5, "Zin": 0.5, "Cin": 1.0, "SI": 1.0},
    **{"fp": 0.5, "kh": 1.0, "kT": 0.7},
}
START_LOG_SD = dict(zip(START, (0.3, 0.15, 0.5, 0.4, 0.1), strict=True))
MOST = {"alpha": 1.0, "kA": 0.85, "fp": 0.98, "kT": 0.3}


def priors_around(values: Mapping[str, float], hold: Collection[str] = ()) -> dict[str, Prior]:
    # A logarithm cannot leave zero, so a term that is switched off starts from its textbook size. That is
    # zero for solids and the ammonium that they set free, which only some feeds have.
    textbook = FEEDSTOCKS["winery"].textbook
    medians = {name: values[name] or textbook[name] for name in LOG_SD}
    if values["alpha"] == 1:  # a stirred tank: that is known from the drawings
        del medians["alpha"]
    if values["kN"]:  # only kN − kZ shows
        del medians["kZ"]
    if not values["fp"]:
        del medians["kh"]
    if not values["T0"]:
        del medians["kT"]
    priors = {
        name: Prior(m, LOG_SD[name], max(m, MOST.get(name, math.inf))) for name, m in medians.items() if m
    }
    priors |= {name: Prior(1.0, sd) for name, sd in START_LOG_SD.items()}
    return {name: prior for name, prior in priors.items() if name not in hold}
