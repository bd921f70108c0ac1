"""Each unit's past, bounded in age and in size. A failing disk costs history, never the live view."""

import json
import logging
import math
import secrets
import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from edge.monitor.database import (
    BANDS,
    FARM_BANDS,
    FARM_MEASURED,
    FILE_NAME,
    LAB_VALUES,
    MEASURED,
    SERIES,
    is_damage,
    open_database,
    set_aside,
)
from edge.monitor.events import RAISED, WITHDRAWN, AlarmEntry, Event
from edge.monitor.parsing import clip
from edge.monitor.unit import Heard, Step
from edge.signals import DAY_S
from edge.telemetry.messages import Estimate, Lab

# For each unit. Each kind has its own room, so that none pushes out another.
MOST_ROWS = {"events": 500, "labs": 2000, "alarms": 5000, "notes": 2000}
MAX_MEMORY_MB = 50.0
# Every step is kept for six hours; after that, one in ten minutes.
DETAIL_S, SLOT_S = 6 * 3600, 600
_TABLES = ("samples", *MOST_ROWS)
_SAMPLE = f"INTO samples VALUES (?, ?, ?, ?{', ?' * len(SERIES)})"
# As on the unit, a second result for the same draw corrects or completes the first, unless that was
# withdrawn. What was told later wins, in whatever order it arrives.
_MERGED = ", ".join(
    f"{name} = CASE WHEN outcome = '{WITHDRAWN}' AND excluded.outcome != outcome THEN excluded.{name} "
    f"ELSE ifnull(excluded.{name}, {name}) END"
    for name in LAB_VALUES
)
_INSERT_LAB = f"""
INSERT INTO labs (unit, time, told_at, outcome, {", ".join(LAB_VALUES)}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)
ON CONFLICT (unit, time) DO UPDATE SET {_MERGED}, outcome = excluded.outcome, told_at = excluded.told_at
WHERE excluded.told_at >= told_at
"""
_WITHIN = "WHERE unit = ? AND time BETWEEN ? AND ?"

log = logging.getLogger(__name__)


