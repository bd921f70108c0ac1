"""From a table's time columns to seconds."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from edge.config.history import History as Options
from edge.errors import UserError
from edge.history.files import dates
from edge.history.files.numbers import Mark, read_numbers
from edge.history.files.tables import BATCH_ROWS, END, Column, Table
from edge.history.files.units import TIME_UNITS_S, time_unit
from edge.history.files.zones import NAIVE_EPOCH, clock_change, find_zone, utc_offsets
from edge.history.series import Array
from edge.signals import DAY_S

EXCEL_1970 = 25569  # a spreadsheet's number for 1970-01-01
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[T _-]?(?:([0-2]\d)([0-5]\d)([0-5]\d)?)?(Z|[+-]\d{4})?")
_NUMERIC = re.compile(
    r"""[\s'"=]*[+-]?(\d[\d\s']*)?([.,]\d*|(,\d{3})+\.\d+|(\.\d{3})+,\d+)?([eE][+-]?\d+)?[\s"]*"""
)
_PLAIN_ISO = r"20[0-9]{2}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]{3})?)?"
_DAY_WORD = re.compile(r"(?<![a-z])(days?|d)(?![a-z])", re.IGNORECASE)
_CALENDAR_END_S = datetime(dates.LAST_YEAR + 1, 1, 1, tzinfo=UTC).timestamp()


class Times(NamedTuple):
    seconds: Array  # NaN for a row without a time
    form: str  # for the user
    calendar: bool = True
    zoned: bool = True  # false where local times were taken as UTC
    offset_s: float = 0.0  # from UTC, as the file's times state it


def read_times(table: Table, options: Options, marks: Callable[[Column], set[Mark]]) -> Times:
    columns = table.named("time")
    numeric = [column for column in columns if _is_numeric(column)]
    texts = [column for column in columns if column not in numeric and _samples(column)]
    if any(dates.readings(_stamp(cell).day) for column in texts for cell in _samples(column)):
        return _from_text(table, texts, options)
    if not numeric:
        example = next((cell for column in columns for cell in column if cell.strip()), "")
        raise UserError(
            f"{table.source.name}: {example[:40]!r} under {columns[0].heading!r} is neither a whole date nor "
            "elapsed days. Write dates with their year, or name the right column with --column time=HEADING"
        )
    column = numeric[0]
    bare = Column(column.heading, column.meaning, [_DAY_WORD.sub("", batch) for batch in column.batches])
    values = read_numbers(table, bare, marks(bare), lambda _: False)
    usual = float(np.nanmedian(values)) if np.isfinite(values).any() else 0.0
    unit = time_unit(column.meaning.unit or "")
    clock = np.array([_stamp(cell).seconds or 0 for cell in texts[0]]) if texts else 0
    if unit in (None, "s", "ms") and 3e8 < usual < 7e12:
        return Times(_in_calendar(table, values / (1000 if usual > 1e11 else 1)), "Unix time")
    if unit in (None, "d") and np.nanmin(values, initial=np.inf) > 30_000 and usual < 80_000:
        wall = _in_calendar(table, np.round((values - EXCEL_1970) * DAY_S) + clock)
        return _zoned(table, wall, np.full(len(wall), np.nan), options, "a spreadsheet's day numbers")
    # Rounded, so that days which are written with few digits still fall on whole steps.
    seconds = np.round(values * TIME_UNITS_S[unit or "d"], 1 if unit in ("s", "ms") else 0) + clock
    return Times(seconds, f"elapsed time in {unit or 'days'}", calendar=False)


def _in_calendar(table: Table, seconds: Array) -> Array:
    if (beyond := (seconds < 0) | (seconds >= _CALENDAR_END_S)).any():
        raise _unreal_time(table, int(beyond.argmax()))
    return seconds


def _unreal_time(table: Table, row: int) -> UserError:
    return UserError(f"{table.place(row)}: its time is not a real date and time. Mend or delete it")


def _samples(column: Column) -> list[str]:
    cells = (cell for cell in column if any(map(str.isdigit, cell)))
    return [cell for cell, _ in zip(cells, range(25), strict=False)]


def _is_numeric(column: Column) -> bool:
    cells = [cell.strip() for cell in _samples(column)]
    numbers = [
        cell for cell in cells if _NUMERIC.fullmatch(_DAY_WORD.sub("", cell)) and not _COMPACT.fullmatch(cell)
    ]
    return len(numbers) > len(cells) / 2


def _stamp(cell: str) -> dates.Stamp:
    """An impossible time of day comes back as a date that has no reading."""
    if compact := _COMPACT.fullmatch(cell.strip()):
        day, hour, minute, second, zone = compact.groups()
        cell = f"{day} {hour}:{minute}:{second or '00'}{zone or ''}" if hour else day
    try:
        return dates.split_stamp(cell[:100])
    except ValueError:
        return dates.Stamp(f"{cell} (0:0:0)", None)


def _joined(columns: list[Column]) -> Iterator[str]:
    """One text for each row, also where the date and the time of day have a column each."""

    def has(column: Column, part: str) -> bool:
        stamps = [_stamp(cell) for cell in _samples(column)]
        return any(dates.readings(s.day) if part == "day" else s.seconds for s in stamps)

    dated = [column for column in columns if has(column, "day")]
    whole = next((column for column in dated if has(column, "clock")), None)
    clock = next((column for column in columns if column not in dated and has(column, "clock")), None)
    if whole or clock is None:
        yield from whole or dated[0]
        return
    latest = ""
    for day, time in zip(dated[0], clock, strict=True):
        # A sheet often gives the date only in each day's first row.
        latest = _stamp(day).day if day.strip() else latest
        yield f"{latest} {time}" if day.strip() or time.strip() else ""


