"""A tag is one column's numbers with their times, still in the file's unit."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edge.config import Config
from edge.history.files import qualities
from edge.history.files.gas_side_words import SWITCH
from edge.history.files.headings import Meaning
from edge.history.files.numbers import Mark, read_numbers, unit_in_cells
from edge.history.files.tables import Column, Table
from edge.history.files.times import Times
from edge.history.files.units import OWN_UNIT, TOTALS, Conversion, assumption, conversion
from edge.history.series import Array, Series
from edge.signals import FLARE, Quality


@dataclass(frozen=True, eq=False)
class Tag:
    """The arrays have an entry for each row that has a time, in the file's order."""

    file: str
    heading: str
    label: str  # the digester, where several are merged
    meaning: Meaning
    time: Array
    value: Array  # NaN where the cell has no number, or none to believe
    empty: NDArray[np.bool_]
    in_service: NDArray[np.bool_]
    line: NDArray[np.uint32]
    dates_only: bool
    utc_offset_s: float  # of the clock that its times were written by
    notes: list[str]  # those of its file

    @property
    def title(self) -> str:
        return f"{self.heading!r}" + f" of {self.label!r}" * bool(self.label)

    @property
    def where(self) -> str:
        return f"{self.file}: {self.title}"

    @property
    def conversion(self) -> Conversion:
        return _conversion(self.meaning)

    def series(self) -> Series:
        return tidy(self.time, self.value)

    def in_own_unit(self, config: Config) -> Array:
        factor = self.conversion.factor(config.unit.volume_m3, config.unit.feed_density_t_m3)
        return self.value * factor + self.conversion.offset

    def followed_by(self, other: "Tag") -> "Tag":
        """The same column, continued in another file. A time that both have counts once."""
        new = ~np.isin(other.time, self.time[np.isfinite(self.value)])
        arrays = ("time", "value", "empty", "in_service", "line")
        joined = {name: np.concatenate([getattr(self, name), getattr(other, name)[new]]) for name in arrays}
        other.notes.append(f"{self.meaning.name}: {other.title} continues that of {self.file}")
        return replace(self, **joined)  # type: ignore[arg-type]

    def account(self, series: Series, config: Config, how: str = "") -> None:
        """Tell the user how it was read."""
        name, unit, assumed = self.meaning[:3]
        text = f" in {unit}" if unit else ", taken to be in that unit" if assumed else ""
        text += f" ({left})" if (left := assumption(name, unit, config.unit.feed_density_t_m3)) else ""
        name += f".{self.meaning.stream}" * bool(self.meaning.stream)
        self.notes.append(f"{name}: {self.title}{text}{how and ', '}{how}, {_summary(series)}")


def tidy(time: Array, value: Array, *, add: bool = False) -> Series:
    """In order of time, with the mean where a time repeats, or the sum."""
    keep = np.isfinite(time) & np.isfinite(value)
    time, value = time[keep], value[keep]
    if (np.diff(time) > 0).all():
        return Series(time, value)
    order = np.lexsort((value, time))
    times, first, count = np.unique(time[order], return_index=True, return_counts=True)
    return Series(times, np.add.reduceat(value[order], first) / (1 if add else count))


def read_tag(
    table: Table, column: Column, times: Times, marks: set[Mark], config: Config, warnings: list[str]
) -> Tag:
    meaning, timed = column.meaning, np.isfinite(times.seconds)
    if meaning.assumed and (unit := unit_in_cells(column)) and conversion(meaning.name, unit):
        meaning = meaning.with_unit(unit)
    judge = None if table.named("elapsed_s") else qualities.column_for(table, column)
    doubted = qualities.read_qualities(table, judge, config.history, warnings) if judge else {}
    believed = timed & ~np.any([*doubted.values(), ~timed], axis=0)
    if judge and (counts := [f"{n} as {each}" for each, rows in doubted.items() if (n := rows[timed].sum())]):
        table.notes.append(f"{column.heading!r}: left out what {judge.heading!r} marks, {', '.join(counts)}")
    if meaning.name == FLARE:
        column = column.with_cells(SWITCH.get(cell.strip().lower(), cell) for cell in column)
    values = read_numbers(table, column, marks, _rescaler(meaning, column.meaning.assumed, config), believed)
    rows = slice(None) if timed.all() else timed
    return Tag(
        table.source.name,
        column.heading,
        table.label,
        meaning,
        times.seconds[rows],
        np.where(believed, values, np.nan)[rows],
        (~column.filled() & believed if meaning.name in TOTALS else np.zeros(len(timed), bool))[rows],
        doubted.get(Quality.SERVICE, np.zeros(len(timed), bool))[rows],
        np.asarray(table.lines, np.uint32)[rows],
        times.dates_only,
        times.offset_s,
        table.notes,
    )


def _conversion(meaning: Meaning) -> Conversion:
    found = conversion(meaning.name, meaning.unit) if meaning.unit else None
    return found or OWN_UNIT._replace(amount=meaning.is_amount)


def _rescaler(meaning: Meaning, free: bool, config: Config) -> Callable[[str, float], float | None]:
    """Where the heading states no unit, each cell may have its own. Else a cell can only repeat it."""
    own, plant = _conversion(meaning), (config.unit.volume_m3, config.unit.feed_density_t_m3)

    def rescale(unit: str, value: float) -> float | None:
        found = conversion(meaning.name, unit)
        if found == own:
            return value
        if found is None or not free or found.amount != own.amount:
            return None
        return (value * found.factor(*plant) + found.offset - own.offset) / own.factor(*plant)

    return rescale


def _summary(series: Series) -> str:
    if not len(series.time):
        return "no values"
    text = f"{len(series.time)} values from {series.value.min():.4g} to {series.value.max():.4g}"
    spacing = series.spacing_s()
    size, unit = next(
        each for each in ((86400, "d"), (3600, "h"), (60, "min"), (0, "s")) if spacing >= each[0]
    )
    return f"{text}, every {spacing / (size or 1):.3g} {unit}" if np.isfinite(spacing) else text
