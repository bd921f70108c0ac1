"""The settings for a plant, from what its operator knows."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca
import numpy as np
from scipy import optimize

from edge.config.model import Parameters
from edge.config.plausibility import FASTEST_PER_D, SLOWEST_PER_D
from edge.config.quantities import (
    FEED_RATE,
    LEAST_FEED,
    MOST_FEED,
    USUAL_FEED,
    FeedUnit,
    VfaUnit,
    vfa_at_fos_tac,
)
from edge.errors import UserError
from edge.history.feedstocks import FEEDSTOCKS
from edge.history.series import Array
from edge.history.settings import rounded
from edge.models import am2
from edge.models.am2_names import PARAMETERS
from edge.signals import ACID_MG_PER_MMOL, BUFFER_MG_PER_MMOL, NM3_PER_KMOL

GAS_NOISE = 0.04
# A plant that runs is taken to use at most this share of its methanogens' and acidogens' speed.
USUAL_LOAD = 0.6
# Ammonia holds the methanogens of sludge and manure nearer to their top speed. Once the level of the acids is
# known, the model takes that share, and ADM1's half-saturation for acetate (Rosen and Jeppsson 2006). With a
# blunter curve it would miss how fast the acids rise between two lab results.
STEEP_LOAD, ACETATE_MMOL_L = 0.8, 2.3
# The controller's defaults suit this dilution rate. A slower plant gets a longer view and gentler moves.
DEFAULT_PER_D, DEFAULT_HORIZON_D, DEFAULT_RATE_PER_D2 = 0.2, 2.0, 2.0
PH_CUT, PH_ROOM = 6.7, 0.3  # the cut lies at least this far under the usual pH
FOS_TAC_LIMIT = 0.4  # over this, operators' tables call a digester overloaded
# Acids that use up half of the bicarbonate lower the pH by 0.3, and so bring it to its cut.
BUFFER_SPENT = 0.5


@dataclass(frozen=True)
class Plant:
    """Usual values. What is None is taken from the feedstock."""

    feedstock: str
    volume_m3: float
    feed_m3_d: float
    gas_nm3_d: float
    methane_percent: float | None = None
    ph: float | None = None
    vfa_mmol_l: float | None = None
    temperature_c: float = 35.0
    max_feed_m3_d: float | None = None
    analyser: bool = True
    fos_tac: float | None = None
    density_t_m3: float | None = None
    feed_unit: FeedUnit = "m3_d"  # of the limits that are written
    vfa_unit: VfaUnit = "mg_l"
    strengths: Mapping[str, float] = field(default_factory=dict)  # of its streams, if it has several

    @property
    def dilution_per_d(self) -> float:
        return self.feed_m3_d / self.volume_m3

    @property
    def vfa_limit_mmol_l(self) -> float:
        return max(FEEDSTOCKS[self.feedstock].vfa_limit_mmol_l, 2 * (self.vfa_mmol_l or 0))


@functools.cache
def _steady_function() -> Any:
    """Evaluated by CasADi itself, so that `init` needs no compiler."""
    values, dilution = ca.SX.sym("p", len(PARAMETERS)), ca.SX.sym("D")
    p = am2.parameters(ca.vertsplit(values))
    x = am2.steady_state(dilution, p)
    results = am2.methane(x, p), am2.biogas(x, p), am2.ph(x, p), x[3], am2.bicarbonate(x[3], x[4], p)
    return ca.Function("steady", [values, dilution], [ca.vertcat(*results, am2.feed_cod(p))])


def steady(values: dict[str, float], dilution_per_d: float, volume_m3: float) -> dict[str, float]:
    found = _steady_function()([values[name] for name in PARAMETERS], dilution_per_d)
    methane, gas, ph, vfa, bicarbonate, feed_cod = found.nonzeros()
    return {
        "gas_nm3_d": gas * volume_m3 * NM3_PER_KMOL / 1000,
        "methane_percent": 100 * methane / gas,
        "ph": ph,
        "vfa_mmol_l": vfa,
        "bicarbonate_mmol_l": bicarbonate,
        "fos_tac": vfa * ACID_MG_PER_MMOL / (bicarbonate * BUFFER_MG_PER_MMOL),
        "feed_cod_g_l": feed_cod,
    }


def settings_for(plant: Plant) -> dict[str, Any]:
    """Keyed as `--set` is. None removes a key. Limits and cuts leave room around the model's own figures."""
    _check(plant)
    usual, values = plant.dilution_per_d, _model(plant)
    slowness, own = DEFAULT_PER_D / usual, steady(values, usual, plant.volume_m3)
    most = plant.max_feed_m3_d / plant.volume_m3 if plant.max_feed_m3_d else 2 * usual
    rate = DEFAULT_RATE_PER_D2 / slowness / max(slowness, 1)
    feeds = (USUAL_FEED, usual), (LEAST_FEED, usual / 10), (MOST_FEED, most), (FEED_RATE, rate)
    tank = plant.volume_m3 * (plant.density_t_m3 or 1 if plant.feed_unit == "t_d" else 1)
    share = min(own["methane_percent"], plant.methane_percent or 100)
    numbers = {
        **{f"{each.table}.{each.keys[plant.feed_unit]}": per_d * tank for each, per_d in feeds},
        "control.horizon_d": min(max(DEFAULT_HORIZON_D * slowness, DEFAULT_HORIZON_D), 16),
        "protect.temperature_min_c": min(plant.temperature_c - 7, 60),
        "protect.temperature_max_c": min(plant.temperature_c + 7, 75),
        "protect.methane_percent_min": max(min(40, round(share - 12)), 0),
        "protect.ph_min": round(min(PH_CUT, min(own["ph"], plant.ph or 14) - PH_ROOM), 1),
        "sensors.gas_sd_nm3_d": GAS_NOISE * plant.gas_nm3_d,
        "estimator.activity_sd": 0.2 if plant.vfa_mmol_l or plant.fos_tac else 0.3,
    }
    assumed = rounded(plant.methane_percent or own["methane_percent"], 3)
    return {key: rounded(value) for key, value in numbers.items()} | {
        **{f"model.parameters.{name}": value for name, value in values.items()},
        **{f"feeds.{name}.strength": rounded(value, 3) for name, value in plant.strengths.items()},
        **_acid_limit(plant, own),
        "unit.volume_m3": plant.volume_m3,
        "unit.feed_density_t_m3": plant.density_t_m3,
        "sensors.assumed_methane_percent": None if plant.analyser else assumed,
        "control.mode": "advisory",
        **dict.fromkeys(
            ("control.methane_nm3_d", "control.schedule", "limits.target_max_nm3_d", "model.file")
        ),
    }


