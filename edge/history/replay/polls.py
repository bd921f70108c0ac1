"""The polls that the service would have made."""

import bisect
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edge import signals
from edge.config import Config
from edge.config.farm_figures import timetable_methane_nm3_d
from edge.errors import UserError
from edge.history import farm_log, streams
from edge.history.files.exports import Export
from edge.history.files.labs import LAB_NAMES, LAB_SPACING_S
from edge.history.series import USUAL_METHANE_PERCENT, Array, History, Series
from edge.signals import Command, LabResult, Quality, Reading, Readings
from edge.units import METHANE

BATCH = 8192
MAX_POLLS_IN_A_GAP = 2000
POLLS_IN_A_STEP = 4  # enough for the core to tell a spike; a denser log is averaged down to about this many
_BURNERS = {*signals.GAS_SIDE} - {signals.HOLDER}
_NOISE = {signals.GAS: "gas_sd_nm3_d", signals.SHARE: "methane_sd_percent", signals.PH: "ph_sd"}


class Poll(NamedTuple):
    readings: Readings
    commands: Sequence[Command]
    start: str | None


@dataclass(frozen=True)
class Polls:
    config: Config  # as the core is to run
    rows: Export
    sparse: list[str] = field(default_factory=list)  # sensors that are read less often than the core steps

    def __len__(self) -> int:
        return len(self.rows.time)

    def __iter__(self) -> Iterator[Poll]:
        rows, names = self.rows, list(self.rows.values)
        for first in range(0, len(self), BATCH):
            columns = [
                each[first : first + BATCH].tolist()
                for each in (rows.time, rows.elapsed_s, *rows.values.values())
            ]
            for row, (time, elapsed_s, *numbers) in enumerate(zip(*columns, strict=True), first):
                values = {name: Reading(v, time) for name, v in zip(names, numbers, strict=True) if v == v}
                if row in rows.quality:
                    values |= {name: Reading(None, time, q) for name, q in rows.quality[row].items()}
                readings = Readings(time, elapsed_s, values, row not in rows.unwritable)
                yield Poll(readings, rows.commands.get(row, ()), rows.start.get(row))


def pacing(history: History, config: Config) -> Series:
    """The readings that the polls follow: of the gas; on a farm, of the holder or else the engine."""
    series, level = history.series, farm_log.has_level(history, config)
    names = [signals.GAS, METHANE]
    if farm_log.has_engine(history, config):
        names += [signals.HOLDER] if level else [signals.ENGINE_GAS, signals.POWER]
    found = [series[name] for name in names if name in series]
    if not found:
        raise UserError(
            "the history has no gas flow, and a replay needs it. Name it with --column gas_nm3_d=HEADING"
        )
    return min(found, key=Series.spacing_s) if level else found[0]


def _readings(history: History, config: Config) -> dict[str, Series]:
    """The core strikes the holder's balance itself. Where it cannot, it is given each day's gas."""
    series = dict(history.series)
    made = history if farm_log.has_level(history, config) else farm_log.with_production(history, config)
    if made.gas_mean_s:
        time, gas = made.series[signals.GAS]
        if config.holder and signals.HOLDER not in series:  # it evens out the engine's week, unseen
            first, last = np.searchsorted(time, time - 6.5 * signals.DAY_S), np.arange(len(time)) + 1
            total = np.append(0, np.cumsum(gas))
            gas = (total[last] - total[first]) / (last - first)
        series[signals.GAS] = Series(time + made.gas_mean_s / 2, gas)
    return series


def _without_holder(config: Config) -> Config:
    """A plan must not steer by a level that nobody has read. It makes the timetable's mean instead."""
    changes: dict[str, object] = {"holder": None}
    if config.engine and (asked := timetable_methane_nm3_d(config)):
        changes["engine"] = config.engine.model_copy(update={"timetable": ()})
        changes["control"] = config.control.model_copy(update={"methane_nm3_d": asked, "schedule": ()})
    return config.model_copy(update=changes)


