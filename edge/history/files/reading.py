"""Files in, a history out, with an account of what was understood."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge import signals
from edge.config import Config
from edge.errors import UserError
from edge.history.files import hints, layouts, qualities
from edge.history.files.exports import Export, read_export
from edge.history.files.headings import Headings
from edge.history.files.hints import Unused
from edge.history.files.merging import Merger
from edge.history.files.numbers import Mark, proven_marks, read_numbers
from edge.history.files.sources import check_size, open_sources
from edge.history.files.tables import Column, NoHeadings, Table, read_table
from edge.history.files.tags import Tag, read_tag
from edge.history.files.times import OrderInDoubt, Times, read_times
from edge.history.files.units import TOTALS
from edge.history.files.words import key
from edge.history.files.zones import find_zone
from edge.history.series import History

Marks = Callable[[Column], set[Mark]]


class Part(NamedTuple):
    """One file or sheet, read."""

    name: str
    title: str  # the first line of its notes
    notes: list[str]
    unused: list[Unused]
    tags: list[tuple[Tag, Times]]
    export: Export | None

    def account(self) -> list[str]:
        unused = (
            [f"not used: {hints.some((each.heading for each in self.unused), 40)}"] if self.unused else []
        )
        return [self.title, *(f"  {line}" for line in dict.fromkeys([*self.notes, *unused]))]


class Files(NamedTuple):
    history: History
    export: Export | None  # if the files are the service's own, and in its order
    unused: Sequence[Unused] = ()
    feed_by_weight: bool = False


def read_files(
    paths: Sequence[Path],
    config: Config,
    required: Sequence[str] = (),
    progress: Callable[[int], object] = lambda _: None,
    configured: bool = True,
) -> Files:
    """`required` are headings or names from flags, which some file must have. `progress` gets bytes read.

    `configured` is false while the configuration's usual feed and model are not yet those of this plant.
    """
    if config.history.timezone:
        find_zone(config.history.timezone)
    headings, skipped, warnings = Headings(config.history, config.feeds), list[str](), list[str]()
    parts = list(_read_parts(paths, headings, config, progress, skipped, warnings))

    def account() -> list[str]:
        return [*(line for part in parts for line in part.account()), *skipped]

    for heading in (*required, *config.history.pick):
        if key(heading) not in headings.used:
            known = [f"  read: {tag.title}" for part in parts for tag, _ in part.tags]
            problem = f"no file has a column {heading!r}, which a flag or history.pick names. Found:"
            raise UserError("\n".join([problem, *account(), *known]))
    tags = _on_one_clock(parts)
    calendar = all(times.calendar for part in parts for _, times in part.tags)
    merger = Merger(tags, calendar, config, configured)
    history = merger.history([each for part in parts if part.export for each in part.export.labs()])
    unused = [*merger.unused, *(each for part in parts for each in part.unused)]
    if history is None:
        problem = "\n".join(
            ["the files have no row with both a time and a known measurement. Found:", *account()]
        )
        raise hints.stop(problem, *hints.mapping(unused)) if unused else UserError(problem)
    history.notes[:0], history.warnings[:] = account(), dict.fromkeys([*warnings, *history.warnings])
    export = parts[0].export if len(parts) == 1 else None
    if export and export.in_order():
        history.notes.append(
            "this is the service's own export: a replay repeats its polls, restarts and commands"
        )
        return Files(history, export, unused)
    if any(part.export for part in parts):
        history.notes.append(
            "an export is read as any other history when it is sorted anew or joined by other files"
        )
    return Files(history, None, unused, any(tag.conversion.weights for tag in tags))


def _read_parts(
    paths: Sequence[Path],
    headings: Headings,
    config: Config,
    progress: Callable[[int], object],
    skipped: list[str],
    warnings: list[str],
) -> Iterator[Part]:
    sizes = [path.stat().st_size if path.is_file() else 0 for path in paths]
    check_size(paths[0] if len(paths) == 1 else "the sum of the files", sum(sizes))

    def advance(before: int, within: int) -> None:
        progress(before + within)

    for index, path in enumerate(paths):
        found, refusals = False, []
        for source in open_sources(
            path, config.history, headings.score, partial(advance, sum(sizes[:index]))
        ):
            try:
                yield _read_part(read_table(source, headings), headings, config, warnings)
                found = True
            except NoHeadings as refusal:
                refusals.append(str(refusal))
        if not found:
            raise UserError("\n".join(refusals) or f"{path} has no visible sheet. Name one with --sheet")
        skipped += [f"skipped {refusal.splitlines()[0]}" for refusal in refusals]


def _read_part(whole: Table, headings: Headings, config: Config, warnings: list[str]) -> Part:
    tables = layouts.plain_tables(whole, headings)
    marks, shared = _decimal_marks(tables, config)
    tags, export = [], None
    for table, times in _by_digester(_with_times(tables, config, marks), config, marks):
        own = list(_read_tags(table, times, marks, config, warnings))
        _account_for_rows(table, times, own, len(tables) > 1, warnings)
        tags += [(tag, times) for tag in own]
        if column := next(iter(table.named("elapsed_s")), None):  # that heading counts only in an export
            export = read_export(
                table, times.seconds, read_numbers(table, column, marks(column)), _polled(own, times, config)
            )
    judges = {qualities.column_for(table, each) for table in tables for each in table.measured()}
    idle = {each.position for each in whole.named("quality", "value")} - {
        each.position for each in judges if each
    }
    if whole.measured() and not export:
        whole.unused += [
            Unused(each.heading, each.samples(3)) for each in whole.columns if each.position in idle
        ]
    comma = ", decimal comma" if "comma" in shared else ""
    title = f"{whole.source.name} ({whole.source.form}{comma}): {len(whole.lines)} rows"
    return Part(whole.source.name, title, whole.notes, whole.unused, tags, export)


def _read_tags(
    table: Table, times: Times, marks: Marks, config: Config, warnings: list[str]
) -> Iterator[Tag]:
    for column in table.measured():
        try:
            yield read_tag(table, column, times, marks(column), config, warnings)
        except UserError:
            if not column.meaning.optional:
                raise
            table.unused.append(Unused(column.heading, column.samples(3)))


def _polled(tags: list[Tag], times: Times, config: Config) -> dict[str, np.ndarray]:
    """An export's readings, by the names under which the core had them."""
    values, timed = {}, np.isfinite(times.seconds)
    for tag in tags:
        if tag.meaning.is_amount and tag.meaning.name in signals.GAS_SIDE:
            continue
        name = TOTALS[tag.meaning.name] if tag.meaning.is_amount else tag.meaning.name
        if name in (*signals.SENSORS, *signals.COUNTERS, *signals.GAS_SIDE):
            name += f".{tag.meaning.stream}" * bool(tag.meaning.stream)
            values[name] = np.full(len(timed), np.nan)
            values[name][timed] = tag.in_own_unit(config)
    return values


