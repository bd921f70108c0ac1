"""The record of one run, the same whether it ran in process or over Modbus."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.codegen.compiled import Array
from edge.decision import Alarm, Band
from edge.signals import DAY_S, LabResult
from hil.plant import Truth
from hil.scenario import Scenario
from hil.site import Site
from hil.site.sensors import SENSORS


class Bands(NamedTuple):
    value: Array
    low: Array
    high: Array


class Step(NamedTuple):
    """What the product told of one control step."""

    time: float
    mode: str
    limit: str | None
    safe_target_nm3_d: float
    step_ms: float
    estimates: Mapping[str, Band]


class Raised(NamedTuple):
    code: str
    severity: str
    message: str
    day: float
    until_day: float | None


@dataclass(frozen=True)
class Trace:
    """A row for each tick, the start and the end included. Where a row has no value it is NaN, or ""."""

    scenario: Scenario
    day: Array
    target_nm3_d: Array  # infinite for as much as is safe
    truth: dict[str, Array]  # by the fields of Truth
    readings: dict[str, Array]
    setpoint_per_d: Array  # as decided on this row's readings
    dilution_per_d: Array  # as delivered in the tick that ends at this row
    labs: list[tuple[int, LabResult]]  # each with the row at which it arrived
    # From the product alone, in the rows that end a control step.
    estimates: dict[str, Bands]
    mode: NDArray[np.str_]
    limit: NDArray[np.str_]
    safe_target_nm3_d: Array
    step_ms: Array
    alarms: list[Raised]


class Recorder:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._rows: list[tuple[float, ...]] = []
        self._labs: list[tuple[int, LabResult]] = []
        self._alarms: list[Raised] = []
        self._active: dict[str, int] = {}
        self.steps: list[Step] = []

    def tick(self, site: Site, setpoint_per_d: float | None) -> None:
        """A second call in the same tick replaces the first."""
        setpoint = math.nan if setpoint_per_d is None else setpoint_per_d
        row = (setpoint, site.pump.dilution_per_d, *site.digester.truth, *site.readings.values())
        if site.labs and site.tick == len(self._rows):
            self._labs += [(site.tick, result) for result in site.labs]
        self._rows[site.tick :] = [row]

    def alarms(self, time: float, active: Iterable[Alarm]) -> None:
        """Tell which alarms are active at that time."""
        start_s, now = self._scenario.start_s, {alarm.code: alarm for alarm in active}
        for code in self._active.keys() - now.keys():
            index = self._active.pop(code)
            self._alarms[index] = self._alarms[index]._replace(until_day=(time - start_s) / DAY_S)
        for code, alarm in now.items():
            if code not in self._active:
                self._active[code] = len(self._alarms)
                day = (alarm.since - start_s) / DAY_S
                self._alarms.append(Raised(code, alarm.severity, alarm.message, day, None))

    def trace(self) -> Trace:
        scenario, count = self._scenario, len(self._rows)
        setpoint, dilution, *columns = np.array(self._rows).reshape(count, -1).T
        day = np.arange(count) * scenario.tick_s / DAY_S
        target = np.empty(count)
        for each in scenario.targets:
            target[day + 1e-9 >= each.day] = scenario.target_on(each.day)

        by_row = {round((step.time - scenario.start_s) / scenario.tick_s): step for step in self.steps}
        steps = [by_row.get(row) for row in range(count)]
        unknown = (math.nan,) * 3

        def bands(name: str) -> Bands:
            rows = [step.estimates.get(name, unknown) if step else unknown for step in steps]
            return Bands(*np.array([each for row in rows for each in row], float).reshape(-1, 3).T)

        names = dict.fromkeys(name for step in self.steps for name in step.estimates)
        return Trace(
            scenario=scenario,
            day=day,
            target_nm3_d=target,
            truth=dict(zip(Truth._fields, columns, strict=False)),
            readings=dict(zip(SENSORS, columns[len(Truth._fields) :], strict=True)),
            setpoint_per_d=setpoint,
            dilution_per_d=dilution,
            labs=list(self._labs),
            estimates={name: bands(name) for name in names},
            mode=np.array([str(step.mode) if step else "" for step in steps]),
            limit=np.array([step.limit or "" if step else "" for step in steps]),
            safe_target_nm3_d=np.array([step.safe_target_nm3_d if step else None for step in steps], float),
            step_ms=np.array([step.step_ms if step else None for step in steps], float),
            alarms=list(self._alarms),
        )
