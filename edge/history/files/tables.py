"""Find the headings among a file's rows, and gather the columns that they name."""

import itertools
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import itemgetter

from edge.errors import UserError
from edge.history.files.headings import Headings, Meaning
from edge.history.files.sources import HEAD_ROWS, Row, Source

MAX_ROWS = 6_000_000
BATCH_ROWS = 4096
END = "\0"  # of a cell, in a batch; no source lets one through
_NUMBER = re.compile(r"""[\s'"=<>+-]*[.,]?\d[\d\s.,:/eE+-]*""")


class NoHeadings(UserError):
    """In a workbook, that may just be a sheet of notes."""


@dataclass
class Column:
    """The cells are kept joined, in batches: millions of small strings would fill a small computer."""

    heading: str
    meaning: Meaning
    batches: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(batch.split(END) for batch in self.batches)


@dataclass
class Table:
    source: Source
    columns: list[Column]
    unused: list[str]  # headings
    lines: "array[int]" = field(default_factory=lambda: array("I"))
    notes: list[str] = field(default_factory=list)

    def named(self, name: str) -> list[Column]:
        return [column for column in self.columns if column.meaning.name == name]

    def place(self, row: int) -> str:
        return f"{self.source.name}, line {self.lines[row]}"


def read_table(source: Source, headings: Headings) -> Table:
    rows = (row for row in source.rows if "".join(row[1]).strip())
    head = list(itertools.islice(rows, HEAD_ROWS))
    scores = [headings.score(cells) for _, cells in head]
    if max(scores, default=0) < 2:
        raise NoHeadings(_why_not(source, head, headings))
    at = scores.index(max(scores))
    titles, body = [cell.strip() for cell in head[at][1]], head[at + 1 :]
    below = [""] * len(titles)
    while body and not any(_NUMBER.fullmatch(cell) for cell in body[0][1]) and _without_data(body[0][1]):
        for index, cell in enumerate(body.pop(0)[1][: len(titles)]):
            below[index] = headings.better_unit(below[index], cell)

    meanings = headings.meanings(titles, below, source.name)
    columns = {index: Column(titles[index], meaning) for index, meaning in meanings.items()}
    unused = [title for index, title in enumerate(titles) if title and index not in columns]
    table = Table(source, list(columns.values()), unused)
    fitted = _fitted(table, itertools.chain(body, rows), titles, headings)
    while batch := list(itertools.islice(fitted, BATCH_ROWS)):
        if len(table.lines) > MAX_ROWS:
            raise UserError(f"{source.name} has over {MAX_ROWS} rows, the limit. Export a shorter period.")
        for index, column in columns.items():
            column.batches.append(END.join(map(itemgetter(index), batch)))
    if not table.lines:
        raise NoHeadings(f"{source.name} has headings, but no rows under them")
    return table


def _without_data(cells: list[str]) -> bool:
    """A row of units or tag names may have digits ("Nm3/h", "FT101"), but no year or time of day."""
    return not any(re.search(r"\b(19|20)\d\d(?!\d)|\d:\d\d", cell) for cell in cells)


def _fitted(table: Table, rows: Iterator[Row], titles: list[str], headings: Headings) -> Iterator[list[str]]:
    """The rows of data, each as wide as the headings."""
    width = len(titles)
    named = max(index for index, title in enumerate(titles) if title) + 1
    timed = next(index for index, title in enumerate(titles) if headings.is_time(title))
    held: Row | None = None  # a short row, until it is known whether it is the last
    full = 0
    for number, cells in rows:
        if held:
            table.lines.append(held[0])
            yield held[1] + [""] * (width - len(held[1]))
            held = None
        size = len(cells)
        if not cells[timed if timed < size else -1][:1].isdigit():
            if cells[0].startswith("#"):
                continue
            if headings.score(cells) >= 2:
                if [cell.strip().casefold() for cell in cells[:named]] != [
                    t.casefold() for t in titles[:named]
                ]:
                    raise UserError(
                        f"{table.source.name}, line {number} starts a table with other columns. "
                        "Save each table as a file or sheet of its own"
                    )
                continue
        if size < width:
            held = number, cells
            continue
        if size > width and table.source.separator and any(map(_NUMBER.fullmatch, cells[width:])):
            raise UserError(
                f"{table.source.name}, line {number} has {size} cells under {width} headings. "
                "If its numbers have commas, save it with semicolons or as xlsx; else add the missing heading"
            )
        full += 1
        table.lines.append(number)
        yield cells
    if held:
        number, cells = held
        if table.source.separator and len(cells) > 1 and full == len(table.lines) > 1:
            table.notes.append(f"line {number}, the last, is cut short: its last cell is left out")
            cells = cells[:-1]
        table.lines.append(number)
        yield cells + [""] * (width - len(cells))


def _why_not(source: Source, head: list[Row], headings: Headings) -> str:
    if not head:
        return f"{source.name} is empty"

    def words(row: Row) -> int:
        return sum(bool(cell.strip()) and not _NUMBER.fullmatch(cell) for cell in row[1])

    cells = [cell.strip() for cell in max(head, key=words)[1] if cell.strip()]
    found = f"The headings seem to be: {', '.join(repr(cell[:40]) for cell in cells[:40])}"
    if not any(map(headings.is_time, cells)):
        problem = "no time column was found. Name it with --column time=HEADING"
    else:
        problem = "no column of measurements is known. Name each, as in --column gas_nm3_d=HEADING"
    return f"{source.name} ({source.form}): {problem}. {found}"