def _decimal_marks(tables: list[Table], config: Config) -> tuple[Marks, set[Mark]]:
    """The marks that a column may have, and those that some column of the file proves."""
    numeric = [column for table in tables for column in table.named("elapsed_s") + table.measured()]
    proven = {column: proven_marks(column) for column in numeric}
    shared: set[Mark] = set().union(*proven.values())
    separator = tables[0].source.separator
    commas = any("," in batch for column in numeric for batch in column.batches)
    if not shared and (separator == " " or (separator in (",", None) and not commas)):
        shared = {"point"}

    def marks(column: Column) -> set[Mark]:
        own, stated = proven[column] if column in proven else proven_marks(column), config.history.decimal
        return own if len(own) == 1 else {stated} if stated else own or shared

    return marks, shared


def _with_times(tables: list[Table], config: Config, marks: Marks) -> list[tuple[Table, Times]]:
    """A tag with few dates takes the order of day and month from the file's others."""
    found: dict[int, Times] = {}
    doubts = []
    for index, table in enumerate(tables):
        try:
            found[index] = read_times(table, config.history, marks)
        except OrderInDoubt as doubt:
            doubts.append(doubt)
    orders = {times.order for times in found.values() if times.order}
    if doubts and len(orders) != 1:
        raise doubts[0]
    options = config.history.model_copy(update={"date_order": orders.pop()}) if doubts else config.history
    return [(each, found.get(index) or read_times(each, options, marks)) for index, each in enumerate(tables)]


