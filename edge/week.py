"""Hours of the week in local time, as people write them: "Mon-Fri 7-15, 16:30-22 at 250 kW"."""

import functools
import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from edge.signals import DAY_S, Span

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_LINE = re.compile(r"(?P<days>[^\d]*)(?P<hours>\d[\d\s:,-]*?)(?:\s+at\s+(?P<kw>\d+(?:\.\d+)?)\s*kw)?")
_HOURS = re.compile(r"(\d\d?)(?::([0-5]\d))?\s*-\s*(\d\d?)(?::([0-5]\d))?")
_FORM = 'write it as "Mon-Fri 7-15, 16:30-22"; without days it holds on all of them'


class Shift(NamedTuple):
    """One stretch of a week. It may run on past midnight."""

    weekday: int  # 0 is Monday
    from_s: int  # after that day's midnight
    until_s: int
    kw: float | None


def zone_of(name: str) -> tzinfo:
    """Raises ValueError for a name that is none."""
    try:
        if fixed := re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d?):?([0-5]\d)?", name, re.IGNORECASE):
            offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
            return timezone(offset if fixed[1] == "+" else -offset)
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("no such zone. Write it as Europe/Madrid, UTC or UTC+01:00") from None


@functools.lru_cache(maxsize=32)
def shifts_of(lines: tuple[str, ...]) -> tuple[Shift, ...]:
    """Raises ValueError, with the cure, for a line that cannot be read and for hours that overlap."""
    found = sorted(((shift, line) for line in lines for shift in _read(line)), key=lambda each: each[0][:3])
    for index, (shift, line) in enumerate(found):
        following, other = found[(index + 1) % len(found)]
        days = following.weekday - shift.weekday + 7 * (index == len(found) - 1)
        if shift.until_s > days * DAY_S + following.from_s:
            both = " and ".join(f"{each!r:.60}" for each in dict.fromkeys((line, other)))
            raise ValueError(f"hours of {both} overlap on {DAYS[following.weekday].title()}: give each once")
    return tuple(shift for shift, _ in found)


def _read(line: str) -> list[Shift]:
    parts = _LINE.fullmatch(re.sub("[–—]", "-", line.lower().strip()))
    if parts is None:
        raise ValueError(f"{line!r:.60} gives no hours: {_FORM}")
    shifts = []
    for text in parts["hours"].split(","):
        if (hours := _HOURS.fullmatch(text.strip())) is None:
            raise ValueError(f"{text.strip()!r:.30} is no span of hours: {_FORM}")
        first, last = (3600 * int(hours[at]) + 60 * int(hours[at + 1] or 0) for at in (1, 3))
        if first >= DAY_S or last > DAY_S or first == last:
            raise ValueError(f"{text.strip()!r} is no span of hours: a whole day is 0-24")
        kw = None if parts["kw"] is None else float(parts["kw"])
        last += int(DAY_S) * (last < first)
        shifts += [Shift(day, first, last, kw) for day in _weekdays(parts["days"])]
    return shifts


def _weekdays(text: str) -> list[int]:
    def number(word: str) -> int:
        for index, day in enumerate(DAYS):
            if len(word.strip()) > 1 and day.startswith(word.strip()):
                return index
        raise ValueError(f"{word.strip()!r:.30} is no day of the week: {_FORM}")

    days: list[int] = []
    for part in filter(str.strip, text.split(",")):
        first, _, last = part.partition("-")
        days += [(number(first) + n) % 7 for n in range((number(last or first) - number(first)) % 7 + 1)]
    return days or list(range(7))


def spans(shifts: tuple[Shift, ...], zone: tzinfo, first: float, last: float, full: float) -> list[Span]:
    """Those that touch the time between two Unix times. `full` is the value of a shift that states none."""
    days = (datetime.fromtimestamp(each, zone).toordinal() for each in (max(first - DAY_S, DAY_S), last))
    every = (span for day in range(next(days), next(days) + 1) for span in _on(shifts, zone, day, full))
    return [span for span in every if span.until > first and span.start < last]


@functools.lru_cache(maxsize=128)
def _on(shifts: tuple[Shift, ...], zone: tzinfo, ordinal: int, full: float) -> list[Span]:
    midnight = datetime.combine(date.fromordinal(ordinal), time(), zone)

    def at(seconds: int) -> float:  # by the clock on the wall, so also when daylight saving moves it
        return (midnight + timedelta(seconds=seconds)).timestamp()

    today = (each for each in shifts if each.weekday == midnight.weekday())
    return [Span(at(each.from_s), at(each.until_s), full if each.kw is None else each.kw) for each in today]


def mean(shifts: tuple[Shift, ...], full: float) -> float:
    """Over a week."""
    total = sum((each.until_s - each.from_s) * (full if each.kw is None else each.kw) for each in shifts)
    return total / (7 * DAY_S)