def _acid_limit(plant: Plant, own: dict[str, float]) -> dict[str, float | None]:
    """Over the model's usual acids, and reached before they have used up its buffer."""
    vfa, bicarbonate = own["vfa_mmol_l"], own["bicarbonate_mmol_l"]
    most = vfa + BUFFER_SPENT * bicarbonate
    if most < 1.1 * vfa:
        raise UserError(
            f"these figures describe a sour digester: its model has pH {own['ph']:.1f}, and {vfa:.3g} mmol/L "
            "of VFA leave it next to no buffer. Give --ph and --vfa, with its unit, from a healthy time"
        )
    if plant.fos_tac and not plant.vfa_mmol_l:
        wanted = max(FOS_TAC_LIMIT, 2 * plant.fos_tac, 1.5 * own["fos_tac"])
        ratio = most * ACID_MG_PER_MMOL / ((1 - BUFFER_SPENT) * bicarbonate * BUFFER_MG_PER_MMOL)
        return {"limits.fos_tac": rounded(min(wanted, ratio), 2), "limits.vfa_mmol_l": None}
    limit = min(max(plant.vfa_limit_mmol_l, 1.5 * vfa), most)
    if plant.vfa_unit == "mg_l":
        return {"limits.vfa_mg_l": rounded(limit * ACID_MG_PER_MMOL, 3)}
    return {"limits.vfa_mmol_l": rounded(limit)}


def _model(plant: Plant) -> dict[str, float]:
    """As it is written. A ratio tells the acids only beside the model's buffer, which depends on them."""
    values = _parameters(plant)
    for _ in range(4 if plant.fos_tac and not plant.vfa_mmol_l else 0):
        own = steady(values, plant.dilution_per_d, 1)
        if abs(own["fos_tac"] / (plant.fos_tac or 1) - 1) < 0.02:
            break
        vfa = vfa_at_fos_tac(plant.fos_tac or 0, own["vfa_mmol_l"] + own["bicarbonate_mmol_l"])
        values = _parameters(replace(plant, vfa_mmol_l=vfa))
    return {name: rounded(value) for name, value in values.items()}


