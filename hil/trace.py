"""The record of one run, the same whether it ran in process or over Modbus."""

import itertools
import math
from array import array
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.codegen.compiled import Array
from edge.decision import Alarm, Band, Record, Status
from edge.signals import DAY_S, LabResult
from hil.plant import Truth
from hil.scenario import Scenario
from hil.scenario.register_map import SENSORS
from hil.site import Site, yard

_WIDTH = 2 + len(Truth._fields) + len(SENSORS)
_UNKNOWN = Band(math.nan, None, None)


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
    advice_per_d: float = math.nan
    fed_per_d: float | None = None
    ceiling_per_d: float | None = None
    statuses: tuple[Status, ...] = ()


class Raised(NamedTuple):
    code: str
    severity: str
    message: str
    day: float
    until_day: float | None


def _no_rows() -> Array:
    return np.empty(0)


@dataclass(frozen=True)
class Trace:
    """A row for each tick, the start and the end included; or with `plant.step_s`, for each such step.

    Where a row has no value it is NaN, or "".
    """

    scenario: Scenario
    day: Array
    target_nm3_d: Array  # infinite for as much as is safe
    truth: dict[str, Array]  # by the fields of Truth
    readings: dict[str, Array]
    setpoint_per_d: Array  # as decided on this row's readings
    dilution_per_d: Array  # as delivered since the row before
    labs: list[tuple[int, LabResult]]  # each with the row at which it arrived
    # From the product alone, in the rows that end a control step.
    estimates: dict[str, Bands]
    mode: NDArray[np.str_]
    limit: NDArray[np.str_]
    safe_target_nm3_d: Array
    step_ms: Array
    alarms: list[Raised]
    statuses: list[Raised] = field(default_factory=list)  # their severity is "status"
    advice_per_d: Array = field(default_factory=_no_rows)  # the setpoint; in advisory mode, the advice
    fed_per_d: Array = field(default_factory=_no_rows)  # the recent mean feed, as the product knows it
    ceiling_per_d: Array = field(default_factory=_no_rows)  # the most that its guards allow
    farm: dict[str, Array] = field(default_factory=dict)  # a farm's readings, and `true_` before the truth

    def columns(self) -> dict[str, NDArray[Any]]:
        """All that has rows, as one flat table such as `pandas.DataFrame` takes.

        A lab result stands in the row nearest to when its sample was drawn.
        """
        scenario = self.scenario
        seconds = scenario.start_s + (self.day * DAY_S).round().astype(np.int64)
        labs = {f"lab_{name}": np.full(len(self.day), math.nan) for name in _analyses(self.labs)}
        for _, result in self.labs:
            row = abs(seconds - result.drawn_at).argmin()
            for name, column in labs.items():
                column[row] = getattr(result, name.removeprefix("lab_"))
        plain = {each.name: getattr(self, each.name) for each in fields(self)}
        return {
            "time": seconds.astype("datetime64[s]"),
            **{name: each for name, each in plain.items() if isinstance(each, np.ndarray) and each.size},
            **self.readings,
            **self.farm,
            **labs,
            **{f"true_{name}": column for name, column in self.truth.items()},
            **{
                f"estimated_{name}{end}": column
                for name, bands in self.estimates.items()
                for end, column in zip(("", "_low", "_high"), bands, strict=True)
            },
        }


def _analyses(labs: list[tuple[int, LabResult]]) -> list[str]:
    found = (name for _, lab in labs for name, value in vars(lab).items() if value is not None)
    return [name for name in dict.fromkeys(found) if name != "drawn_at"]


class _Spans:
    """When each alarm or status came, and when it went."""

    def __init__(self, start_s: float) -> None:
        self.raised: list[Raised] = []
        self._start_s = start_s
        self._active: dict[str, int] = {}

    def note(self, time: float, active: Iterable[tuple[str, str, str, float]]) -> None:
        now = {each[0]: each for each in active}
        for code in self._active.keys() - now.keys():
            index = self._active.pop(code)
            self.raised[index] = self.raised[index]._replace(until_day=(time - self._start_s) / DAY_S)
        for code, severity, message, since in now.values():
            if code not in self._active:
                self._active[code] = len(self.raised)
                self.raised.append(Raised(code, severity, message, (since - self._start_s) / DAY_S, None))


