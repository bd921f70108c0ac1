"""The stored logs as CSV. Each writer returns the number of rows, and of damaged entries left out."""

import csv
import json
from datetime import UTC, datetime
from typing import TextIO

from edge.signals import SENSORS, Quality
from edge.store.database import Database
from edge.store.polls import split

HISTORY_COLUMNS = ("time", "elapsed_s", *SENSORS, "quality", "start", "commands")
COMMAND_COLUMNS = ("time", "command", "id", "accepted", "reason", "payload")


def write_history(database: Database, out: TextIO, since: float, until: float) -> tuple[int, int]:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(HISTORY_COLUMNS)
    rows = damaged = 0
    for chunk in database.readable("history"):
        damaged += chunk is None
        for poll in split(chunk) if chunk else ():
            if since <= poll.time < until:
                when = datetime.fromtimestamp(poll.time, UTC).isoformat(timespec="milliseconds")
                faults = [
                    f"{s}={q}" for s, q in poll.quality.items() if q not in (Quality.GOOD, Quality.MISSING)
                ]
                extras = " ".join(faults), poll.start, poll.commands
                writer.writerow([f"{when[:-6]}Z", poll.elapsed_s, *map(poll.values.get, SENSORS), *extras])
                rows += 1
    return rows, damaged


def write_commands(database: Database, out: TextIO, since: float, until: float) -> tuple[int, int]:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(COMMAND_COLUMNS)
    rows = damaged = 0
    for entry in database.readable("commands"):
        damaged += entry is None
        if (
            entry
            and since <= datetime.fromisoformat((fields := json.loads(entry))["time"]).timestamp() < until
        ):
            writer.writerow(_inert(fields[column]) for column in COMMAND_COLUMNS)
            rows += 1
    return rows, damaged


def _inert(value: str | bool | None) -> str:
    """Text from the network must not run as a spreadsheet's formula, nor drive a terminal."""
    text = json.dumps(value) if isinstance(value, bool) else value or ""
    text = "".join(character if character.isprintable() else " " for character in text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
