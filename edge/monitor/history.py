"""Each unit's past, bounded in age and in size. A failing disk costs history, never the live view."""

import logging
import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from edge.monitor.database import BANDS, FILE_NAME, SERIES, is_damage, open_database, set_aside
from edge.monitor.events import Event
from edge.monitor.parsing import clip
from edge.monitor.unit import Heard, Step
from edge.signals import DAY_S, FEED, PH
from edge.telemetry.messages import Estimate

MAX_EVENTS = 500  # of a unit; also of its lab results
MAX_MEMORY_MB = 50.0
# Every step is kept for six hours; after that, one in ten minutes.
DETAIL_S, SLOT_S = 6 * 3600, 600
_TABLES = ("samples", "labs", "events")
_INSERT = f"INSERT OR REPLACE INTO samples VALUES (?, ?, ?, ?{', ?' * len(SERIES)})"
# As on the unit, a second result for the same draw corrects or completes the first.
_INSERT_LAB = """
INSERT INTO labs VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (unit, time) DO UPDATE SET
    vfa_mmol_l = ifnull(excluded.vfa_mmol_l, vfa_mmol_l),
    alkalinity_mmol_l = ifnull(excluded.alkalinity_mmol_l, alkalinity_mmol_l),
    cod_g_l = ifnull(excluded.cod_g_l, cod_g_l),
    outcome = excluded.outcome
"""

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

    def add_estimate(self, unit: str, estimate: Estimate, before: Step | None) -> None:
        time = estimate.time.timestamp()
        values: list[float | None] = []
        for name in BANDS:
            band = estimate.estimates.get(name)
            values += (band.value, band.low, band.high) if band else (None, None, None)
        values += estimate.target_nm3_d, estimate.vfa_limit_mmol_l, estimate.dilution_per_d
        values += estimate.measured.get(FEED), estimate.measured.get(PH)
        seq_gap = before is not None and estimate.seq > before.seq + 1
        lasting = before is None or seq_gap or time // SLOT_S != before.time // SLOT_S
        self._run(_INSERT, unit, time, seq_gap, lasting, *values)
        for lab in estimate.labs:
            found = lab.vfa_mmol_l, lab.alkalinity_mmol_l, lab.cod_g_l, clip(lab.outcome, 200)
            self._run(_INSERT_LAB, unit, lab.drawn_at.timestamp(), *found)

    def add_event(self, unit: str, event: Event) -> None:
        self._run(
            "INSERT INTO events VALUES (?, ?, ?, ?)", unit, event.time, event.severity, clip(event.text)
        )

    def rewind(self, unit: str, time: float) -> None:
        for table in _TABLES:
            self._run(f"DELETE FROM {table} WHERE unit = ? AND time >= ?", unit, time)

    def series(
        self, unit: str, start: float, end: float, points: int, names: Sequence[str] = tuple(SERIES)
    ) -> dict[str, list[Any]]:
        """About `points` points at most. A merged band spans all of its samples, so no peak is lost."""
        where = "FROM samples WHERE unit = ? AND time BETWEEN ? AND ?"
        first = self._run(f"SELECT min(time) {where}", unit, start, end)
        width_s = max((end - (first[0][0] if first and first[0][0] else start)) / points, 1e-3)
        merged = ", ".join(f"{SERIES[name]}({name})" for name in names)
        query = (
            f"SELECT max(time), max(seq_gap), {merged} {where} GROUP BY CAST(time / ? AS INTEGER) ORDER BY 1"
        )
        rows = self._run(query, unit, start, end, width_s)
        return {name: [row[i] for row in rows] for i, name in enumerate(("time", "seq_gap", *names))}

    def labs(self, unit: str, start: float) -> list[dict[str, Any]]:
        names = ("time", "vfa_mmol_l", "alkalinity_mmol_l", "cod_g_l", "outcome")
        query = f"SELECT {', '.join(names)} FROM labs WHERE unit = ? AND time >= ? ORDER BY time DESC LIMIT ?"
        return [dict(zip(names, row, strict=True)) for row in self._run(query, unit, start, MAX_EVENTS)]

    def events(self, unit: str, count: int) -> list[Event]:
        query = (
            "SELECT time, severity, text FROM events WHERE unit = ? ORDER BY time DESC, rowid DESC LIMIT ?"
        )
        return [Event(*row) for row in self._run(query, unit, min(count, MAX_EVENTS))]

    def units(self) -> list[str]:
        """All that have a past, found by hopping along the indexes."""
        found: set[str] = set()
        for table in _TABLES:
            unit = ""
            while rows := self._run(f"SELECT unit FROM {table} WHERE unit > ? ORDER BY unit LIMIT 1", unit):
                found.add(unit := rows[0][0])
        return sorted(found)

    def expire(self, unit: str, time: float) -> None:
        """Drop what is too old at `time`, and events and lab results beyond their number."""
        passing = "DELETE FROM samples INDEXED BY passing WHERE NOT lasting AND unit = ? AND time < ?"
        self._run(passing, unit, time - DETAIL_S)
        for table in _TABLES:
            self._run(f"DELETE FROM {table} WHERE unit = ? AND time < ?", unit, time - self._keep_s)
        for table in ("labs", "events"):
            self._keep_newest(table, unit, MAX_EVENTS)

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