def _by_digester(
    tables: list[tuple[Table, Times]], config: Config, marks: Marks
) -> Iterator[tuple[Table, Times]]:
    for table, times in tables:
        found = None if table.named("elapsed_s") else layouts.key_column(table, times.seconds)
        if found is None:
            yield table, times
        elif config.history.merge:
            parts = [replace(part, label=label) for label, part in table.split(found[0], found[1]).items()]
            options = config.history.model_copy(update={"date_order": times.order})
            yield from ((part, read_times(part, options, marks)) for part in parts)
        else:
            raise hints.which_digester(table.source.name, found[0].heading, found[1])


def _account_for_rows(table: Table, times: Times, tags: list[Tag], shares: bool, warnings: list[str]) -> None:
    """`shares` says that other tables come from the same rows, so that many may be empty."""
    table.notes.insert(0, f"time: {' and '.join(map(repr, times.headings))}, {times.form}")
    untimed = np.isnan(times.seconds)
    lost = (
        untimed & np.any([each.filled() for each in table.measured()], axis=0) if untimed.any() else untimed
    )
    if (skipped := lost if shares else untimed).any():
        table.notes.append(
            f"left out {skipped.sum()} rows without a time, first line {table.lines[skipped.argmax()]}"
        )
    if lost.sum() > max(np.sum(~untimed), 2):
        warnings.append(
            f"Most rows of {table.source.name} have no time, and were left out: {lost.sum()} of them."
        )
    if tags:
        _account_for_repeats(table, times, tags, warnings)


def _account_for_repeats(table: Table, times: Times, tags: list[Tag], warnings: list[str]) -> None:
    tag = max(tags, key=lambda each: (not each.meaning.is_amount, np.isfinite(each.value).sum()))
    known = np.isfinite(tag.value)
    rows, moments = int(known.sum()), len(np.unique(tag.time[known]))
    if moments == rows:
        return
    added = ", and amounts are added" * any(each.meaning.is_amount for each in tags)
    table.notes.append(f"{rows - moments} times repeat; their values are averaged{added}")
    different = len(np.unique(tag.time[known] + 1j * tag.value[known]))  # a row saved twice loses nothing
    if rows > 2 and (2 * moments < rows or 1.5 * moments < different):
        warnings.append(
            f"{'Most' if 2 * moments < rows else 'Many'} rows of {table.source.name} were "
            f"{'taken together' if tag.meaning.is_amount else 'averaged away'}: {rows} rows have only "
            f"{moments} different times under {' and '.join(map(repr, times.headings))}. If another column "
            "has the time of day, add --column time=HEADING; if one tells digesters apart, add "
            "--pick HEADING=LABEL."
        )


def _on_one_clock(parts: list[Part]) -> list[Tag]:
    every = [pair for part in parts for pair in part.tags]
    dated, elapsed = ([tag for tag, times in every if times.calendar == each] for each in (True, False))
    if dated and elapsed:
        raise UserError(
            f"{dated[0].where} has dates and {elapsed[0].where} has elapsed time, "
            "so they cannot be lined up. Give all files dates, or all elapsed days"
        )
    stated = next(((tag, times.offset_s) for tag, times in every if times.states_offset), None)
    if stated is None:
        return [tag for tag, _ in every]
    # One file says where the plant is. The others were most likely written by the same wall clock.
    source, offset = stated
    tags = []
    for tag, times in every:
        if not times.zoned:
            tag.notes.append(
                f"no time zone is stated; UTC{offset / 3600:+g} is taken from {source.file} (--timezone)"
            )
        tags.append(tag if times.zoned else replace(tag, time=tag.time - offset, utc_offset_s=offset))
    return tags
