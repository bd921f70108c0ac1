"""Files in, a history out, with an account of what was understood."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge import signals
from edge.config import Config
from edge.errors import UserError
from edge.history.files.exports import Export, read_export
from edge.history.files.headings import EXPORT_COLUMNS, Headings, key
from edge.history.files.merging import LAB_NAMES, LAB_SPACING_S, merge, plausible, tidy
from edge.history.files.numbers import Mark, proven_marks, read_numbers
from edge.history.files.sources import check_size, open_sources
from edge.history.files.tables import Column, NoHeadings, Table, read_table
from edge.history.files.times import Times, read_times
from edge.history.files.units import OWN_UNIT, assumption, conversion
from edge.history.files.zones import find_zone
from edge.history.series import Array, History, Series
from edge.units import ALKALINITY


class Part(NamedTuple):
    """One table, read."""

    name: str
    times: Times
    series: list[tuple[str, Series]]
    export: Export | None


class Files(NamedTuple):
    history: History
    export: Export | None  # if the files are the service's own, and in its order


def read_files(
    paths: Sequence[Path],
    config: Config,
    required: Sequence[str] = (),
    progress: Callable[[int], object] = lambda _: None,
) -> Files:
    """`required` are headings or names from flags, which some file must have. `progress` gets bytes read."""
    if config.history.timezone:
        find_zone(config.history.timezone)
    sizes = [path.stat().st_size if path.is_file() else 0 for path in paths]
    check_size(paths[0] if len(paths) == 1 else "the sum of the files", sum(sizes))
    headings, notes = Headings(config.history), list[str]()
    parts: list[Part] = []

    def advance(before: int, within: int) -> None:
        progress(before + within)

    for index, path in enumerate(paths):
        done, found, refusals = sum(sizes[:index]), len(parts), []
        for source in open_sources(path, config.history, headings.score, partial(advance, done)):
            try:
                parts.append(_read_part(read_table(source, headings), config, notes))
            except NoHeadings as refusal:
                refusals.append(str(refusal))
        if len(parts) == found:
            raise UserError("\n".join(refusals) or f"{path} has no visible sheet. Name one with --sheet")
        notes += [f"skipped {refusal}" for refusal in refusals]
    for heading in required:
        if key(heading) not in headings.used:
            raise UserError(
                "\n".join([f"no file has a column {heading!r}, which a flag names. Found:", *notes])
            )

    parts = _on_one_clock(parts, notes)
    series = [(name, each) for part in parts for name, each in part.series if len(each.time)]
    if not series:
        raise UserError(
            "\n".join(["the files have no row with both a time and a measurement. Found:", *notes])
        )
    history = merge(series, parts[0].times.calendar, config, notes)
    export = parts[0].export if len(parts) == 1 else None
    if export and export.in_order():
        notes.append("this is the service's own export: a replay repeats its polls, restarts and commands")
        return Files(history, export)
    if any(part.export for part in parts):
        notes.append("an export is read as any other history when it is sorted anew or joined by other files")
    return Files(history, None)


def _read_part(table: Table, config: Config, notes: list[str]) -> Part:
    proven = {id(column): proven_marks(column) for column in table.columns if column.meaning.name != "time"}
    shared: set[Mark] = set().union(*proven.values())
    if not shared and table.source.separator in (",", " ", None):
        shared = {"point"} if table.source.separator == " " or not _has_commas(table) else shared

    def marks(column: Column) -> set[Mark]:
        own = proven.get(id(column)) or (proven_marks(column) if column.meaning.name == "time" else None)
        stated = config.history.decimal
        return own if own and len(own) == 1 else {stated} if stated else own or shared

    times = read_times(table, config.history, marks)
    timed = np.isfinite(times.seconds)
    named = " and ".join(repr(column.heading) for column in table.named("time"))
    lines, series, raw = [f"time: {named}, {times.form}"], [], {}
    for column in table.columns:
        name, unit, assumed = column.meaning
        if name == "time" or name in EXPORT_COLUMNS:
            continue
        raw[name] = _converted(table, column, marks(column), timed, config.unit.volume_m3)
        kept = plausible(name, raw[name], config.unit.volume_m3, f"{table.source.name}: {column.heading!r}")
        if (impossible := np.isnan(kept) & np.isfinite(raw[name])).any():
            row = int(impossible.argmax())
            table.notes.append(
                f"{column.heading!r}: left out {impossible.sum()} impossible values, "
                f"first in line {table.lines[row]}"
            )
        each = tidy(times.seconds, kept)
        from_lab = name == ALKALINITY or (name in LAB_NAMES and each.spacing_s() >= LAB_SPACING_S)
        series.append((LAB_NAMES[name] if from_lab else name, each))
        how = f" in {unit}" if unit else ", taken to be in that unit" if assumed else ""
        how += ", from a lab" if from_lab and len(each.time) else ""
        how += f" ({left_open})" if (left_open := assumption(name, unit)) else ""
        lines.append(f"{name}: {column.heading!r}{how}, {_summary(each)}")

    if skipped := int(np.sum(~timed)):
        table.notes.append(
            f"left out {skipped} rows without a time, first line {table.lines[int(timed.argmin())]}"
        )
    if repeats := int(timed.sum()) - len(np.unique(times.seconds[timed])):
        table.notes.append(f"{repeats} times repeat; their values are averaged")
    if table.unused:
        table.notes.append(f"not used: {', '.join(repr(title[:40]) for title in table.unused[:40])}")
    comma = ", decimal comma" if "comma" in shared else ""
    notes.append(f"{table.source.name} ({table.source.form}{comma}): {len(table.lines)} rows")
    notes += [f"  {line}" for line in (*lines, *table.notes)]

    export = None
    if table.named("elapsed_s"):  # that heading counts only beside an export's others
        column = table.named("elapsed_s")[0]
        elapsed_s = read_numbers(table, column, marks(column), lambda _: False)
        sensors = {name: values for name, values in raw.items() if name in signals.SENSORS}
        export = read_export(table, times.seconds, elapsed_s, sensors)
        series += export.labs()
    return Part(table.source.name, times, series, export)


def _has_commas(table: Table) -> bool:
    numeric = (column for column in table.columns if column.meaning.name not in ("time", "commands"))
    return any("," in batch for column in numeric for batch in column.batches)


def _converted(table: Table, column: Column, marks: set[Mark], timed: np.ndarray, volume_m3: float) -> Array:
    name, unit, _ = column.meaning
    to_own = (conversion(name, unit) if unit else None) or OWN_UNIT
    values = read_numbers(table, column, marks, lambda text: conversion(name, text) == to_own, timed)
    return np.where(timed, values, np.nan) * (to_own.scale * volume_m3**to_own.volumes) + to_own.offset


def _summary(series: Series) -> str:
    if not len(series.time):
        return "no values"
    text = f"{len(series.time)} values from {series.value.min():.4g} to {series.value.max():.4g}"
    spacing = series.spacing_s()
    size, unit = next(
        each for each in ((86400, "d"), (3600, "h"), (60, "min"), (0, "s")) if spacing >= each[0]
    )
    return f"{text}, every {spacing / (size or 1):.3g} {unit}" if np.isfinite(spacing) else text


def _on_one_clock(parts: list[Part], notes: list[str]) -> list[Part]:
    dated = [part for part in parts if part.times.calendar]
    if dated and len(dated) < len(parts):
        elapsed = next(part for part in parts if not part.times.calendar)
        raise UserError(
            f"{dated[0].name} has dates and {elapsed.name} has elapsed time, so they cannot be lined up. "
            "Give all files dates, or all elapsed days"
        )
    stated = next((part for part in parts if part.times.zoned and part.times.offset_s), None)
    if stated is None:
        return parts
    # One file says where the plant is. The others were most likely written by the same wall clock.
    offset = stated.times.offset_s
    notes += [
        f"{part.name} states no time zone; that of {stated.name}, UTC{offset / 3600:+g}, "
        "is taken (--timezone)"
        for part in parts
        if not part.times.zoned
    ]
    return [
        part
        if part.times.zoned
        else part._replace(series=[(n, s._replace(time=s.time - offset)) for n, s in part.series])
        for part in parts
    ]
