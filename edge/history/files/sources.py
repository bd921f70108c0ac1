"""From a file's bytes to rows of text cells."""

import codecs
import contextlib
import csv
import datetime as dt
import io
import itertools
import re
import stat
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from edge.config.history import History as Options
from edge.errors import UserError

MAX_BYTES = 500_000_000  # of a file, and of what a workbook unpacks to
MAX_LINE = 1_000_000
BLOCK = 65_536  # characters read at once
HEAD_ROWS = 200  # the headings are sought among this many rows that are not blank
SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"%PDF": "a PDF. Export the table as CSV or xlsx",
    b"SQLite format": "a database. `digesterd export` writes the service's history as CSV",
}

Row = tuple[int, list[str]]  # the line's number, and its cells


class Source(NamedTuple):
    """A text file, or one sheet of a workbook."""

    name: str
    form: str  # for the user: "UTF-8, commas"
    rows: Iterator[Row]
    separator: str | None = None


def open_sources(
    path: Path, options: Options, score: Callable[[list[str]], int], progress: Callable[[int], object]
) -> Iterator[Source]:
    """`score` says how much a row looks like the headings. `progress` gets the bytes read so far."""
    try:
        with _opened(path) as file:
            start = file.read(4096)
            file.seek(0)
            for magic, what in _FOREIGN.items():
                if start.startswith(magic):
                    raise UserError(f"{path} is {what}")
            if start.startswith(b"PK\x03\x04"):
                yield from _sheets(path, file, options.sheet)
            else:
                yield _text(path, file, options.encoding or _encoding(path, file), score, progress)
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}. Check the path and its rights.") from None


def check_size(name: object, size: int) -> None:
    if size > MAX_BYTES:
        raise UserError(
            f"{name} is over the limit of {MAX_BYTES // 10**6} MB. "
            "Export a shorter period, fewer columns, or a row a minute."
        )


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    with path.open("rb") as file:
        status = path.stat()
        check_size(path, status.st_size)
        if stat.S_ISREG(status.st_mode):
            yield file
        else:  # a pipe cannot be read twice
            content = file.read(MAX_BYTES + 1)
            check_size(path, len(content))
            yield io.BytesIO(content)


def _encoding(path: Path, file: BinaryIO) -> str:
    start = file.read(4096)
    file.seek(0)
    for mark, name in _BOMS.items():
        if start.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero half of each Latin letter.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    if 0 in start[:200] and sum(byte < 9 or 13 < byte < 26 for byte in start.rstrip(b"\0")) > len(start) / 40:
        raise UserError(f"{path} is not text. Save it as CSV or xlsx, or name its encoding with --encoding")
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block := file.read(1 << 20):
            decoder.decode(block)
    except UnicodeDecodeError:
        # Digits are alike in all code pages. A wrong guess can only garble a heading.
        return "cp1252"
    finally:
        file.seek(0)
    return "utf-8"


def _text(
    path: Path,
    file: BinaryIO,
    encoding: str,
    score: Callable[[list[str]], int],
    progress: Callable[[int], object],
) -> Source:
    def blocks() -> Iterator[io.StringIO]:
        """Of whole lines."""
        text, number = io.TextIOWrapper(file, encoding, errors="replace"), 1
        try:
            while block := text.read(BLOCK):
                number += block.count("\n")
                if len(rest := text.readline(MAX_LINE)) == MAX_LINE:
                    raise UserError(f"{path}, line {number} is over {MAX_LINE} characters: is it a table?")
                number += 1
                progress(file.tell())
                # A power cut leaves zeros, DOS an end mark, and joined files a byte-order mark.
                yield io.StringIO((block + rest).replace("\0", "").replace("\x1a", "").replace("\ufeff", ""))
        except UnicodeError as error:
            raise UserError(f"{path} is not {encoding} text ({error}). Check --encoding") from None

    lines, head, filled = itertools.chain.from_iterable(blocks()), [], 0
    for line in lines:
        head.append(line)
        if (filled := filled + bool(line.strip(',;\t|" \n'))) == HEAD_ROWS:
            break

    def merit(separator: str) -> tuple[int, int]:
        rows = [cells for line in head for _, cells in _split(path, iter([line[:20_000]]), separator)]
        return max(map(score, rows), default=0), 0 if separator == " " else max(map(len, rows), default=0)

    stated = re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE) if head else None
    separator = stated[1] if stated and stated[1] in SEPARATORS else max(SEPARATORS, key=merit)
    form = f"{encoding.upper().removesuffix('-SIG')}, {SEPARATORS[separator]}"
    return Source(str(path), form, _split(path, itertools.chain(head, lines), separator), separator)


def _split(path: Path, lines: Iterator[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and _swallowed_rows(cells, separator):
                raise csv.Error("a quotation mark is not closed")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise UserError(f"{path}, line {number}: {error}. Check the quotation marks there") from None


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    """A remark may have several lines, but they do not begin like rows of data."""
    row_start = rf"\n[\d/.:TZ+ -]*\d[\d/.:TZ+ -]*{re.escape(separator)}+-?\d"
    return any(re.search(row_start, cell) for cell in cells)


def _sheets(path: Path, file: BinaryIO, chosen: str | None) -> Iterator[Source]:
    import openpyxl

    with _as_workbook(path):
        with zipfile.ZipFile(file) as archive:
            check_size(f"{path}, unpacked,", sum(entry.file_size for entry in archive.infolist()))
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    sheets = [each for each in book.worksheets if each.sheet_state == "visible"]
    if chosen is not None:
        sheets = [each for each in book.worksheets if each.title.casefold() == chosen.casefold()]
        if not sheets:
            raise UserError(f"{path} has no sheet {chosen!r}. --sheet takes: {', '.join(book.sheetnames)}")

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs state a wrong size
        with _as_workbook(path):
            for number, cells in enumerate(sheet.iter_rows(), 1):
                yield number, [_cell_text(cell) for cell in cells]

    for sheet in sheets:
        yield Source(f"{path}, sheet {sheet.title!r}", "xlsx", rows(sheet))


@contextlib.contextmanager
def _as_workbook(path: Path) -> Iterator[None]:
    warnings.filterwarnings("ignore", module="openpyxl")  # about styles and charts, which do not matter here
    try:
        yield
    except UserError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise UserError(f"{path} is not a whole xlsx workbook ({error}). Save it as xlsx or CSV") from None


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, dt.timedelta):
        value = value / dt.timedelta(days=1)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if re.search(r'(?<![\\"])%', cell.number_format or ""):
        return f"{100 * value:.15g}e0 %"  # as the sheet shows it
    # The exponent marks a true number, which no decimal comma elsewhere in the sheet can make ambiguous.
    return str(value) if isinstance(value, int) or "e" in str(value) else f"{value}e0"
