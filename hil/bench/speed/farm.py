"""A farm's control step beside the same problem in do-mpc."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from edge.farm.nmpc.layout import STAGES
from hil.bench.speed.pairs import Ask, Pair
from hil.controllers.product import Product
from hil.live import Rig
from hil.process import HarnessError
from hil.scenario import load_scenario
from hil.simulate import simulate
from hil.site import Site

_FROM_D, _STEPS = 9, 48  # two days that follow the first lab result
_REST_S = 0.3
_AGREEMENT_PERCENT = 2.0
_COMPARED = 3 * STAGES // 4  # later ones may be let off gas that the forecast still counts
_GIVEN = ("x0", "stage", "node_low", "node_high", "node_weight", "u_low", "u_high")


def ration(ask: Ask) -> list[Pair]:
    """On the peer's case, with its four feeds: the whole step as the service publishes it, and in process."""
    scenario = load_scenario("farm-peer", [f"days={_FROM_D + _STEPS / 24}"])
    product, problems, plans = Product(scenario), [], []
    assert product.state.farm and product.state.farm.rationing
    fields = product.state.farm.rationing.planner.nmpc.fields

    def recording(site: Site) -> Any:
        if (decision := product(site)).record and site.day > _FROM_D:
            problems.append({name: fields[name][:] for name in _GIVEN})
            plans.append(np.divide(fields["held"][:], fields["capacity"][0]))
        return decision

    trace = simulate(scenario, recording)
    prices = {name: fields[name][:] for name in ("linear", "quadratic")}
    task = {"streams": len(product.config.feeds), "problems": problems, **prices}
    peer, untuned = (ask("ration", task | {"tuned": tuned}) for tuned in (True, False))
    untuned["name"] += ", default options"
    theirs = np.clip(np.divide(peer["held"], fields["capacity"][0]), 0, 1)
    if not (apart := 100 * float(np.abs(theirs - plans)[:, :_COMPARED].max())) <= _AGREEMENT_PERCENT:
        raise HarnessError(
            f"the planned level differs from the peer's by {apart:.2g} points, so the times do not compare"
        )
    step_ms = trace.step_ms[np.isfinite(trace.step_ms)][-_STEPS:].tolist()
    published, agreement = _published(product), f"the planned level within {apart:.2g} points"
    return [
        Pair("A farm's `step_ms` of the service", published, peer, agreement),
        Pair("The same", published, untuned, "that same problem"),
        Pair(f"A farm's `step_ms` in a simulation, {STAGES} stages", step_ms, peer, "that same solve"),
    ]


def _published(product: Product) -> list[float]:
    """The service rests before each of the same steps, so that it finds the processor's caches cold."""
    scenario = load_scenario("farm-peer")
    with tempfile.TemporaryDirectory() as folder, Rig(scenario, Path(folder)) as rig:
        rig.service.start()
        for step in range(1, _STEPS + 1):
            rig.run(_FROM_D + (step * product.config.step_s - scenario.tick_s) / 86400)
            time.sleep(_REST_S)
        rig.run(_FROM_D + _STEPS / 24)
        step_ms = rig.finish().step_ms
    return list(step_ms[np.isfinite(step_ms)][-_STEPS:])