def _plain_iso(column: Column) -> tuple[Array, Array] | None:
    """The clock's times and offsets, if every cell is as most loggers write it. Then numpy can read them."""
    for mark, offset in (("", math.nan), ("Z", 0.0)):
        if all(re.fullmatch(f"(?:{_PLAIN_ISO}{mark}{END})*", batch + END) for batch in column.batches):
            with contextlib.suppress(ValueError):  # as for 30 February; the slow way names the line
                parts = [np.array(each.replace("Z", "").split(END), "M8[ms]") for each in column.batches]
                wall = np.concatenate(parts).astype(np.int64) / 1000
                return wall, np.full(len(wall), offset)
    return None


def _from_text(table: Table, columns: list[Column], options: Options) -> Times:
    if len(columns) == 1 and (plain := _plain_iso(columns[0])):
        return _zoned(table, *plain, options, "dates")
    seconds, offsets = [], []
    days: dict[str, list[int]] = {}  # the rows of each date that is not in ISO form
    for row, cell in enumerate(_joined(columns)):
        try:
            if cell[4:5] != "-" or cell[10:11] not in "T " or not "1970" <= cell < "2200":
                raise ValueError
            moment = datetime.fromisoformat(cell)
        except ValueError:
            stamp = _stamp(cell)
            if stamp.unknown_zone and not options.timezone:
                raise UserError(
                    f"{table.place(row)}: the time zone in {cell[:40]!r} is unknown, or names several. "
                    "Settle it with --timezone, as in --timezone America/Chicago"
                ) from None
            days.setdefault(stamp.day.strip(), []).append(row)
            seconds.append(stamp.seconds or 0.0)
            offsets.append(math.nan if stamp.offset_s is None else stamp.offset_s)
            continue
        offset = moment.utcoffset()
        offsets.append(math.nan if offset is None else offset.total_seconds())
        seconds.append(
            (moment - NAIVE_EPOCH).total_seconds() if offset is None else moment.timestamp() + offsets[-1]
        )

    wall = np.array(seconds)
    meanings = {text: dates.readings(text) for text in days}
    for text in [text for text, each in meanings.items() if not each]:
        if re.match(r"\W*\d", text) and _has_values(table, days[text][0]):
            raise _unreal_time(table, days[text][0])
        wall[days[text]] = np.nan
        del meanings[text]
    order = _order(table, meanings, days, options.date_order)
    for text, each in meanings.items():
        wall[days[text]] += DAY_S * each.get("", each.get(order, 0))
    form = f"dates, {_ORDERS[order]}" if any("" not in each for each in meanings.values()) else "dates"
    return _zoned(table, wall, np.array(offsets), options, form)


def _has_values(table: Table, row: int) -> bool:
    batch, index = divmod(row, BATCH_ROWS)
    others = (column for column in table.columns if column.meaning.name != "time")
    return any(column.batches[batch].split(END)[index].strip() for column in others)


def _order(
    table: Table, meanings: dict[str, dict[str, int]], rows: dict[str, list[int]], stated: str | None
) -> str:
    # The flag settles doubt. A file that leaves none is read as it is, since another file may need the flag.
    if stated and all("" in each or stated in each for each in meanings.values()):
        return stated
    orders = dates.possible_orders(meanings)
    if len(orders) == 1:
        return orders[0]
    doubtful = {text: each for text, each in meanings.items() if "" not in each}
    if not orders:
        first, second = (next(t for t, each in doubtful.items() if o not in each) for o in ("mdy", "dmy"))
        raise UserError(
            f"{table.place(rows[second][0])}: {second!r} and {first!r} in line "
            f"{table.lines[rows[first][0]]} do not have day and month in the same order. "
            "Write all dates alike, best as 2026-01-31"
        )
    text, each = next((t, e) for t, e in doubtful.items() if len({e[order] for order in orders}) > 1)
    either = " or ".join(dict.fromkeys(f"{date(1970, 1, 1) + timedelta(each[o]):%d %B %Y}" for o in orders))
    flags = " or ".join(f"--date-order {order}" for order in orders)
    raise UserError(f"{table.place(rows[text][0])}: {text!r} may be {either}. Settle it with {flags}")


def _zoned(table: Table, wall: Array, offsets: Array, options: Options, form: str) -> Times:
    local, stated = np.isnan(offsets) & np.isfinite(wall), offsets[np.isfinite(offsets)]
    if not local.any():
        return Times(
            wall - offsets, f"{form}, with their zone", offset_s=float(stated[0]) if len(stated) else 0
        )
    if options.timezone:
        offsets[local] = utc_offsets(wall[local], find_zone(options.timezone))
        return Times(wall - offsets, f"{form}, in {options.timezone}")
    if stated.any():
        raise UserError(
            f"{table.place(int(local.argmax()))} states no time zone, though other lines do. "
            "Settle it with --timezone"
        )
    if (row := clock_change(wall)) is not None:
        table.notes.append(
            f"the clock seems to change for daylight saving at line {table.lines[row]}. "
            "Name the zone with --timezone to set that hour right"
        )
    return Times(wall, f"{form}, taken as UTC", zoned=False)