def _check(plant: Plant) -> None:
    if not SLOWEST_PER_D <= plant.dilution_per_d <= FASTEST_PER_D:
        raise UserError(
            f"that is a retention time of {1 / plant.dilution_per_d:.3g} days, and digesters have 2 hours to "
            "400 days. Check --volume (m³) and --feed (m³/d)"
        )
    if not 0.1 <= (gas := plant.gas_nm3_d / plant.feed_m3_d) <= 300:
        raise UserError(
            f"that is {gas:.3g} Nm³ of gas from each m³ of feed, and feeds give 0.1 to 300. "
            "Check --gas (Nm³/d) and --feed (m³/d)"
        )
    if plant.max_feed_m3_d is not None and plant.max_feed_m3_d < plant.feed_m3_d:
        raise UserError("--max-feed must be at least the usual --feed")


def _parameters(plant: Plant) -> dict[str, float]:
    """The feedstock's textbook values, changed as little as gives the plant's usual figures."""
    feedstock, usual = FEEDSTOCKS[plant.feedstock], plant.dilution_per_d
    values = _kinetics(plant, Parameters(**feedstock.textbook).model_dump() | {"T0": plant.temperature_c})
    typical = steady(feedstock.textbook, feedstock.dilution_per_d, 1)

    def scaled(logs: Array) -> dict[str, float]:
        strength, carbon, buffer, affinity = np.exp(logs).tolist()
        factors = dict.fromkeys(("S1in", "S2in", "SI"), strength)
        factors |= {"k4": carbon, "k5": carbon, "Zin": buffer, "kN": buffer, "kS2": affinity}
        # More buffer comes as bicarbonate, and so brings its carbon with it.
        added = (values["Zin"] + values["kN"] * strength * values["S1in"] / values["k1"]) * (buffer - 1)
        inorganic = max(values["Cin"] + added, values["Cin"] * min(buffer, 1) / 10)
        return values | {name: values[name] * factor for name, factor in factors.items()} | {"Cin": inorganic}

    def misses(logs: Array) -> list[float]:
        found = steady(scaled(logs), usual, plant.volume_m3)
        share = plant.methane_percent or typical["methane_percent"]
        return [
            math.log(found["gas_nm3_d"] / plant.gas_nm3_d) / 1e-4,
            (found["methane_percent"] - share) / (0.1 if plant.methane_percent else 5),
            (found["ph"] - (plant.ph or typical["ph"])) / (0.005 if plant.ph else 0.1),
            # A plant that runs is not sour, whatever buffer that takes.
            0 if plant.ph else max(PH_CUT + PH_ROOM - found["ph"], 0) / 0.005,
            logs[1] / 0.2,
            logs[2] / 0.7,
            math.log(found["vfa_mmol_l"] / plant.vfa_mmol_l) / 0.01 if plant.vfa_mmol_l else logs[3] / 1e-4,
        ]

    strength = math.log(
        plant.gas_nm3_d / usual / plant.volume_m3 / (typical["gas_nm3_d"] / feedstock.dilution_per_d)
    )
    return scaled(optimize.least_squares(misses, [strength, 0, 0, 0], bounds=(-8, 8), max_nfev=150).x)


def _kinetics(plant: Plant, p: dict[str, float]) -> dict[str, float]:
    usual, load = plant.dilution_per_d, USUAL_LOAD
    if plant.vfa_mmol_l and FEEDSTOCKS[plant.feedstock].steep:
        load, p["kS2"] = STEEP_LOAD, ACETATE_MMOL_L

    def saturation(vfa: float) -> float:
        return vfa / (p["kS2"] + vfa + vfa**2 / p["kI2"])

    if plant.vfa_mmol_l:  # the acids that a healthy plant shows must lie well before inhibition sets in
        p["kS2"] = max(p["kS2"], plant.vfa_mmol_l * (1 / load - 1))
        p["kI2"] = max(p["kI2"], 4 * plant.vfa_limit_mmol_l**2 / p["kS2"])
    fastest = load * p["mu2max"] * saturation(plant.vfa_limit_mmol_l)
    if p["alpha"] < 1:  # a reactor that is fed faster than its methanogens grow holds them back better
        p["alpha"] = min(p["alpha"], (fastest - p["kd"]) / usual)
    growth = p["alpha"] * usual + p["kd"]
    p["mu2max"] *= max(growth / fastest, 1)
    p["mu1max"] = max(p["mu1max"], 2 * growth / USUAL_LOAD)
    if plant.vfa_mmol_l:
        # Low acids show that the methanogens are keen, not that they are fast: that would promise capacity.
        vfa = plant.vfa_mmol_l
        p["mu2max"] = min(p["mu2max"], growth / saturation(vfa))
        p["kS2"] = p["mu2max"] * vfa / growth - vfa - vfa**2 / p["kI2"]
    return p
