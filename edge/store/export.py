"""The stored logs as CSV. Each writer returns the number of rows, and of damaged entries left out."""

import csv
import json
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any, TextIO

from edge.signals import COUNTERS, SENSORS, Quality
from edge.store.database import Database, Log
from edge.store.polls import further_signals, split

HISTORY_COLUMNS = ("time", "elapsed_s", *SENSORS, "quality", "start", "commands", *COUNTERS, "writable")
COMMAND_COLUMNS = ("time", "command", "id", "accepted", "reason", "payload", "warning", "by")
ALARM_COLUMNS = ("time", "code", "event", "by", "severity", "since", "shelved_until", "hidden_by", "message")


def write_history(database: Database, out: TextIO, since: float, until: float) -> tuple[int, int]:
    writer = csv.writer(out, lineterminator="\n")
    parts = sorted(
        {name for chunk in database.readable("history") if chunk for name in further_signals(chunk)}
    )
    writer.writerow([*HISTORY_COLUMNS, *parts])
    rows = damaged = 0
    for chunk in database.readable("history"):
        damaged += chunk is None
        for poll in split(chunk) if chunk else ():
            if since <= poll.time < until:
                when = datetime.fromtimestamp(poll.time, UTC).isoformat(timespec="milliseconds")
                faults = [
                    f"{s}={q}" for s, q in poll.quality.items() if q not in (Quality.GOOD, Quality.MISSING)
                ]
                totals, writable = map(poll.values.get, COUNTERS), "" if poll.writable else "false"
                extras = (
                    " ".join(faults),
                    poll.start,
                    poll.commands,
                    *totals,
                    writable,
                    *map(poll.values.get, parts),
                )
                writer.writerow([f"{when[:-6]}Z", poll.elapsed_s, *map(poll.values.get, SENSORS), *extras])
                rows += 1
    return rows, damaged


def write_commands(database: Database, out: TextIO, since: float, until: float) -> tuple[int, int]:
    return _write_record(database, "commands", COMMAND_COLUMNS, dict, out, since, until)


def write_alarms(database: Database, out: TextIO, since: float, until: float) -> tuple[int, int]:
    def flat(event: dict[str, Any]) -> dict[str, Any]:
        alarm = event["alarm"]
        return {**alarm, **event, "shelved_until": alarm["shelved"] and alarm["shelved"]["until"]}

    return _write_record(database, "alarm_event", ALARM_COLUMNS, flat, out, since, until)


def _write_record(
    database: Database,
    log: Log,
    columns: Sequence[str],
    cells: Callable[[dict[str, Any]], dict[str, Any]],
    out: TextIO,
    since: float,
    until: float,
) -> tuple[int, int]:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(columns)
    rows = damaged = 0
    for entry in database.readable(log):
        if entry is None:
            damaged += 1
            continue
        fields = cells(json.loads(entry))
        if since <= datetime.fromisoformat(fields["time"]).timestamp() < until:
            writer.writerow(_inert(fields.get(column)) for column in columns)
            rows += 1
    return rows, damaged


def _inert(value: str | bool | None) -> str:
    """Text from the network must not run as a spreadsheet's formula, nor drive a terminal."""
    text = json.dumps(value) if isinstance(value, bool) else value or ""
    text = "".join(character if character.isprintable() else " " for character in text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
