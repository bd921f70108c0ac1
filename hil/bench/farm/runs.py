"""One farm under each controller."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edge.signals import GAS
from hil.controllers.level_pi import LevelPI
from hil.controllers.product import Product
from hil.scenario import Scenario, load_scenario
from hil.scenario.events import Parameter
from hil.scenario.random_farms import BATCH_SD, random_farm
from hil.score import SCORED, Score, score
from hil.simulate import Controller, simulate
from hil.trace import Trace

PRODUCT = "digesterd"
CONTROLLERS: dict[str, Callable[[Scenario], Controller]] = {
    PRODUCT: Product,
    "PI on the level": LevelPI,
    "Constant ration": lambda _scenario: lambda _site: None,
}


class Outcome(NamedTuple):
    seed: int
    fast: bool
    inhibited: bool
    scores: dict[str, Score]
    # Of digesterd:
    alarms: list[str]
    gas_error_percent: float
    fast_error_percent: float


def play(scenario: Scenario, name: str) -> Trace:
    return simulate(scenario, CONTROLLERS[name](scenario), estimates=(*SCORED, GAS, "fast_percent"))


def random(seed: int) -> Outcome:
    scenario = random_farm(seed)
    assert scenario.farm is not None
    traces = {name: play(scenario, name) for name in CONTROLLERS}
    ours, fast_percent = traces[PRODUCT], scenario.farm.fast_percent
    learned = ours.estimates["fast_percent"].value
    return Outcome(
        seed,
        fast_percent > 0,
        any(isinstance(each, Parameter) for each in scenario.events),
        {name: score(trace) for name, trace in traces.items()},
        [alarm.code for alarm in ours.alarms],
        100 * float(np.nanmean(np.abs(ours.estimates[GAS].value / ours.truth[GAS] - 1))),
        abs(float(learned[np.isfinite(learned)][-1]) - fast_percent),
    )


def peer(seed: int) -> dict[tuple[str, str], Score]:
    """The stronger feed comes unannounced, when the score begins."""
    plain = load_scenario("farm-peer", [f"seed={seed}"])
    assert plain.farm is not None
    stronger = plain.with_events({"kind": "strength", "day": plain.farm.settle_d, "factor": 1 + 2 * BATCH_SD})
    cases = {"As commissioned": plain, "Two deviations stronger": stronger}
    return {
        (feed, name): score(play(case, name))
        for feed, case in cases.items()
        for name in list(CONTROLLERS)[:2]
    }
