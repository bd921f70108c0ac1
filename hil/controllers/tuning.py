"""The search that tunes the PI controllers, and what it found. `digester-hil bench pi` repeats it."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from hil.controllers.oracle import Oracle
from hil.controllers.pi import PI, Gains
from hil.scenario import UPSETS, Scenario, load_scenario, random_upset
from hil.score import score
from hil.simulate import simulate
from hil.trace import Trace

TUNED = {
    "thesis": Gains(0.647, 13.6, 0.000196, 1.66),
    "thesis-noisy": Gains(0.364, 0.876, 0.215, 1.21),
    "winery": Gains(0.254, 0.9, 0.00721, 1.14),
    "bsm2": Gains(1.08, 0.164, 0.217, 2.01),
    "winery-cutback": Gains(0.254, 0.9, 0.178, 1.14, 0.139, 2.04e-5, 539),
    "bsm2-cutback": Gains(1.08, 0.164, 0.705, 2.01, 0.147, 3.49, 2.98),
}
# No campaign is scored on these.
_TUNING_SEEDS = range(10**9, 10**9 + 8)


def tuned_for(scenario: Scenario, cutback: bool = False) -> Gains:
    if cutback:
        return TUNED[f"{scenario.plant.preset}-cutback"]
    if scenario.name == "thesis":
        return TUNED["thesis-noisy" if scenario.sensors.noise else "thesis"]
    return TUNED[scenario.plant.preset]


def tune(name: str) -> Gains:
    """The entry of TUNED, found anew."""
    plant, _, variant = name.partition("-")
    prefix = "bsm2-" * (plant == "bsm2")
    if variant == "cutback":
        named = [load_scenario(prefix + upset) for upset in UPSETS]
        return tune_cutback([*named, *(random_upset(seed, plant) for seed in _TUNING_SEEDS)], TUNED[plant])
    scenario = load_scenario("thesis" if plant == "thesis" else f"{prefix}calm")
    if name == "thesis":
        return tune_tracking([scenario.changed(sensors={"noise": False})])
    return tune_tracking([scenario.changed(seed=seed) for seed in _TUNING_SEEDS[: 8 if variant else 1]])


def tune_tracking(scenarios: Sequence[Scenario]) -> Gains:
    """The least mean MAPE."""

    def cost(gains: Gains) -> float:
        return float(np.mean([score(simulate(each, PI(each, gains))).mape_percent for each in scenarios]))

    tick_d = scenarios[0].days / scenarios[0].ticks
    starts = [Gains(kp, ki, tick_d, 1.0) for kp in (0.1, 0.5, 2) for ki in (0.3, 1, 3, 10)]
    return _search(cost, starts, ("kp", "ki_per_d", "filter_d", "kf"), evaluations=150)


def tune_cutback(scenarios: Sequence[Scenario], tracking: Gains) -> Gains:
    """The most methane that was asked for, less a fine for acids beyond what the product is allowed."""
    oracles = [_useful_methane(simulate(each, Oracle(each))) for each in scenarios]

    def loss(scenario: Scenario, oracle: float, gains: Gains) -> float:
        trace = simulate(scenario, PI(scenario, gains))
        figures, limit = score(trace), scenario.vfa_limit_mmol_l
        excess = max(figures.peak_vfa_mmol_l / (limit * 5 / 3), figures.final_vfa_mmol_l / (limit * 1.1), 1)
        return math.log(excess) - _useful_methane(trace) / oracle

    def cost(gains: Gains) -> float:
        return float(np.mean([loss(*pair, gains) for pair in zip(scenarios, oracles, strict=True)]))

    starts = [
        dataclasses.replace(tracking, ph_drop=drop, ph_kp=kp, ph_ki_per_d=kp * tracking.ki_per_d / 3)
        for drop in (0.08, 0.13, 0.18)
        for kp in (2, 10)
    ]
    return _search(cost, starts, ("ph_drop", "ph_kp", "ph_ki_per_d", "filter_d"), evaluations=60)


def _useful_methane(trace: Trace) -> float:
    return float(np.minimum(trace.truth["methane_nm3_d"], trace.target_nm3_d).mean())


def _search(
    cost: Callable[[Gains], float], starts: Sequence[Gains], free: Sequence[str], evaluations: int
) -> Gains:
    """Nelder and Mead's simplex on the logarithms, from the best of a coarse grid."""
    start = min(starts, key=cost)

    def gains(logs: Sequence[float]) -> Gains:
        rounded = [float(f"{math.exp(each):.3g}") for each in logs]
        return dataclasses.replace(start, **dict(zip(free, rounded, strict=True)))

    first = np.log([getattr(start, name) for name in free])
    options = {"maxfev": evaluations, "initial_simplex": np.vstack([first, first + 0.4 * np.eye(len(free))])}
    return gains(minimize(lambda logs: cost(gains(logs)), first, method="Nelder-Mead", options=options).x)
