"""All that a farm plant has around its digester, as a site runs it."""

import math
from collections import deque
from collections.abc import Mapping

from edge import signals
from edge.signals import AnnounceDelivery, Command, SetTimetable, Span
from hil.plant import Digester
from hil.scenario.events import Delivery, LevelFault, TimetableChange
from hil.scenario.farm import Farm
from hil.scenario.register_map import LITRES_ROLL_OVER
from hil.scenario.schema import Scenario
from hil.site.feeders import Feeders
from hil.site.gas_side import GasFlows, GasSide
from hil.site.sensors import float32
from hil.site.spells import Spells


def columns(farm: Farm) -> list[str]:
    """Of `Yard.row`: the truth, each stream's flow as a dilution rate, and the readings."""
    truth = [*GasFlows._fields, *(f"fed_per_d.{name}" for name in farm.feeds)]
    return [*(f"true_{name}" for name in truth), *reading_names(farm)]


def reading_names(farm: Farm) -> list[str]:
    return [
        signals.HOLDER,
        signals.POWER,
        signals.FLARE,
        *(f"{signals.FEED_TOTAL}.{name}" for name in farm.feeds),
    ]


class Yard:
    readings: dict[str, float]  # by digesterd's names

    def __init__(self, scenario: Scenario, farm: Farm, digester: Digester) -> None:
        self._start_s, self._tick_d, self._names = (
            scenario.start_s,
            scenario.tick_s / signals.DAY_S,
            reading_names(farm),
        )
        self.feeders = Feeders(scenario, farm)
        self.gas = GasSide(scenario, farm, digester.truth.methane_percent)
        news = (each for each in scenario.events if isinstance(each, Delivery | TimetableChange))
        self._news = deque(
            sorted((each for each in news if each.notice_d is not None), key=lambda each: each.told_on)
        )
        self._faults = Spells(each for each in scenario.events if isinstance(each, LevelFault))
        self._streams: Mapping[str, float] = {}
        self._level = math.nan

    def advance(
        self, digester: Digester, now_s: int, whole_per_d: float, streams: Mapping[str, float] | None
    ) -> float:
        """Pass one tick. `streams` holds while it is None. Returns the whole feed."""
        self._streams, before = self._streams if streams is None else streams, digester.truth
        flow, influent = self.feeders.run(now_s, whole_per_d, self._streams)
        digester.change(influent)
        after = digester.advance(flow, self._tick_d)
        self.gas.run(now_s, (before.gas_nm3_d + after.gas_nm3_d) / 2, after.methane_percent)
        return flow

    def observe(self, time: int, day: float) -> None:
        level, power = map(float32, self.gas.read(time))
        for fault in self._faults.on(day):
            level = self._level if fault.value is None else fault.value
        self._level = level
        counts = (int(litres) % LITRES_ROLL_OVER * 0.001 for litres in self.feeders.counts_l.values())
        self.readings = dict(zip(self._names, (level, power, float(self.gas.flaring), *counts), strict=True))

    def news(self, day: float) -> list[Command]:
        """What people have announced by this day, and not yet told."""
        told: list[Command] = []
        while self._news and self._news[0].told_on <= day + 1e-9:
            event = self._news.popleft()
            times = event.times(self._start_s)
            if (event.until_day or 0.0) <= day:
                continue
            if isinstance(event, Delivery):
                told.append(AnnounceDelivery(event.stream, *times, amount_m3=event.amount_m3))
            else:
                told.append(SetTimetable((Span(*times, event.kw),)))
        return told

    def row(self) -> list[float]:
        return [*self.gas.flows, *self.feeders.flows.values(), *self.readings.values()]
