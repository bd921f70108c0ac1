"""Seeded random upsets. Nothing is screened out: whether one can be survived is the oracle's to show."""

import math
import random
from typing import Any

from hil.plant.names import GROUPS
from hil.scenario.loading import load_scenario, prefix
from hil.scenario.random_equipment import Event, with_equipment
from hil.scenario.schema import Scenario

_WINERY_D = 40
_SENSORS = ("gas_nm3_d", "methane_percent", "ph")


def random_upset(seed: int, plant: str = "winery", life: bool = False) -> Scenario:
    """Random trouble, on a site with random equipment; with `life`, amid an ordinary life."""
    trouble = random_trouble(seed, plant)
    upset = with_equipment(trouble, trouble.days / _WINERY_D)
    name = f"{prefix(plant)}ordinary-random-{seed}"
    return upset.changed(name=name, life={"dosing_chance": 0}) if life else upset  # its doses are drawn


def random_trouble(seed: int, plant: str = "winery") -> Scenario:
    """Kinetics that are off, a demanding target, one or two upsets, and up to two faults of the equipment.

    Days and flows are drawn for the winery plant, and scaled for another by its `calm` scenario.
    """
    calm = load_scenario(f"{prefix(plant)}calm").model_copy(update={"lab": None})
    rng = random.Random(f"upset {seed}")
    slower, larger = calm.days / _WINERY_D, calm.target_on(0) / 150

    rates = {k: v for k, v in calm.plant.values().items() if k.startswith(("k_m_", "k_hyd_", "k_dis"))}
    parameters = {name: rate * rng.uniform(0.8, 1.2) for name, rate in rates.items()}

    def target(day: float) -> dict[str, Any]:
        methane = "max" if rng.random() < 0.15 else round(rng.uniform(150, 320) * larger)
        return {"day": round(day * slower, 1), "methane_nm3_d": methane}

    targets = [calm.targets[0], target(5), *([target(rng.uniform(15, 30))] if rng.random() < 0.3 else [])]
    upsets = rng.sample(["parameter", "strength", "alkalinity", "temperature"], 1, counts=[4, 3, 2, 1])
    if rng.random() < 0.4:
        upsets.append(rng.choice([k for k in ("parameter", "strength", "alkalinity") if k != upsets[0]]))
    events = [_upset(kind, rng) for kind in upsets]
    events += [_fault(rng, larger, slower) for _ in range(rng.choices([0, 1, 2], [3, 5, 2])[0])]
    for event in events:
        for key in event.keys() & {"day", "until_day", "ramp_d", "period_d"}:
            event[key] = round(event[key] * slower, 2)

    return calm.changed(
        name=f"{prefix(plant)}random-{seed}",
        description="A random upset",
        seed=seed,
        plant={"parameters": parameters},
        targets=targets,
        events=sorted(events, key=lambda event: event["day"]),
    ).model_copy(update={"criteria": {}})


def _upset(kind: str, rng: random.Random) -> Event:
    day = rng.uniform(7, 25)
    event: Event = {"kind": kind, "day": day}
    if kind == "temperature":
        ends = day + rng.uniform(1, 5)
        return event | {"change_c": -rng.uniform(3, 8), "ramp_d": rng.uniform(0.5, 1), "until_day": ends}
    if rng.random() < 0.4:
        event["ramp_d"] = rng.uniform(0.5, 5)
    if rng.random() < 0.3:
        event["until_day"] = day + rng.uniform(5, 12)
    if kind == "parameter":
        # The acetoclastic methanogens are the most easily harmed, and so are drawn most often.
        group = rng.choice([*GROUPS, "ac", "ac"])
        return event | {"name": f"k_m_{group}", "factor": rng.uniform(0.4, 0.8)}
    low, high = (0.5, 1.7) if kind == "strength" else (0.7, 1.3)
    if rng.random() < 0.3:
        amplitude = rng.uniform(0.3, 1) * (1 - low)
        return event | {"factor": 1 + rng.choice([-1, 1]) * amplitude, "period_d": rng.uniform(2, 10)}
    return event | {"factor": math.exp(rng.uniform(0.3, 1) * math.log(rng.choice([low, high])))}


def _fault(rng: random.Random, larger: float, slower: float) -> Event:
    day, sensor, sign = rng.uniform(2, 30), rng.choice(_SENSORS), rng.choice([-1, 1])
    # A bias of this size is a bad calibration; drift reaches it in a month, and a spike is many times it.
    error = {"gas_nm3_d": 30 * larger, "methane_percent": 3, "ph": 0.1}[sensor] * rng.uniform(0.3, 1)
    briefly, for_days = {"until_day": day + rng.uniform(0.2, 3)}, {"until_day": day + rng.uniform(1, 15)}
    faults: list[Event] = [
        {"kind": "drift", "sensor": sensor, "per_d": sign * error / 30 / slower},
        {"kind": "bias", "sensor": sensor, "offset": sign * error},
        {"kind": "spikes", "sensor": sensor, "size": 8 * error, "chance": rng.uniform(0.005, 0.03)},
        {"kind": "frozen", "sensor": sensor} | for_days,
        {"kind": "dropout", "sensor": sensor} | briefly,
        {"kind": "dropout", "sensor": sensor, "chance": rng.uniform(0.05, 0.5)} | for_days,
        {"kind": "zero", "sensor": "gas_nm3_d"} | briefly,
        {"kind": "stuck_pump"} | briefly,
        {"kind": "weak_pump", "factor": rng.uniform(0.6, 0.9)},
        {"kind": "pulsed_feed", "period_s": rng.choice([1, 2, 3, 4]) * 3600, "duty": rng.uniform(0.25, 0.6)},
    ]
    return {"day": day} | rng.choice(faults)
