"""The holder with its sensor, the engine and the flare."""

import math
import random
from typing import NamedTuple

from edge import week
from edge.farm.profile import Profile
from edge.signals import DAY_S, Span
from edge.units import ZERO_C_K
from hil.scenario.events import EngineTrip, TimetableChange
from hil.scenario.farm import Farm
from hil.scenario.schema import Scenario
from hil.site.spells import Spells

# The PLC's own interlocks, by the true level. This project's choice.
ENGINE_STOPS, ENGINE_RESTARTS, FLARE_STOPS, FLARE_STARTS = 0.02, 0.12, 0.93, 0.98
POWER_SD = 0.005
NIGHT_K = ZERO_C_K + 25


class GasFlows(NamedTuple):
    """The means of one tick, and the true level at its end."""

    holder_percent: float
    made_nm3_d: float
    flared_nm3_d: float  # with what the pressure valve let off
    asked_kw: float
    engine_kw: float
    tripped: float  # 1 while the engine cannot run, whatever the gas


class GasSide:
    def __init__(self, scenario: Scenario, farm: Farm, methane_percent: float) -> None:
        self._farm, self._start_s, self._tick_s = farm, scenario.start_s, scenario.tick_s
        start_s, zone = scenario.start_s, week.zone_of(farm.timezone)
        weekly = week.spans(
            week.shifts_of(farm.timetable),
            zone,
            start_s,
            start_s + (scenario.days + 1) * DAY_S,
            farm.engine_kw,
        )
        changes = sorted(
            (each for each in scenario.events if isinstance(each, TimetableChange)),
            key=lambda each: each.told_on,
        )
        self._asked = Profile(
            start_s, 0.0, weekly + [Span(*each.times(start_s), each.kw) for each in changes]
        )
        self._trips = Spells(each for each in scenario.events if isinstance(each, EngineTrip))
        self._noise, self._seed = random.Random(f"{scenario.seed} {start_s} level"), scenario.seed
        self._noisy, self._day, self._clear = scenario.sensors.noise, -1, 0.0
        self._held_nm3, self._share = farm.start_percent / 100 * farm.holder_nm3, methane_percent / 100
        self._starved, self.flaring, self._flares_next = False, False, False
        self.flows = GasFlows(farm.start_percent, 0.0, 0.0, 0.0, 0.0, 0.0)

    def run(self, now_s: int, gas_nm3_d: float, methane_percent: float) -> None:
        """Pass the tick that begins `now_s` into the run, in which the digester made that."""
        farm, time, days = self._farm, self._start_s + now_s, self._tick_s / DAY_S
        room_nm3 = farm.holder_nm3 / (1 + farm.sun_c * self._sun(time + self._tick_s) / NIGHT_K)
        made = gas_nm3_d * days
        held = self._held_nm3 + made
        self._share += made / max(held, 1e-9) * (methane_percent / 100 - self._share)

        [asked_kw] = self._asked.means([time, time + self._tick_s])
        running_kw = self._asked.at(time) or farm.engine_kw
        wanted = asked_kw / running_kw * farm.methane_nm3_d(running_kw) * days / max(self._share, 0.05)
        tripped = bool(self._trips.on(now_s / DAY_S))
        self._starved &= self._held_nm3 < ENGINE_RESTARTS * room_nm3
        burned = 0.0 if tripped or self._starved else min(wanted, max(held - ENGINE_STOPS * room_nm3, 0.0))
        self._starved |= burned < wanted and not tripped

        self.flaring = self._flares_next
        left = min(max(held - burned - self.flaring * farm.flare_nm3_h * 24 * days, 0.0), room_nm3)
        self._held_nm3, level = left, left / room_nm3
        self._flares_next = level > (FLARE_STOPS if self.flaring else FLARE_STARTS)
        engine_kw = asked_kw * burned / wanted if wanted else 0.0
        self.flows = GasFlows(
            100 * level, gas_nm3_d, (held - burned - left) / days, asked_kw, engine_kw, tripped
        )

    def read(self, time: int) -> tuple[float, float]:
        """The level and the power, as their sensors show them."""
        farm, gauss = self._farm, self._noise.gauss
        shown = self.flows.holder_percent + farm.sun_percent * self._sun(time)
        shown = min(max(shown, farm.blind_percent), 100 - farm.blind_percent)
        shown += gauss(0, farm.level_sd_percent) * self._noisy
        return min(max(shown, 0.0), 100.0), self.flows.engine_kw * gauss(1, POWER_SD * self._noisy)

    def _sun(self, time: int) -> float:
        """From 0 at night to 1 on a clear afternoon. Each day has its own clouds."""
        day, since = divmod(time / DAY_S, 1)
        if day != self._day:
            self._day, self._clear = int(day), random.Random(f"{self._seed} clouds {day}").uniform(0.2, 1)
        return self._clear * max(math.sin(math.tau * (since - 0.3)), 0.0)
