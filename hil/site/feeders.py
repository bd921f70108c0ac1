"""The PLC's dosing of each stream, what the feeders make of it, and their load cells."""

import math
import random
from collections.abc import Mapping

from edge import week
from edge.farm.profile import Profile
from edge.signals import DAY_S
from hil.plant.substrates import DEGRADABLE, FAST, FAST_PER_D, influent
from hil.scenario.events import BlockedFeeder, Delivery, Feedstock, NewSilo
from hil.scenario.farm import Farm
from hil.scenario.schema import Scenario

DOSE_EVERY_S = 3600
WANDER_MEMORY_D = 3.0
TRICKLE_PER_D = 1e-6  # carries the sugar of the fast carbohydrate into ADM1 between two doses


class Feeders:
    """On each full hour, the PLC gives a stream's setpoint as one dose. Flows are dilution rates."""

    def __init__(self, scenario: Scenario, farm: Farm) -> None:
        self._farm, self._start_s, self._tick_s = farm, scenario.start_s, scenario.tick_s
        self._volume_m3, self._usual_per_d = scenario.plant.values()["V_liq"], scenario.plant.dilution_per_d
        self._shares, self._events = farm.shares(), scenario.events
        self._contents = {
            name: influent(each.substrate, farm.fast_percent / 100) for name, each in farm.feeds.items()
        }
        zone, end_s = week.zone_of(farm.timezone), scenario.start_s + (scenario.days + 1) * DAY_S
        self._hours = {
            name: (
                Profile(self._start_s, 0.0, week.spans(shifts, zone, self._start_s, end_s, 1.0)),
                week.mean(shifts, 1.0),
            )
            for name, each in farm.feeds.items()
            if (shifts := week.shifts_of(each.hours))
        }
        self._luck = {
            name: random.Random(f"{scenario.seed} {scenario.start_s} {name} doses") for name in farm.feeds
        }
        self._wander = dict.fromkeys(farm.feeds, 0.0)
        self._fast = self._usual_per_d * farm.usual_influent()["S_su_in"] / (FAST_PER_D + self._usual_per_d)
        self._dosed_at = -1
        # Those of the last tick.
        self.flows = {name: share * self._usual_per_d for name, share in self._shares.items()}
        self.counts_l = dict.fromkeys(farm.feeds, 1e6)

    def run(
        self, now_s: int, whole_per_d: float, streams: Mapping[str, float]
    ) -> tuple[float, dict[str, float]]:
        """Pass the tick that begins `now_s` into the run. Returns ADM1's feed and its influent.

        A stream without a setpoint gives its usual share of `whole_per_d`, if it is controlled.
        """
        tick_d, time = self._tick_s / DAY_S, self._start_s + now_s
        self.flows = dict.fromkeys(self.flows, 0.0)
        loads = dict.fromkeys(next(iter(self._contents.values())), 0.0)
        if time // DOSE_EVERY_S != self._dosed_at:
            self._dosed_at = time // DOSE_EVERY_S
            for name, contents in self._contents.items():
                flow, strength = self._dose(name, time, whole_per_d, streams.get(name))
                self.flows[name] = flow
                for part, amount in contents.items():
                    loads[part] += flow * amount * (strength if part in DEGRADABLE else 1.0)
        flow = sum(self.flows.values()) + TRICKLE_PER_D
        rate, fed = FAST_PER_D + flow, loads.pop(FAST)
        before, self._fast = self._fast, self._fast + (fed / rate - self._fast) * -math.expm1(-rate * tick_d)
        loads["S_su"] = FAST_PER_D / rate * (fed + (before - self._fast) / tick_d)
        return flow, {f"{part}_in": load / flow for part, load in loads.items()}

    def _dose(self, name: str, time: int, whole_per_d: float, setpoint: float | None) -> tuple[float, float]:
        """Its flow in this tick, and its strength."""
        farm, day, gauss = self._farm, (time - self._start_s) / DAY_S, self._luck[name].gauss
        feed, every_s = farm.feeds[name], max(DOSE_EVERY_S, self._tick_s)
        hours, open_share = self._hours.get(name, (None, 1.0))
        own = self._shares[name] * (whole_per_d if feed.controlled else self._usual_per_d) / open_share
        flow = (own if setpoint is None else setpoint) * (hours.at(time) if hours else 1.0)
        kept = math.exp(-every_s / DAY_S / WANDER_MEMORY_D)
        self._wander[name] = kept * self._wander[name] + gauss(
            0, farm.wander_percent / 100 * math.sqrt(1 - kept**2)
        )
        strength, blocked = feed.batch * math.exp(self._wander[name]), False
        for event in self._events:
            match event:
                case Delivery() if event.stream == name and event.active(day) and setpoint is None:
                    flow += event.flow_m3_d / self._volume_m3
                case BlockedFeeder() if event.stream == name:
                    blocked |= event.active(day)
                case NewSilo() if event.stream == name:
                    strength *= event.factor_on(day)
                case Feedstock(kind="strength"):
                    strength *= event.factor_on(day)
        flow *= every_s / self._tick_s * max(gauss(1, farm.dose_sd_percent / 100), 0) * (not blocked)
        litres = 1000 * flow * self._volume_m3 * self._tick_s / DAY_S
        self.counts_l[name] += litres * feed.meter_gain * max(gauss(1, farm.dose_sd_percent / 100), 0)
        return flow, strength
