"""The PLC's choice of feed, and what the pump makes of it."""

import math

from edge.signals import DAY_S
from hil.scenario import Scenario
from hil.scenario.events import PulsedFeed, StuckPump, WeakPump
from hil.site.sensors import float32


class Pump:
    def __init__(self, scenario: Scenario) -> None:
        self._settings, self._tick_s = scenario.pump, scenario.tick_s
        self._weak = [event for event in scenario.events if isinstance(event, WeakPump)]
        self._stuck = [event for event in scenario.events if isinstance(event, StuckPump)]
        self._pulsed = [event for event in scenario.events if isinstance(event, PulsedFeed)]
        start, local = scenario.plant.dilution_per_d, scenario.pump.local_per_d
        self._local_per_d = start if local is None else local
        self.setpoint_per_d, self._heard_s = math.nan, -math.inf
        self._smooth_per_d = start
        self.dilution_per_d = start  # the mean over the last tick, as a totalising meter gives it
        self.remote = False  # whether the PLC followed the controller in the last tick

    def gain(self, day: float) -> float:
        """What share of the setpoint a pump that is not stuck delivers."""
        return math.prod(event.factor_on(day) for event in self._weak) if self._weak else 1.0

    def run(self, setpoint_per_d: float | None, now_s: int) -> float:
        """Pump for the tick that starts `now_s` into the run. Returns the dilution rate."""
        settings, day = self._settings, now_s / DAY_S
        if setpoint_per_d is not None:
            self.setpoint_per_d, self._heard_s = float32(setpoint_per_d), now_s
        alive = now_s - self._heard_s < settings.heartbeat_timeout_s
        self.remote = alive and math.isfinite(self.setpoint_per_d)
        asked = self._local_per_d
        if self.remote:
            asked = min(max(self.setpoint_per_d, settings.min_per_d), settings.max_per_d)

        flow = asked * self.gain(day)
        for stuck in self._stuck:
            if stuck.active(day):
                flow = self._smooth_per_d if stuck.dilution_per_d is None else stuck.dilution_per_d
        self._smooth_per_d = flow
        for pulsed in self._pulsed:
            if pulsed.active(day):
                running_s = _running_s(pulsed, now_s + self._tick_s) - _running_s(pulsed, now_s)
                flow *= running_s / self._tick_s / pulsed.duty
                break
        self.dilution_per_d = flow
        return flow


def _running_s(pulsed: PulsedFeed, until_s: float) -> float:
    periods, rest = divmod(until_s, pulsed.period_s)
    pulse_s = pulsed.duty * pulsed.period_s
    return periods * pulse_s + min(rest, pulse_s)