class Recorder:
    """`estimates` names those to keep, which saves a campaign time and memory. By default all are kept."""

    def __init__(self, scenario: Scenario, estimates: Collection[str] | None = None) -> None:
        self._scenario, self._kept, self._every = scenario, estimates, scenario.ticks_per_step
        self._values, self._of_farm = array("d"), yard.columns(scenario.farm) if scenario.farm else []
        self._width = _WIDTH + len(self._of_farm)
        self._labs: dict[int, list[LabResult]] = {}  # by tick
        self._alarms = _Spans(scenario.start_s)
        self.steps: list[Step] = []

    def tick(self, site: Site, setpoint_per_d: float | None) -> None:
        """A second call in the same tick replaces the first."""
        if site.labs:
            self._labs[site.tick] = site.labs
        row, rest = divmod(site.tick, self._every)
        if not rest:
            setpoint = math.nan if setpoint_per_d is None else setpoint_per_d
            del self._values[row * self._width :]
            self._values.fromlist(
                [setpoint, site.dilution_per_d, *site.digester.truth, *site.readings.values()]
            )
            if site.yard:
                self._values.fromlist(site.yard.row())

    def record(self, record: Record) -> None:
        estimates = record.estimates
        if self._kept is not None:
            estimates = {name: estimates[name] for name in self._kept if name in estimates}
        told = record.time, record.mode, record.limit, record.safe_target_nm3_d, record.step_ms, estimates
        ceiling = record.ceiling.dilution_per_d if record.ceiling else None
        self.steps.append(Step(*told, record.dilution_per_d, record.fed_per_d, ceiling, record.statuses))

    def alarms(self, time: float, active: Iterable[Alarm]) -> None:
        """Tell which alarms are active at that time."""
        self._alarms.note(time, active)

    def trace(self) -> Trace:
        scenario, row_s = self._scenario, self._every * self._scenario.tick_s
        setpoint, dilution, *columns = np.array(self._values).reshape(-1, self._width).T
        count = len(setpoint)
        day = np.arange(count) * row_s / DAY_S
        target = np.empty(count)
        for each in scenario.targets:
            target[day + 1e-9 >= each.day] = scenario.target_on(each.day)

        by_row = {round((step.time - scenario.start_s) / row_s): step for step in self.steps}
        rows = np.array([row for row in by_row if 0 <= row < count], int)
        steps = [by_row[row] for row in rows.tolist()]

        def numbers(values: list[float | None]) -> Array:
            column = np.full(count, math.nan)
            column[rows] = np.array(values, float)
            return column

        def words(values: list[str]) -> NDArray[np.str_]:
            given = np.array(values, str)
            column = np.zeros(count, given.dtype)
            column[rows] = given
            return column

        def bands(name: str) -> Bands:
            given = [step.estimates.get(name, _UNKNOWN) for step in steps]
            return Bands(*(numbers([band[part] for band in given]) for part in range(3)))

        statuses, before = _Spans(scenario.start_s), None
        for step in steps:
            if step.statuses != before:
                before = step.statuses
                statuses.note(step.time, ((code, "status", text, step.time) for code, text in before))
        names = dict.fromkeys(itertools.chain.from_iterable(step.estimates for step in steps))
        return Trace(
            scenario=scenario,
            day=day,
            target_nm3_d=target,
            truth=dict(zip(Truth._fields, columns, strict=False)),
            readings=dict(zip(SENSORS, columns[len(Truth._fields) :], strict=False)),
            setpoint_per_d=setpoint,
            dilution_per_d=dilution,
            labs=[(tick // self._every, lab) for tick, labs in self._labs.items() for lab in labs],
            estimates={name: bands(name) for name in names},
            mode=words([str(step.mode) for step in steps]),
            limit=words([step.limit or "" for step in steps]),
            safe_target_nm3_d=numbers([step.safe_target_nm3_d for step in steps]),
            step_ms=numbers([step.step_ms for step in steps]),
            alarms=list(self._alarms.raised),
            statuses=statuses.raised,
            advice_per_d=numbers([step.advice_per_d for step in steps]),
            fed_per_d=numbers([step.fed_per_d for step in steps]),
            ceiling_per_d=numbers([step.ceiling_per_d for step in steps]),
            farm=dict(zip(self._of_farm, columns[_WIDTH - 2 :], strict=True)),
        )
