"""From bytes off the broker to a payload, or to the reason why not."""

from collections.abc import Iterator
from datetime import UTC, datetime

from pydantic import ValidationError

from edge.telemetry.messages import (
    PUBLISHED,
    Ack,
    Alarm,
    AlarmEvent,
    Alarms,
    Estimate,
    Part,
    Payload,
    Period,
    Resent,
    Status,
)

MAX_MESSAGE_BYTES = 131072  # a status with the longest lists has some 120 kB
MAX_ALARMS = 100
# Wide enough for a box without a clock battery, narrow enough for any calendar arithmetic.
_EARLIEST, _LATEST = datetime(1900, 1, 1, tzinfo=UTC), datetime(3000, 1, 1, tzinfo=UTC)


class Unreadable(ValueError):
    pass


def parse(kind: str, raw: bytes) -> Payload:
    if len(raw) > MAX_MESSAGE_BYTES:
        raise Unreadable(f"it is over {MAX_MESSAGE_BYTES // 1024} KiB")
    try:
        payload = PUBLISHED[kind].model_validate_json(raw)
    except ValidationError as error:
        if any(problem["loc"] == ("v",) for problem in error.errors()):
            raise Unreadable("its version is not known here; update the monitor") from None
        raise Unreadable(first_problem(error)) from None
    if isinstance(payload, Alarms) and max(map(len, _lists(payload))) > MAX_ALARMS:
        raise Unreadable(f"it lists over {MAX_ALARMS} alarms")
    if not all(_EARLIEST < time < _LATEST for time in _times(payload) if time):
        raise Unreadable("one of its times is centuries away")
    return payload


def _lists(alarms: Alarms) -> tuple[list[Alarm], ...]:
    return alarms.alarms, alarms.hidden, alarms.cleared


def _times(part: Part) -> Iterator[datetime | None]:
    yield getattr(part, "time", None)
    inner: list[Part] = []
    match part:
        case Estimate():
            yield from (part.lab_due_at, *(lab.drawn_at for lab in part.labs))
            imbalances = (part.outlook.short, part.outlook.surplus) if part.outlook else ()
            yield from (each.at for each in imbalances if each)
        case Status():
            yield from (part.in_service or {}).values()
            inner += [*(part.timetable or ()), *(part.deliveries or ())]
        case Period():
            yield from (part.start, part.until)
        case Ack():
            yield part.drawn_at
        case Alarm():
            yield from (part.since, part.cleared_at, part.acknowledged.at if part.acknowledged else None)
            yield from (part.shelved.at, part.shelved.until) if part.shelved else ()
        case Alarms():
            inner += [alarm for alarms in _lists(part) for alarm in alarms]
        case AlarmEvent():
            inner += [part.alarm]
        case Resent():
            inner += [*part.estimates, *part.alarm_events]
    for each in inner:
        yield from _times(each)


def first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    field = ".".join(str(part) for part in problem["loc"] if "[" not in str(part) and "-" not in str(part))
    return clip(f"{field}: " * bool(field) + problem["msg"].removeprefix("Value error, "), 200)


def clip(text: str, length: int = 500) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"
