"""The history's form: all that the core was given, exactly, so that a replay gives the same estimates."""

import dataclasses
import json
import math
import struct
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

from edge.signals import (
    COUNTERS,
    GAS_SIDE,
    SENSORS,
    AnnounceDelivery,
    Command,
    InService,
    LabResult,
    Quality,
    Readings,
    SetMode,
    SetSchedule,
    SetTarget,
    SetTimetable,
    Span,
    Target,
    WithdrawLab,
)

# `unknown` is as `fresh`, but the stored mode was lost.
Start = Literal["", "fresh", "resumed", "settings", "unknown"]

# A row holds the time and elapsed_s, a value for each signal, a quality for each, and from version 2 on
# whether the setpoint was writable. Version 3 adds a value and a quality for each signal of a feed stream,
# which the chunk's head names, and version 4 the same for the gas side's.
# Every order here is part of the stored format.
_QUALITIES = tuple(map(Quality, ("good", "missing", "failed", "stale", "implausible", "frozen", "service")))
_FIRST_SIGNALS = (
    *("gas_nm3_d", "methane_percent", "ph", "temperature_c"),
    *("feed_m3_d", "vfa_mmol_l", "feed_cod_g_l", "cod_g_l"),
)
SIGNALS = (*_FIRST_SIGNALS, "feed_total_m3", "gas_total_nm3")
VERSION = 4
_ROW, _PART = struct.Struct("<12d10B?"), struct.Struct("<dB")
_LAYOUTS = {1: (_FIRST_SIGNALS, struct.Struct("<10d8B"))} | dict.fromkeys((2, 3, 4), (SIGNALS, _ROW))
_PARTS = ("feed_m3_d.", "feed_total_m3.", *GAS_SIDE)
_NO_PART = _PART.pack(math.nan, _QUALITIES.index(Quality.MISSING))


class Poll(NamedTuple):
    """A poll as it waits to be stored."""

    row: bytes
    start: Start = ""
    commands: str = ""
    parts: tuple[tuple[str, bytes], ...] = ()  # the signals of the streams and of the gas side


class StoredPoll(NamedTuple):
    time: float
    elapsed_s: float
    values: dict[str, float]  # the good ones
    quality: dict[str, Quality]
    writable: bool
    start: Start
    commands: str


def pack(readings: Readings, screened: dict[str, Quality], start: Start, commands: Sequence[Command]) -> Poll:
    """Values go in unscreened, since a replay screens them again; only their age is not kept."""

    def stored(name: str) -> tuple[float, int]:
        value, time, quality = readings.values.get(name) or (None, readings.time, Quality.MISSING)
        # The core may give its verdict on a counter under the name of the flow.
        if time != readings.time and Quality.STALE in (
            screened.get(name),
            screened.get(COUNTERS.get(name, name)),
        ):
            quality = Quality.STALE
        return value if quality == Quality.GOOD and value is not None else math.nan, _QUALITIES.index(quality)

    values, qualities = zip(*map(stored, SIGNALS), strict=True)
    parts = [(name, _PART.pack(*stored(name))) for name in readings.values if name.startswith(_PARTS)]
    row = _ROW.pack(readings.time, readings.elapsed_s, *values, *qualities, readings.writable)
    return Poll(row, start, encode_commands(commands) if commands else "", tuple(parts))


def join(polls: Sequence[Poll]) -> bytes:
    """Each row's first byte, then each row's second, and so on: like bytes together compress better."""
    events = [
        (index, poll.start, poll.commands) for index, poll in enumerate(polls) if poll.start or poll.commands
    ]
    names = sorted({name for poll in polls for name, _ in poll.parts})
    head = json.dumps({"v": VERSION, "events": events, "parts": names}).encode()
    rows = b"".join(
        poll.row + b"".join(dict(poll.parts).get(name, _NO_PART) for name in names) for poll in polls
    )
    size = _ROW.size + len(names) * _PART.size
    return b"".join([head, b"\n", *(rows[i::size] for i in range(size))])


def _opened(chunk: bytes) -> tuple[dict[str, Any], bytes]:
    text, _, planes = chunk.partition(b"\n")
    if isinstance(head := json.loads(text), list):  # version 1 has the events alone
        head = {"v": 1, "events": head}
    return {"parts": []} | head, planes


def further_signals(chunk: bytes) -> list[str]:
    """Those that it has beyond SIGNALS."""
    return list(_opened(chunk)[0]["parts"])


