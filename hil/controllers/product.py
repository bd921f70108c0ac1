"""digesterd's own core, given what the service would give it."""

import math
from collections.abc import Sequence

import numpy as np

from edge.core import Core
from edge.decision import Decision
from edge.signals import Quality, Reading, Readings
from hil.scenario import Scenario
from hil.scenario.product_config import product_config
from hil.site import Site
from hil.site.sensors import float32

# As published: without the protection that would rescue it.
THESIS_CONTROLLER = ("control.design=thesis", "protect.enabled=false")


class Product:
    """`overrides` are as for `--set`, and come after the scenario's own."""

    def __init__(self, scenario: Scenario, overrides: Sequence[str] = ()) -> None:
        self.config = product_config(scenario, overrides)
        self.core = Core(self.config)
        self.state = self.core.start()

    def __call__(self, site: Site) -> Decision:
        self.state, decision = self.core.step(self.state, poll(site), list(site.labs))
        if decision.setpoint_per_d is not None:
            decision.setpoint_per_d = self._as_written(decision.setpoint_per_d)
        return decision

    def _as_written(self, setpoint_per_d: float) -> float:
        """The fieldbus rounds to float32, but never across a limit."""
        low, high = self.config.limits.dilution_min_per_d, self.config.limits.dilution_max_per_d
        rounded = float32(setpoint_per_d)
        if low <= rounded <= high:
            return rounded
        return float(np.nextafter(np.float32(rounded), np.float32((low + high) / 2)))


def poll(site: Site) -> Readings:
    now = float(site.time)
    values = {
        name: Reading(None, now, Quality.MISSING) if math.isnan(value) else Reading(value, now)
        for name, value in site.readings.items()
    }
    return Readings(now, float(site.scenario.tick_s) if site.tick else 0.0, values)
