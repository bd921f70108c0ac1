"""Step the core through the polls, and keep what a summary and a report need."""

import itertools
import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edge import signals
from edge.alarms.rules import SENSOR_CODES
from edge.core import Core, State
from edge.decision import Alarm, Record, ReportCard
from edge.history.replay.feeding_plan import amounts_m3
from edge.history.replay.polls import BATCH, Poll, Polls
from edge.history.series import Array

PLOTTED = (
    *("methane_nm3_d", "vfa_mmol_l", "alkalinity_mmol_l", "cod_g_l"),
    *("feed_strength", "activity", "capacity_nm3_d"),
)
FARM_BANDS = {"production_nm3_d": signals.GAS, "level_percent": signals.HOLDER}  # apart from the readings
_INPUTS = (signals.FEED, signals.FEED_COD, signals.TEMPERATURE)  # the feed's streams among them
_NO_BAND = (math.nan,) * 3


class Step(NamedTuple):
    record: Record
    alarms: tuple[Alarm, ...]


class Episode(NamedTuple):
    alarm: Alarm
    until: float | None


class Day(NamedTuple):
    """The mean gas flow in the day that ends at this midnight, UTC. Either figure may be NaN."""

    number: int
    measured_nm3_d: float
    foreseen_nm3_d: float  # at the day's start, from its feed


@dataclass
class Course:
    """A few numbers for each step: ten years of them fit in memory, and the records would not."""

    numbers: dict[str, "array[float]"] = field(default_factory=lambda: defaultdict(lambda: array("d")))
    episodes: list[Episode] = field(default_factory=list)
    limits: Counter[str] = field(default_factory=Counter)  # steps, by what held the advice back
    refusals: Counter[str] = field(default_factory=Counter)  # commands, by reason
    report_card: ReportCard | None = None  # the latest
    days: list[Day] = field(default_factory=list)
    last: Record | None = None
    _active: dict[str, int] = field(default_factory=dict)

    def add(self, step: Step) -> None:
        record, numbers = step.record, self.numbers
        numbers["time"].append(record.time)
        numbers["advised_per_d"].append(record.dilution_per_d)
        for name in (signals.GAS, signals.SHARE, signals.PH, signals.FEED):
            numbers[name].append(record.measured.get(name, math.nan))
        for name in PLOTTED:
            numbers[name].extend([math.nan if x is None else x for x in record.estimates.get(name, _NO_BAND)])
        for name, estimate in FARM_BANDS.items():
            if band := record.estimates.get(estimate):
                numbers[name].extend([math.nan if x is None else x for x in band])
        self.report_card, self.last = record.report_card or self.report_card, record
        if record.limit:
            self.limits[record.limit] += 1
        now = {alarm.code: alarm for alarm in step.alarms}
        for code in self._active.keys() - now.keys():
            index = self._active.pop(code)
            self.episodes[index] = self.episodes[index]._replace(until=record.time)
        for code, alarm in now.items():
            if code not in self._active:
                self._active[code] = len(self.episodes)
                self.episodes.append(Episode(alarm, None))

    def add_ration(self, record: Record, streams: list[str]) -> None:
        """For a step that has been added."""
        outlook = record.outlook
        amounts = amounts_m3(outlook, streams) if outlook else [math.nan] * len(streams)
        for name, amount in zip(streams, amounts, strict=True):
            self.numbers[f"advised_m3_d.{name}"].append(amount)
        self.numbers["short_nm3"].append(outlook.short.methane_nm3 if outlook and outlook.short else 0.0)

    def __getitem__(self, name: str) -> Array:
        """An estimate has three rows: value, low and high."""
        values = np.asarray(self.numbers[name])
        return values.reshape(-1, 3).T if name in (*PLOTTED, *FARM_BANDS) else values


def replay(
    polls: Polls,
    course: Course,
    progress: Callable[[int], object] = lambda _: None,
    foresee_from: float = math.inf,
) -> Iterator[Step]:
    """Each control step, which is also added to `course`. So is each day's gas, from `foresee_from` on."""
    core = Core(polls.config)
    state, share = core.start(), polls.config.sensors.assumed_methane_percent or math.nan
    # A value that the history gives once a day is not a sensor that fails each night.
    muted = {SENSOR_CODES.get(name) for name in polls.sparse}
    rows, controlled = itertools.count(), polls.config.controlled
    for number, group in itertools.groupby(polls, lambda poll: math.ceil(poll.readings.time / signals.DAY_S)):
        day: Iterable[Poll] = group
        if (number + 1) * signals.DAY_S >= foresee_from:
            day = list(day)
            ahead = day[0].readings.time >= foresee_from and bool(course.numbers)
            methane = _foreseen_methane(core, state, day) if ahead else math.nan
            course.days.append(Day(number, _mean(day, signals.GAS), 100 * methane / share))
            share = known if (known := _mean(day, signals.SHARE)) > 0 else share
        for (readings, commands, start), row in zip(day, rows, strict=False):
            if start in ("fresh", "unknown"):
                state = core.start(mode_known=False) if start == "unknown" else core.start()
            elif start and row:
                state, _ = core.restore(core.dump(state), estimates=start == "resumed")
            state, decision = core.step(state, readings, commands)
            if commands:
                course.refusals.update(reason for reason in decision.refusals if reason)
            if decision.record:
                step = Step(
                    decision.record, tuple(each for each in decision.alarms if each.code not in muted)
                )
                course.add(step)
                if controlled:
                    course.add_ration(step.record, controlled)
                yield step
            if decision.record or not row % BATCH:
                progress(row + 1)


def _foreseen_methane(core: Core, state: State, day: list[Poll]) -> float:
    """A copy of the state lives through the day, and is told only what went into the digester."""
    copy, found = core.restore(core.dump(state))[0], []
    copy.resumed = False  # no restart lies between
    for readings, _, _ in day:
        inputs = {name: each for name, each in readings.values.items() if name.startswith(_INPUTS)}
        copy, decision = core.step(copy, readings._replace(values=inputs))
        if decision.record:
            found.append(decision.record.estimates["methane_nm3_d"].value)
    return sum(found) / len(found) if found else math.nan


def _mean(day: list[Poll], name: str) -> float:
    readings = (poll.readings.values.get(name) for poll in day)
    values = [each.value for each in readings if each and each.value is not None]
    return sum(values) / len(values) if values else math.nan