def polls_of(
    history: History, config: Config, lab_delay_s: float | None = 0.0, lab_every_s: float = 0.0
) -> Polls:
    """A `lab_delay_s` of None withholds the lab results.

    With `lab_every_s`, a result is withheld unless that long has passed since the last one given.
    """
    history = farm_log.with_all_streams(history, config)
    series, sensors = _readings(history, config), config.sensors
    if signals.GAS not in series and METHANE in series:  # the core reads gas
        methane, assumed = series[METHANE], sensors.assumed_methane_percent or USUAL_METHANE_PERCENT
        share = np.interp(methane.time, *series[signals.SHARE]) if signals.SHARE in series else assumed
        series[signals.GAS] = Series(methane.time, 100 * methane.value / share)
        sensors = sensors.model_copy(update={"assumed_methane_percent": assumed})
    pace = pacing(history, config)
    if signals.GAS in series and not farm_log.has_meter(history):
        pace = series[signals.GAS]
    if config.holder and signals.HOLDER not in series:
        config = _without_holder(config)
    polled = (*signals.SENSORS, *(signals.GAS_SIDE if config.holder else ()))
    series = {name: each for name, each in series.items() if name in polled}

    spacing_s = pace.spacing_s()
    spacing_s = spacing_s if np.isfinite(spacing_s) else config.control.step_s
    step_s = max(spacing_s, config.control.step_s)
    time, holder = pace.time, config.holder
    if (rows_in_a_poll := int(step_s / POLLS_IN_A_STEP / spacing_s)) > 1:
        spacing_s *= rows_in_a_poll
        time = time[np.diff(np.ceil((time - time[0]) / spacing_s - 0.01), append=np.inf) > 0]
        means = {
            key: getattr(sensors, key) / math.sqrt(max(spacing_s / series[name].spacing_s(), 1))
            for name, key in _NOISE.items()
            if name in series
        }
        sensors = sensors.model_copy(update=means)
        if holder and (level := series.get(signals.HOLDER)):
            sd_percent = holder.sd_percent / math.sqrt(max(spacing_s / level.spacing_s(), 1))
            holder = holder.model_copy(update={"sd_percent": sd_percent})
    time = _bridged(time, max(each.time[-1] for each in series.values()), spacing_s)
    values = {name: _at_polls(each, time, spacing_s) for name, each in series.items()}
    edges = np.append(time[0] - spacing_s, time)
    for name in values.keys() & _BURNERS:
        values[name] = _burning(series[name], edges)
    if history.feed:
        values[signals.FEED] = history.mean_feed(edges) * config.unit.volume_m3
        parts = streams.flows(history, config.feeds, edges)
        values |= {f"{signals.FEED}.{name}": flow for name, flow in parts.items()}
    labs = _thinned(_lab_results(history), lab_every_s)
    commands = {} if lab_delay_s is None else _deliveries(labs, time, lab_delay_s)
    quality: dict[int, dict[str, Quality]] = {}
    for name in history.in_service.keys() & values.keys():
        flagged = _at_polls(Series(history.in_service[name], history.in_service[name] * 0), time, spacing_s)
        for row in np.flatnonzero(np.isfinite(flagged) & np.isnan(values[name])).tolist():
            quality.setdefault(row, {})[name] = Quality.SERVICE
    # The pump did not obey this controller, so it may only advise.
    changes = {
        "sensors": sensors,
        "holder": holder,
        # The true spacing, however long: the core takes a few polls' silence for a time nobody watched.
        "clock": config.clock.model_copy(update={"poll_s": spacing_s}),
        "control": config.control.model_copy(update={"mode": "advisory"}),
    }
    sparse = [name for name, each in series.items() if each.spacing_s() > 1.05 * step_s]
    rows = Export(time, np.diff(time, prepend=time[0]), values, quality, {}, commands)
    return Polls(config.model_copy(update=changes), rows, [*sparse, *history.held])


def _bridged(time: Array, last: float, spacing_s: float) -> Array:
    """Where the gas meter is silent the service would have gone on, and so does the replay."""
    if last > time[-1] + 2.5 * spacing_s:
        time = np.append(time, last)
    gaps = np.flatnonzero(np.diff(time) > 2.5 * spacing_s)
    counts = np.minimum(np.round((time[gaps + 1] - time[gaps]) / spacing_s), MAX_POLLS_IN_A_GAP).astype(int)
    fills = [
        np.linspace(time[i], time[i + 1], n + 1)[1:-1].round(3) for i, n in zip(gaps, counts, strict=True)
    ]
    return np.unique(np.concatenate([time, *fills]))


def _at_polls(series: Series, time: Array, spacing_s: float) -> Array:
    """The mean of the values since the poll before. Loggers stamp one scan's tags a moment apart."""
    poll = np.searchsorted(
        time, series.time - 0.05 * min(spacing_s, float(np.diff(time).min(initial=np.inf)))
    )
    near = (poll < len(time)) & (series.time > time[0] - spacing_s)
    count = np.bincount(poll[near], minlength=len(time))
    means = np.bincount(poll[near], series.value[near], len(time)) / np.where(count, count, np.nan)
    return np.asarray(means.round(12))  # so that a frozen sensor's means stay exactly alike


def _burning(series: Series, edges: Array) -> Array:
    """The mean between each two polls, of readings that each tell of the time before them. NaN in a gap."""
    time, values = series
    if len(time) < 2:
        return np.full(len(edges) - 1, np.nan)
    after = np.searchsorted(time, edges[1:]).clip(0, len(time) - 1)
    near = np.abs(time[after] - edges[1:]) <= 1.5 * series.spacing_s()
    return np.where(near, np.minimum(series.means(edges, "before"), max(values.max(), 0.0)), np.nan)


def _lab_results(history: History) -> list[LabResult]:
    found: dict[float, dict[str, float]] = {}
    for name, lab_name in LAB_NAMES.items():
        if (series := history.series.get(lab_name)) is None:
            continue
        if series.spacing_s() < LAB_SPACING_S:  # an online titrator: each result makes the filter step anew
            series = series.where(np.diff(series.time // LAB_SPACING_S, prepend=-np.inf) > 0)
        for time, value in zip(series.time.tolist(), series.value.tolist(), strict=True):
            found.setdefault(time, {})[name] = value
    return [LabResult(time, **values) for time, values in sorted(found.items())]


def _thinned(labs: list[LabResult], every_s: float) -> list[LabResult]:
    """Those with VFA are chosen first. A tenth of the period is allowed for a sample that is drawn early."""
    if not every_s:
        return labs
    kept: dict[float, LabResult] = {}
    times = [-math.inf, math.inf]
    for lab in sorted(labs, key=lambda each: each.vfa_mmol_l is None):
        at = bisect.bisect(times, lab.drawn_at)
        if min(lab.drawn_at - times[at - 1], times[at] - lab.drawn_at) >= 0.9 * every_s:
            times.insert(at, lab.drawn_at)
            kept[lab.drawn_at] = lab
    return [kept[time] for time in times[1:-1]]


def _deliveries(labs: list[LabResult], time: Array, delay_s: float) -> dict[int, list[Command]]:
    commands: dict[int, list[Command]] = {}
    for lab in labs:
        # The estimator starts with the first poll, so it can take a result with the second at the earliest.
        if (row := max(int(np.searchsorted(time, lab.drawn_at + delay_s)), 1)) < len(time):
            commands.setdefault(row, []).append(lab)
    return commands
