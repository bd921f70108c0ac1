"""What a fair controller may know: no more than digesterd is told."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, NoReturn

from edge.signals import LabResult, RequestedMode
from hil.simulate import Controller
from hil.site import Site


@dataclass(frozen=True, slots=True)
class SiteView:
    """The site in one tick. Feeds are dilution rates: m³/d over the volume."""

    day: float
    time: int  # Unix time
    tick: int
    tick_s: int
    readings: dict[str, float]  # NaN where a sensor is not fitted, has dropped out or cannot be reached
    in_service: frozenset[str]  # the sensors that say that they are being calibrated
    labs: list[LabResult]  # the results that arrived in this tick
    last_lab: LabResult | None
    target_nm3_d: float  # infinite for as much as is safe
    schedule: tuple[tuple[float, float], ...] = field(repr=False)  # each target, after its first day
    mode: RequestedMode
    volume_m3: float
    vfa_limit_mmol_l: float
    usual_per_d: float  # the feed at the start
    min_per_d: float
    max_per_d: float

    if not TYPE_CHECKING:  # else a type checker would accept any name

        def __getattr__(self, name: str) -> NoReturn:
            known = ", ".join(each.name for each in fields(self))
            raise AttributeError(f"a fair controller sees no site.{name}. It sees {known}")


FairController = Callable[[SiteView], float | None]


def fair(controller: FairController) -> Controller:
    """For one run of `simulate`. The controller is not called while the box is off."""
    last_lab: LabResult | None = None
    fixed: tuple[tuple[tuple[float, float], ...], float] | None = None

    def feed(site: Site) -> float | None:
        nonlocal last_lab, fixed
        scenario, box = site.scenario, site.box
        if not box.on:
            return None
        if fixed is None:
            schedule = tuple((each.day, scenario.target_on(each.day)) for each in scenario.targets)
            fixed = schedule, scenario.plant.values()["V_liq"]
        last_lab = site.labs[-1] if site.labs else last_lab
        readings = site.readings | (site.yard.readings if site.yard else {})
        view = SiteView(
            day=site.day,
            time=site.time,
            tick=site.tick,
            tick_s=scenario.tick_s,
            readings=readings if box.linked else dict.fromkeys(readings, math.nan),
            in_service=site.in_service if box.linked else frozenset(),
            labs=list(site.labs),
            last_lab=last_lab,
            target_nm3_d=site.target_nm3_d,
            schedule=fixed[0],
            mode=box.mode,
            volume_m3=fixed[1],
            vfa_limit_mmol_l=scenario.vfa_limit_mmol_l,
            usual_per_d=scenario.plant.dilution_per_d,
            min_per_d=scenario.pump.min_per_d,
            max_per_d=scenario.pump.max_per_d,
        )
        answer = controller(view)
        return None if answer is None else float(answer)

    return feed
