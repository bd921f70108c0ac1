"""A plant's history, from files or from arrays."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from edge import signals
from edge.api.arrays import Columns, check_names, from_seconds, numbers, to_seconds
from edge.api.configuration import FilePath
from edge.config import Config
from edge.config.history import History as Options
from edge.config.loading import validate
from edge.errors import UserError
from edge.history import series as inner
from edge.history import streams
from edge.history.files.labs import LAB_NAMES
from edge.history.files.ranges import RANGES
from edge.history.files.reading import Files, read_files
from edge.history.files.units import TOTALS
from edge.history.series import Array, Series
from edge.units import DILUTION, METHANE

TIME = "time"
_QUANTITIES = {name: name for name in (*signals.SENSORS, *signals.GAS_SIDE, METHANE, DILUTION)}
_QUANTITIES |= {lab_name: name for name, lab_name in LAB_NAMES.items()}


class History:
    """From `read_history` or `make_history`."""

    def __init__(self, files: Files, config: Config, paths: Iterable[Path] = ()) -> None:
        self._files, self._volume_m3, self._paths = files, config.unit.volume_m3, list(paths)
        self.notes: list[str] = [*files.history.notes, *streams.notes(files.history, config)]
        self.warnings: list[str] = list(files.history.warnings)  # what may make every result wrong

    @property
    def feed_timing(self) -> Literal["before", "after"]:
        """Whether a row's feed ran before its time, or after it."""
        return self._files.history.feed_timing

    def columns(self) -> Columns:
        """A row for each time at which anything was measured, with NaN for the rest."""
        history = self._files.history
        every = dict(history.series)
        if history.feed:
            every[signals.FEED] = Series(history.feed.time, history.feed.value * self._volume_m3)
        time = np.unique(np.concatenate([each.time for each in every.values()]))
        columns = {name: np.full(len(time), np.nan) for name in every}
        for name, each in every.items():
            columns[name][np.searchsorted(time, each.time)] = each.value
        return {TIME: from_seconds(time, history.calendar), **columns}


def files_of(history: History, config: Config) -> Files:
    """The inside of a history, which holds the feed as a share of one volume."""
    if not isinstance(history, History) or not isinstance(config, Config):
        raise UserError("give a history from read_history or make_history, and then one from load_config")
    if history._volume_m3 != config.unit.volume_m3:
        raise UserError(
            f"the history was made for a plant of {history._volume_m3:g} m³, and this configuration has "
            f"{config.unit.volume_m3:g}. Make it anew with this one"
        )
    return history._files


def read_history(paths: FilePath | Iterable[FilePath], config: Config, **options: Any) -> History:
    """As `digesterd replay` reads files. `options` are keys of the configuration's [history] table."""
    files = [Path(each) for each in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not files:
        raise UserError("name at least one file")
    settings = config.history.model_dump(exclude_unset=True)
    for name, value in options.items():
        settings[name] = settings.get(name, {}) | value if isinstance(value, dict) else value
    chosen = validate(Options, settings, Path("read_history"))
    required = [
        name for table in ("columns", "units", "kinds") if table in options for name in options[table]
    ]
    return History(read_files(files, config.model_copy(update={"history": chosen}), required), config, files)


def make_history(
    table: Mapping[str, ArrayLike], config: Config, *, feed_timing: Literal["before", "after"] = "before"
) -> History:
    """`table` has a column `time`, and others by their plain names. A `pandas.DataFrame` will do."""
    if feed_timing not in ("before", "after"):
        raise UserError('feed_timing is "before" or "after": whether a row\'s feed ran up to its time')
    parts = [f"{signals.FEED}.{name}" for name in config.feeds]
    check_names(table, [TIME, *_QUANTITIES, *parts], "column")
    if TIME not in table:
        raise UserError("the table needs a column 'time', of days or of dates. An index is no column")
    if signals.FEED in table and DILUTION in table:
        raise UserError(f"{signals.FEED} and {DILUTION} say the same; keep one")
    time, dated = to_seconds(table[TIME])
    notes: list[str] = []
    values = {
        name: _possible(name, numbers(name, table[name], len(time)), config, notes)
        for name in table
        if name != TIME
    }
    if parts := [name for name in parts if name in values]:
        if DILUTION not in values:
            values.setdefault(signals.FEED, np.sum([values[name] for name in parts], axis=0))
        if feed_timing == "after":  # a history has each stream for the time before its row
            values |= {name: np.append(values[name][0], values[name][:-1]) for name in parts}
    if signals.FEED in values:
        values[DILUTION] = values.pop(signals.FEED) / config.unit.volume_m3
    series = {
        name: Series(time, each).where(known)
        for name, each in values.items()
        if (known := np.isfinite(each)).any()
    }
    if not series:
        raise UserError("the table holds no value beside its times")
    feed = series.pop(DILUTION, None)
    return History(Files(inner.History(series, feed, feed_timing, dated, notes), None), config)


def _possible(name: str, values: Array, config: Config, notes: list[str]) -> Array:
    """By the same ranges as a file's columns. NaN takes the place of what no digester can show."""
    quantity = _QUANTITIES[name.partition(".")[0]]
    limits, flow = RANGES[quantity], quantity in TOTALS
    sized = values / config.unit.volume_m3 if flow else values
    telling = (sized > 0) & np.isfinite(sized)
    if telling.any() and not limits.usual_low <= np.median(sized[telling]) <= limits.usual_high:
        volume = f", and unit.volume_m3 ({config.unit.volume_m3:g})" * flow
        raise UserError(
            f"{name} is usually {np.median(values[telling]):.4g}, which no digester shows. "
            f"Check its unit{volume}"
        )
    impossible = (sized < limits.low) | (sized > limits.high)
    if impossible.any():
        notes.append(
            f"{name}: left out {impossible.sum()} impossible values, first in row {impossible.argmax()}"
        )
    return np.where(impossible, np.nan, values)