class History:
    def __init__(self, folder: Path, keep_d: float, keep_mb: float) -> None:
        self._folder, self._keep_s, self._keep_mb = folder, keep_d * DAY_S, keep_mb
        self._db, self._unsaved = open_database(folder)
        self._failure: str | None = None
        self._failed = False

    @property
    def problem(self) -> str | None:
        return self._unsaved or self._failure

    def save_latest(self, unit: str, kind: str, heard: Heard) -> None:
        self._run("INSERT OR REPLACE INTO latest VALUES (?, ?, ?, ?)", unit, kind, heard.at, heard.raw)

    def load_latest(self) -> list[tuple[str, str, Heard]]:
        rows = self._run("SELECT unit, kind, payload, heard_at FROM latest ORDER BY heard_at")
        return [(unit, kind, Heard(raw, at)) for unit, kind, raw, at in rows]

    def forget_latest(self, unit: str) -> None:
        self._run("DELETE FROM latest WHERE unit = ?", unit)

    def remember(self, kind: str, name: str, value: Any) -> None:
        """The monitor's own state, such as what it has told. It is saved together with the history."""
        self._run("INSERT OR REPLACE INTO memory VALUES (?, ?, ?)", kind, name, json.dumps(value))

    def recall(self, kind: str) -> dict[str, Any]:
        rows = self._run("SELECT name, json FROM memory WHERE kind = ?", kind)
        return {name: json.loads(text) for name, text in rows}

    def forget(self, kind: str, name: str) -> None:
        self._run("DELETE FROM memory WHERE kind = ? AND name = ?", kind, name)

    def identity(self) -> str | None:
        """The same after a restart, and another for a copy of the file. None without a file."""
        if self._unsaved:
            return None
        inode = str((self._folder / FILE_NAME).stat().st_ino)
        if inode not in (known := self.recall("identity")):
            known[inode] = secrets.token_hex(6)
            self.remember("identity", inode, known[inode])
            self.commit()
        return str(known[inode])

    def add_estimate(self, unit: str, estimate: Estimate, before: Step | None) -> None:
        time = estimate.time.timestamp()
        seq_gap = before is not None and estimate.seq > before.seq + 1
        lasting = before is None or seq_gap or time // SLOT_S != before.time // SLOT_S
        self._run(f"INSERT OR REPLACE {_SAMPLE}", unit, time, seq_gap, lasting, *_columns(estimate))
        for lab in estimate.labs:
            self.add_lab(unit, lab, time)

    def has_sample(self, unit: str, time: float) -> bool:
        return bool(self._run("SELECT 1 FROM samples WHERE unit = ? AND time = ?", unit, time))

    def add_late_estimate(self, unit: str, estimate: Estimate, after_gap: bool, closes_gap: bool) -> bool:
        """One from before the newest. False if it is there already."""
        time = estimate.time.timestamp()
        if self.has_sample(unit, time):
            return False
        in_slot = self._run(f"SELECT 1 FROM samples {_WITHIN} LIMIT 1", unit, time - time % SLOT_S, time)
        self._run(f"INSERT {_SAMPLE}", unit, time, after_gap, after_gap or not in_slot, *_columns(estimate))
        if closes_gap:
            following = "SELECT min(time) FROM samples WHERE unit = ? AND time > ?"
            self._run(
                f"UPDATE samples SET seq_gap = 0 WHERE unit = ? AND time = ({following})", unit, unit, time
            )
        for lab in estimate.labs:
            self.add_lab(unit, lab, time)
        return True

    def add_lab(self, unit: str, lab: Lab, told_at: float) -> None:
        values = (getattr(lab, name) for name in LAB_VALUES)
        self._run(_INSERT_LAB, unit, lab.drawn_at.timestamp(), told_at, clip(lab.outcome, 200), *values)

    def remove_event(self, unit: str, event: Event) -> None:
        self._run(
            "DELETE FROM events WHERE unit = ? AND time = ? AND text = ?", unit, event.time, clip(event.text)
        )

    def add_event(self, unit: str, event: Event) -> None:
        self._run(
            "INSERT INTO events VALUES (?, ?, ?, ?)", unit, event.time, event.severity, clip(event.text)
        )

    def add_alarm_entry(self, unit: str, entry: AlarmEntry) -> None:
        time, severity, text, seq, until = entry
        query = "INSERT OR IGNORE INTO alarms VALUES (?, ?, ?, ?, ?, ?)"
        self._run(query, unit, time, severity, clip(text), seq and seq % 2**53, until)

    def add_note(self, unit: str, time: float, author: str, text: str) -> None:
        self._run("INSERT INTO notes VALUES (NULL, ?, ?, ?, ?)", unit, time, author, text)

    def remove_note(self, unit: str, number: int) -> str | None:
        """Returns its text."""
        rows = self._run("SELECT text FROM notes WHERE unit = ? AND id = ?", unit, number)
        self._run("DELETE FROM notes WHERE unit = ? AND id = ?", unit, number)
        return rows[0][0] if rows else None

    def rewind(self, unit: str, time: float) -> None:
        for table in _TABLES:
            self._run(f"DELETE FROM {table} WHERE unit = ? AND time >= ?", unit, time)

    def series(
        self, unit: str, start: float, end: float, points: int, names: Sequence[str] = tuple(SERIES)
    ) -> dict[str, list[Any]]:
        """About `points` points at most. A merged band spans all of its samples, so no peak is lost."""
        where = f"FROM samples {_WITHIN}"
        first = self._run(f"SELECT min(time) {where}", unit, start, end)
        width_s = max((end - (first[0][0] if first and first[0][0] else start)) / points, 1e-3)
        merged = ", ".join(f"{SERIES[name]}({name})" for name in names)
        query = (
            f"SELECT max(time), max(seq_gap), {merged} {where} GROUP BY CAST(time / ? AS INTEGER) ORDER BY 1"
        )
        rows = self._run(query, unit, start, end, width_s)
        return {name: [row[i] for row in rows] for i, name in enumerate(("time", "seq_gap", *names))}

    def samples(self, unit: str, start: float, end: float) -> list[Any]:
        return self._run(
            f"SELECT time, {', '.join(SERIES)} FROM samples {_WITHIN} ORDER BY time", unit, start, end
        )

    def labs(self, unit: str, start: float, end: float = math.inf, count: int = -1) -> list[dict[str, Any]]:
        return self._newest("labs", ("time", *LAB_VALUES, "outcome"), unit, start, end, count)

    def notes(self, unit: str, start: float, end: float = math.inf, count: int = -1) -> list[dict[str, Any]]:
        return self._newest("notes", ("id", "time", "author", "text"), unit, start, end, count)

    def events(self, unit: str, count: int) -> list[Event]:
        rows = self._newest("events", Event._fields, unit, -math.inf, math.inf, count)
        return [Event(**row) for row in rows]

    def alarm_log(self, unit: str, count: int) -> list[AlarmEntry]:
        order = "ORDER BY time DESC, seq DESC, rowid DESC"
        query = f"SELECT {', '.join(AlarmEntry._fields)} FROM alarms WHERE unit = ? {order} LIMIT ?"
        return [AlarmEntry(*row) for row in self._run(query, unit, count)]

    def alarms_raised(self, unit: str, start: float) -> int:
        return len(
            self._run(f"SELECT 1 FROM alarms {_WITHIN} AND text GLOB '{RAISED}*'", unit, start, math.inf)
        )

    def whole_log(self, unit: str, start: float, end: float) -> list[Any]:
        """Alarms, events and notes, each as its time, kind, severity and text."""
        return self._run(
            f"SELECT time, 'alarm', severity, text FROM alarms {_WITHIN} "
            f"UNION ALL SELECT time, 'event', severity, text FROM events {_WITHIN} "
            f"UNION ALL SELECT time, 'note', 'info', author || ': ' || text FROM notes {_WITHIN} ORDER BY 1",
            *(unit, start, end) * 3,
        )

    def _newest(
        self, table: str, names: Sequence[str], unit: str, start: float, end: float, count: int
    ) -> list[dict[str, Any]]:
        query = f"SELECT {', '.join(names)} FROM {table} {_WITHIN} ORDER BY time DESC, rowid DESC LIMIT ?"
        return [dict(zip(names, row, strict=True)) for row in self._run(query, unit, start, end, count)]

    def units(self) -> list[str]:
        """All that have a past, found by hopping along the indexes."""
        found: set[str] = set()
        for table in _TABLES:
            unit = ""
            while rows := self._run(f"SELECT unit FROM {table} WHERE unit > ? ORDER BY unit LIMIT 1", unit):
                found.add(unit := rows[0][0])
        return sorted(found)

    def expire(self, unit: str, time: float) -> None:
        """Drop what is too old at `time`, and the rows beyond their number."""
        passing = "DELETE FROM samples INDEXED BY passing WHERE NOT lasting AND unit = ? AND time < ?"
        self._run(passing, unit, time - DETAIL_S)
        for table in _TABLES:
            self._run(f"DELETE FROM {table} WHERE unit = ? AND time < ?", unit, time - self._keep_s)
        for table, count in MOST_ROWS.items():
            self._keep_newest(table, unit, count)

    def too_large(self) -> bool:
        limit_mb = min(self._keep_mb, MAX_MEMORY_MB) if self._unsaved else self._keep_mb
        used = self._run(
            "SELECT (page_count - freelist_count) * page_size "
            "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )
        return bool(used) and used[0][0] > limit_mb * 1e6

    def length(self, unit: str) -> int:
        """The unit's rows in the table where it has most."""
        counts = (self._run(f"SELECT count(*) FROM {table} WHERE unit = ?", unit) for table in _TABLES)
        return max((rows[0][0] for rows in counts if rows), default=0)

    def trim(self, unit: str, count: int) -> None:
        """Keep the unit's newest `count` of each kind of row."""
        for table in _TABLES:
            self._keep_newest(table, unit, count)

    def _keep_newest(self, table: str, unit: str, count: int) -> None:
        key, order = ("time", "time DESC") if table == "samples" else ("rowid", "time DESC, rowid DESC")
        surplus = f"SELECT {key} FROM {table} WHERE unit = ? ORDER BY {order} LIMIT -1 OFFSET ?"
        self._run(f"DELETE FROM {table} WHERE unit = ? AND {key} IN ({surplus})", unit, unit, count)

    def commit(self) -> None:
        if not self._db.in_transaction:
            return
        try:
            self._db.executescript("PRAGMA incremental_vacuum(2000)")  # commits first
        except sqlite3.Error as error:
            self._fail(error)
        if not self._failed:
            self._failure = None
        self._failed = False

    def close(self) -> None:
        self.commit()
        self._db.close()

    def _run(self, statement: str, *values: Any) -> list[Any]:
        try:
            return self._db.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            self._fail(error)
            return []

    def _fail(self, error: sqlite3.Error) -> None:
        failure = f"History is not being saved: {error}. Check the disk that holds monitor.dir."
        if failure != self._failure:
            log.error("%s", failure)
        self._failure, self._failed = failure, True
        if is_damage(error):
            self._db.close()
            with suppress(OSError):  # a failing disk may have turned read-only
                set_aside(self._folder / FILE_NAME)
            self._db, self._unsaved = open_database(self._folder)


def _columns(estimate: Estimate) -> list[float | None]:
    """In the order of SERIES."""

    def bands(names: Sequence[str]) -> list[float | None]:
        found = map(estimate.estimates.get, names)
        return [
            each for band in found for each in ((band.value, band.low, band.high) if band else [None] * 3)
        ]

    return [
        *bands(BANDS),
        *(estimate.target_nm3_d, estimate.vfa_limit_mmol_l, estimate.dilution_per_d),
        *map(estimate.measured.get, MEASURED),
        *bands(FARM_BANDS),
        *map(estimate.measured.get, FARM_MEASURED),
    ]