def split(chunk: bytes) -> Iterator[StoredPoll]:
    head, planes = _opened(chunk)
    events = {index: (start, commands) for index, start, commands in head["events"]}
    names, layout = _LAYOUTS[head["v"]]
    count, width = len(planes) // (layout.size + len(head["parts"]) * _PART.size), len(names)
    every = (*names, *head["parts"])
    for index in range(count):
        time, elapsed_s, *rest = layout.unpack_from(row := planes[index::count])
        values, codes, flags = rest[:width], rest[width : 2 * width], rest[2 * width :]
        for value, code in _PART.iter_unpack(row[layout.size :]):
            values.append(value)
            codes.append(code)
        yield StoredPoll(
            time,
            elapsed_s,
            {name: value for name, value in zip(every, values, strict=True) if math.isfinite(value)},
            {name: _QUALITIES[code] for name, code in zip(every, codes, strict=True)},
            all(flags),
            *events.get(index, ("", "")),
        )


def encode_commands(commands: Sequence[Command]) -> str:
    return json.dumps([_encode(command) for command in commands], separators=(",", ":"))


def decode_commands(text: str) -> list[Command]:
    """The `commands` column of an export. Raises ValueError for anything else."""
    try:
        return [_decode(**fields) for fields in json.loads(text or "[]")]
    except (TypeError, KeyError, OverflowError, RecursionError) as error:
        raise ValueError(f"not a list of commands: {error}") from None


def _encode(command: Command) -> dict[str, Any]:
    match command:
        case SetTarget():
            return {"kind": "target", "methane_nm3_d": command.methane_nm3_d}
        case SetSchedule():
            return {"kind": "schedule", "targets": [(_iso(at), methane) for at, methane in command.targets]}
        case SetMode():
            return {"kind": "mode", **_given(command)}
        case LabResult():
            return {"kind": "lab", **_given(command), "drawn_at": _iso(command.drawn_at)}
        case WithdrawLab():
            return {"kind": "withdraw", "drawn_at": _iso(command.drawn_at)}
        case InService():
            return {"kind": "service", **_given(command)}
        case SetTimetable(spans):
            return {
                "kind": "timetable",
                "entries": [(_iso(start), _iso(end), kw) for start, end, kw in spans],
            }
        case AnnounceDelivery(start=start, until=until):
            return {"kind": "delivery", **_given(command), "start": _iso(start), "until": _iso(until)}


def _given(command: Command) -> dict[str, Any]:
    """The fields that have a value, and those that the first release always wrote."""
    always = "dilution_per_d", "vfa_mmol_l", "alkalinity_mmol_l", "cod_g_l"
    fields = dataclasses.asdict(command).items()
    return {name: value for name, value in fields if value is not None or name in always}


def _decode(kind: str, **fields: Any) -> Command:
    match kind:
        case "target":
            return SetTarget(_number(fields["methane_nm3_d"]))
        case "schedule":
            return SetSchedule(tuple(Target(_unix(at), _number(value)) for at, value in fields["targets"]))
        case "mode" if fields["mode"] in ("advisory", "auto", "manual"):
            mode = fields.pop("mode")
            return SetMode(mode, **{name: _number(value) for name, value in fields.items()})
        case "withdraw":
            return WithdrawLab(_unix(fields["drawn_at"]))
        case "service" if fields["sensor"] in (*SENSORS, *GAS_SIDE):
            return InService(fields["sensor"], float(fields["for_s"]))
        case "timetable":
            spans = (Span(_unix(start), _unix(end), float(kw)) for start, end, kw in fields["entries"])
            return SetTimetable(tuple(spans))
        case "delivery" if isinstance(fields["stream"], str):
            stream, start, until = (
                fields.pop("stream"),
                _unix(fields.pop("start")),
                _unix(fields.pop("until")),
            )
            return AnnounceDelivery(
                stream, start, until, **{name: _number(value) for name, value in fields.items()}
            )
        case "lab":
            drawn_at = _unix(fields.pop("drawn_at"))
            return LabResult(drawn_at, **{name: _number(value) for name, value in fields.items()})
    raise ValueError(f"not a command: {kind!r:.40}")


def _number(value: Any) -> float | None:
    return None if value is None else float(value)


def _iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat().replace("+00:00", "Z")


def _unix(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
