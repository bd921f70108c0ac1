"""The smallest holder with which each controller keeps a farm's timetable."""

import math

from hil.bench.farm.runs import CONTROLLERS, PRODUCT, play
from hil.controllers.product import Product
from hil.farm_commissioning import commissioned
from hil.scenario import Scenario
from hil.scenario.product_config import product_config
from hil.scenario.random_farms import random_farm
from hil.score import score
from hil.simulate import simulate
from hil.site import Site

BEARABLE_PERCENT = 1.0  # flared gas and missed hours together
SMALLEST_H, LARGEST_H, HALVINGS = 1.5, 48.0, 5  # which finds it to within 11 %


def smallest(case: tuple[int, bool]) -> dict[str, float]:
    """In hours of the usual gas, on this seed's farm without mishaps. Infinite if no holder is enough."""
    seed, fast = case
    scenario = commissioned(random_farm(seed, fast).changed(events=[]))
    gas_nm3_h, found = Site(scenario).digester.truth.gas_nm3_d / 24, {}
    for name in CONTROLLERS:
        low, high = SMALLEST_H, LARGEST_H
        for _ in range(HALVINGS):
            hours = math.sqrt(low * high)
            low, high = (low, hours) if _enough(scenario, name, hours * gas_nm3_h) else (hours, high)
        found[name] = high if high < LARGEST_H else math.inf
    return found


def said(hours: float) -> str:
    return (
        f"{hours:.1f}"
        if math.isfinite(hours)
        else f"over {LARGEST_H / (LARGEST_H / SMALLEST_H) ** 0.5**HALVINGS:.0f}"
    )


def _enough(scenario: Scenario, name: str, holder_nm3: float) -> bool:
    """digesterd keeps its commissioning, and is told the new size."""
    assert scenario.farm is not None
    resized = scenario.model_copy(
        update={"farm": scenario.farm.model_copy(update={"holder_nm3": holder_nm3})}
    )
    if name == PRODUCT:
        holder = product_config(scenario).holder
        assert holder is not None
        stated = holder.volume_nm3 * holder_nm3 / scenario.farm.holder_nm3
        figures = score(simulate(resized, Product(resized, [f"holder.volume_nm3={stated}"]), estimates=()))
    else:
        figures = score(play(resized, name))
    return figures.flared_percent + figures.missed_percent < BEARABLE_PERCENT
