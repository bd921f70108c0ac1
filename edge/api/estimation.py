"""Estimator and planner over a whole history, through the core that the service runs."""

import math
from array import array
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from edge.api.arrays import Columns, from_seconds
from edge.api.history import History, files_of
from edge.config import Config
from edge.decision import Record
from edge.errors import UserError
from edge.history.farm_log import has_engine, has_meter
from edge.history.replay.polls import Polls, polls_of
from edge.history.replay.running import Course, Step, replay
from edge.history.series import Array
from edge.signals import DAY_S

Target = float | Literal["max"]


@dataclass(frozen=True, eq=False)
class Estimates:
    """One element for each control step. No step knows what was measured after it."""

    time: NDArray[Any]  # as the history has it: days, or dates in UTC
    value: dict[str, Array]
    low: dict[str, Array]  # with `high`, the 99 % band
    high: dict[str, Array]
    advised_feed_m3_d: Array
    alarms: NDArray[np.object_]  # the codes of those that are active, with a space between two
    warnings: list[str]  # the history's, and why any lab result was refused

    def columns(self) -> Columns:
        """All that has rows, as one flat table such as `pandas.DataFrame` takes."""
        ends = {"": self.value, "_low": self.low, "_high": self.high}
        bands = {name + end: part[name] for name in self.value for end, part in ends.items()}
        rest = {"advised_feed_m3_d": self.advised_feed_m3_d, "alarms": self.alarms}
        return {"time": self.time, **bands, **rest}


@dataclass(frozen=True, eq=False)
class Advice:
    """What to feed now, and the planner's path from here."""

    feed_m3_d: float
    safe_target_nm3_d: float  # the target as it is pursued
    limit: str | None  # what keeps that from the target that was asked for
    reason: str
    plan: dict[str, Array]  # columns, which are empty if the solver found no plan
    # On a farm, the doses of the next 24 hours, as the columns ahead_d, stream and amount_m3.
    doses: Columns = field(default_factory=dict)

    @classmethod
    def _of(cls, record: Record, volume_m3: float) -> "Advice":
        plan = record.plan
        columns = {
            "ahead_d": np.array(plan.ahead_s if plan else []) / DAY_S,
            "feed_m3_d": np.array(plan.dilution_per_d if plan else []) * volume_m3,
            "methane_nm3_d": np.array(plan.methane_nm3_d if plan else []),
            "vfa_mmol_l": np.array(plan.vfa_mmol_l if plan else []),
        }
        feed_m3_d = record.dilution_per_d * volume_m3
        due = record.outlook.doses if record.outlook else []
        doses: Columns = {
            "ahead_d": np.array([(each.at - record.time) / DAY_S for each in due]),
            "stream": np.array([each.stream for each in due], object),
            "amount_m3": np.array([each.amount_m3 for each in due]),
        }
        return cls(feed_m3_d, record.safe_target_nm3_d, record.limit, record.reason, columns, doses)


def estimate(history: History, config: Config, *, lab_delay_d: float | None = 0.0) -> Estimates:
    """Each lab result is given `lab_delay_d` after its sample was drawn. None withholds them all."""
    course, bands = Course(), defaultdict[str, "array[float]"](lambda: array("d"))
    time, feed, codes = array("d"), array("d"), list[str]()
    for record, alarms in _steps(history, config, course, lab_delay_d, None):
        for name, band in record.estimates.items():
            _pad(bands[name], len(time)).extend(math.nan if each is None else each for each in band)
        time.append(record.time)
        feed.append(record.dilution_per_d * config.unit.volume_m3)
        codes.append(" ".join(alarm.code for alarm in alarms))
    tables = {name: np.array(_pad(each, len(time))).reshape(-1, 3) for name, each in bands.items()}
    value, low, high = ({name: each[:, part] for name, each in tables.items()} for part in range(3))
    refused = [f"Refused {count} times: {reason}." for reason, count in course.refusals.items()]
    return Estimates(
        from_seconds(np.array(time), files_of(history, config).history.calendar),
        *(value, low, high, np.array(feed), np.array(codes, object), [*history.warnings, *refused]),
    )


def advise(history: History, config: Config, target_nm3_d: Target | None = None) -> Advice:
    """As the service would at the history's end, in advisory mode. By default for the configured target."""
    [last] = deque(_steps(history, config, Course(), 0.0, target_nm3_d), maxlen=1)
    return Advice._of(last.record, config.unit.volume_m3)


def with_target(config: Config, target_nm3_d: Target | None) -> Config:
    if target_nm3_d is None:
        return config
    if not (target_nm3_d == "max" if isinstance(target_nm3_d, str) else target_nm3_d >= 0):
        raise UserError(f'the target is {target_nm3_d!r}: give the methane in Nm³/d, or "max"')
    asked = "max" if target_nm3_d in ("max", math.inf) else float(target_nm3_d)
    control = config.control.model_copy(update={"methane_nm3_d": asked, "schedule": ()})
    return config.model_copy(update={"control": control})


def _steps(
    history: History, config: Config, course: Course, lab_delay_d: float | None, target: Target | None
) -> Iterator[Step]:
    files = files_of(history, config)
    if lab_delay_d is not None and not 0 <= lab_delay_d <= 365:
        raise UserError("lab_delay_d takes days, such as 1, or None to withhold the lab results")
    if not (has_meter(files.history) or has_engine(files.history, config)):
        raise UserError(
            "the history has no column gas_nm3_d or methane_nm3_d, and the estimator needs one; or, on a "
            "farm, engine_gas_nm3_d, or engine_kw with an [engine] in the configuration"
        )
    # The service's own polls cannot answer "what if".
    if files.export and lab_delay_d == 0 and target is None:
        polls = Polls(config, files.export)
    else:
        delay_s = None if lab_delay_d is None else lab_delay_d * DAY_S
        polls = polls_of(files.history, with_target(config, target), delay_s)
    yield from replay(polls, course)
    if not course.numbers:
        raise UserError("no reading in the history can be used. Check the units, and unit.volume_m3")


def _pad(bands: "array[float]", rows: int) -> "array[float]":
    """An estimate may be absent from some steps."""
    bands.extend([math.nan] * (3 * rows - len(bands)))
    return bands
