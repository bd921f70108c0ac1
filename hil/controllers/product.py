"""digesterd's own core, given what the service would give it."""

import math
from collections.abc import Sequence

import numpy as np

from edge.core import Core
from edge.decision import Alarm, Decision, Mode
from edge.signals import DAY_S, Command, Quality, Reading, Readings
from hil.farm_commissioning import commissioned
from hil.scenario import Scenario
from hil.scenario.product_config import product_config
from hil.site import Site
from hil.site.sensors import float32

# As published: without the protection that would rescue it.
THESIS_CONTROLLER = ("control.design=thesis", "protect.enabled=false")


class Product:
    """`overrides` are as for `--set`, and come after the scenario's own."""

    def __init__(self, scenario: Scenario, overrides: Sequence[str] = ()) -> None:
        self.config = product_config(commissioned(scenario), overrides)
        self.core = Core(self.config)
        self.state = self.core.start()
        self._polled_at = float(scenario.start_s)
        self._saved: tuple[dict[str, str], float] | None = None  # the state on its disk, and of which poll
        self._mode: Mode | None = None
        self._alarms: tuple[Alarm, ...] = ()  # they stand while the box is off

    def __call__(self, site: Site) -> Decision:
        box = site.box
        if not box.on:
            return Decision(self._mode or Mode.ADVISORY, None, {}, self._alarms, [], None)
        readings = poll(site)
        if box.starting:
            readings = readings._replace(elapsed_s=self._restart(site))
        commands: list[Command] = [*site.labs, *site.commands]
        self.state, decision = self.core.step(self.state, readings, commands)
        if box.restarts and (decision.record or commands or decision.mode != self._mode):
            self._save_for_a_power_cut(site)
        self._polled_at, self._mode, self._alarms = readings.time, decision.mode, decision.alarms
        if decision.setpoint_per_d is not None:
            decision.setpoint_per_d = self._as_written(decision.setpoint_per_d)
        return decision

    def _save_for_a_power_cut(self, site: Site) -> None:
        """The service saves at each such poll. Only the last ones before a cut matter here."""
        soon_day = site.day + 2 * (self.config.step_s + site.scenario.tick_s) / DAY_S
        if any(restart.power_cut and restart.day <= soon_day for restart in site.box.restarts):
            self._saved = self.core.dump(self.state), site.time

    def _restart(self, site: Site) -> float:
        """A new core takes up what the old one stored. Returns the time that its first poll covers."""
        if not (site.box.power_cut and self._saved):
            self._saved = self.core.dump(self.state), self._polled_at
        parts, saved_at = self._saved
        fresh = site.time - saved_at <= self.config.storage.max_state_age_d * DAY_S
        self.core, self._mode = Core(self.config), None
        self.state, _ = self.core.restore(parts, estimates=fresh)
        return float(site.time - saved_at) if fresh else 0.0

    def _as_written(self, setpoint_per_d: float) -> float:
        """The fieldbus rounds to float32, but never across a limit."""
        low, high = self.config.limits.dilution_min_per_d, self.config.limits.dilution_max_per_d
        rounded = float32(setpoint_per_d)
        if low <= rounded <= high:
            return rounded
        return float(np.nextafter(np.float32(rounded), np.float32((low + high) / 2)))


def poll(site: Site) -> Readings:
    now = float(site.time)
    missing = Reading(None, now, Quality.MISSING)
    values = {
        name: missing if math.isnan(value) else Reading(value, now) for name, value in site.readings.items()
    }
    if site.in_service or site.was_in_service:  # the fieldbus holds a flag for one poll more
        for name in site.in_service | site.was_in_service:
            values[name] = values[name]._replace(quality=Quality.SERVICE)
    for name, counter in site.counters.fitted.items():
        count = site.counts[name]
        values[name] = values.pop(counter.flow)._replace(
            value=None if count is None else count * counter.step
        )
    if site.yard:
        values |= {name: Reading(value, now) for name, value in site.yard.readings.items()}
    if not site.box.linked:
        values = dict.fromkeys(values, Reading(None, now, Quality.FAILED))
    return Readings(now, float(site.scenario.tick_s) if site.tick else 0.0, values)
