"""The settings for a plant, from what its operator knows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from edge.config.model import Parameters
from edge.errors import UserError
from edge.history.feedstocks import FEEDSTOCKS
from edge.history.series import Array
from edge.history.settings import rounded
from edge.models import am2
from edge.models.am2_names import PARAMETERS
from edge.signals import NM3_PER_KMOL

GAS_NOISE = 0.04
# A plant that runs is taken to use at most this share of its methanogens' and acidogens' speed.
USUAL_LOAD = 0.6
# The controller's defaults suit this dilution rate. A slower plant gets a longer view and gentler moves.
DEFAULT_PER_D, DEFAULT_HORIZON_D, DEFAULT_RATE_PER_D2 = 0.2, 2.0, 2.0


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

    @property
    def dilution_per_d(self) -> float:
        return self.feed_m3_d / self.volume_m3

    @property
    def vfa_limit_mmol_l(self) -> float:
        return max(FEEDSTOCKS[self.feedstock].vfa_limit_mmol_l, 2 * (self.vfa_mmol_l or 0))


def steady(values: dict[str, float], dilution_per_d: float, volume_m3: float) -> dict[str, float]:
    """Evaluated by CasADi itself, so that `init` needs no compiler."""
    p = am2.parameters([values[name] for name in PARAMETERS])
    x = am2.steady_state(dilution_per_d, p)
    methane, gas = float(am2.methane(x, p)), float(am2.biogas(x, p))
    return {
        "gas_nm3_d": gas * volume_m3 * NM3_PER_KMOL / 1000,
        "methane_percent": 100 * methane / gas,
        "ph": float(am2.ph(x, p)),
        "vfa_mmol_l": float(x[3]),
        "feed_cod_g_l": float(am2.feed_cod(p)),
    }


def settings_for(plant: Plant) -> dict[str, Any]:
    """Keyed as `--set` is. None removes a key."""
    _check(plant)
    values, usual = _parameters(plant), plant.dilution_per_d
    slowness = DEFAULT_PER_D / usual
    share = steady(values, usual, plant.volume_m3)["methane_percent"]
    most = plant.max_feed_m3_d / plant.volume_m3 if plant.max_feed_m3_d else 2 * usual
    numbers = {
        "control.usual_dilution_per_d": usual,
        "control.horizon_d": min(max(DEFAULT_HORIZON_D * slowness, DEFAULT_HORIZON_D), 16),
        "limits.vfa_mmol_l": plant.vfa_limit_mmol_l,
        "limits.dilution_min_per_d": usual / 10,
        "limits.dilution_max_per_d": most,
        "limits.dilution_rate_per_d2": DEFAULT_RATE_PER_D2 / slowness / max(slowness, 1),
        "protect.temperature_min_c": plant.temperature_c - 7,
        "protect.temperature_max_c": plant.temperature_c + 7,
        "protect.methane_percent_min": min(40, round(share - 12)),
        "protect.ph_min": min(6.7, (plant.ph or 7) - 0.3),
        "sensors.gas_sd_nm3_d": GAS_NOISE * plant.gas_nm3_d,
        "estimator.activity_sd": 0.2 if plant.vfa_mmol_l else 0.3,
        **{f"model.parameters.{name}": value for name, value in values.items()},
    }
    return {key: rounded(value) for key, value in numbers.items()} | {
        "unit.volume_m3": plant.volume_m3,
        "sensors.assumed_methane_percent": None if plant.analyser else rounded(share, 3),
        "control.mode": "advisory",
        **dict.fromkeys(
            ("control.methane_nm3_d", "control.schedule", "limits.target_max_nm3_d", "model.file")
        ),
    }


def _check(plant: Plant) -> None:
    if not 1 / 400 <= plant.dilution_per_d <= 12:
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
    values = _kinetics(plant, Parameters(**feedstock.textbook).model_dump())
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
            logs[1] / 0.2,
            logs[2] / 0.7,
            math.log(found["vfa_mmol_l"] / plant.vfa_mmol_l) / 0.01 if plant.vfa_mmol_l else logs[3] / 1e-4,
        ]

    strength = math.log(
        plant.gas_nm3_d / usual / plant.volume_m3 / (typical["gas_nm3_d"] / feedstock.dilution_per_d)
    )
    return scaled(optimize.least_squares(misses, [strength, 0, 0, 0], bounds=(-8, 8), max_nfev=400).x)


def _kinetics(plant: Plant, p: dict[str, float]) -> dict[str, float]:
    usual = plant.dilution_per_d

    def saturation(vfa: float) -> float:
        return vfa / (p["kS2"] + vfa + vfa**2 / p["kI2"])

    if plant.vfa_mmol_l:  # the acids that a healthy plant shows must lie well before inhibition sets in
        p["kS2"] = max(p["kS2"], plant.vfa_mmol_l / 1.5)
        p["kI2"] = max(p["kI2"], 4 * plant.vfa_limit_mmol_l**2 / p["kS2"])
    fastest = USUAL_LOAD * p["mu2max"] * saturation(plant.vfa_limit_mmol_l)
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
