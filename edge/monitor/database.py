"""The monitor's SQLite file: its layout, its version, and opening it whatever state it is in."""

import logging
import sqlite3
from pathlib import Path

from edge.errors import UserError

VERSION = 3
FILE_NAME = "history.sqlite3"
BANDS = ("methane_nm3_d", "vfa_mmol_l", "alkalinity_mmol_l", "feed_strength", "activity")
MEASURED = ("feed_m3_d", "ph", "temperature_c", "methane_percent")
# These two came with version 3, so their columns stand last.
FARM_BANDS, FARM_MEASURED = ("holder_percent",), ("engine_kw", "flare_on")
_ENDS = (("", "avg"), ("_low", "min"), ("_high", "max"))
# The columns of a sample, each with the way that several merge into one point of a chart.
SERIES = {
    **{f"{name}{end}": how for name in BANDS for end, how in _ENDS},
    **dict.fromkeys(("target_nm3_d", "vfa_limit_mmol_l", "dilution_per_d", *MEASURED), "avg"),
    **{f"{name}{end}": how for name in FARM_BANDS for end, how in _ENDS},
    **dict.fromkeys(FARM_MEASURED, "avg"),
}
LAB_VALUES = ("vfa_mmol_l", "alkalinity_mmol_l", "cod_g_l", "fos_tac", "volatile_solids_percent")

_FIRST_SERIES = ", ".join(f"{name} REAL" for name in list(SERIES)[:20])
# Each leads to the next version. A new file goes through all of them, so it equals a migrated one.
_STEPS = (
    f"""
    CREATE TABLE latest (unit TEXT, kind TEXT, heard_at REAL, payload BLOB, PRIMARY KEY (unit, kind));
    CREATE TABLE samples (
        unit TEXT, time REAL, seq_gap INTEGER, lasting INTEGER, {_FIRST_SERIES},
        PRIMARY KEY (unit, time)) WITHOUT ROWID;
    CREATE INDEX passing ON samples (unit, time) WHERE NOT lasting;
    CREATE TABLE labs (
        unit TEXT, time REAL, vfa_mmol_l REAL, alkalinity_mmol_l REAL, cod_g_l REAL, outcome TEXT,
        PRIMARY KEY (unit, time));
    CREATE TABLE events (unit TEXT, time REAL, severity TEXT, text TEXT);
    CREATE INDEX event ON events (unit, time);
    """,
    """
    ALTER TABLE samples ADD temperature_c REAL;
    ALTER TABLE samples ADD methane_percent REAL;
    ALTER TABLE labs ADD fos_tac REAL;
    ALTER TABLE labs ADD volatile_solids_percent REAL;
    ALTER TABLE labs ADD told_at REAL DEFAULT -1e18;
    CREATE TABLE alarms (unit TEXT, time REAL, severity TEXT, text TEXT, seq REAL, until REAL);
    CREATE UNIQUE INDEX alarm ON alarms (unit, time, seq);
    INSERT INTO alarms (unit, time, severity, text) SELECT * FROM events
        WHERE text GLOB 'Alarm: *' OR text GLOB 'Cleared: *' ORDER BY rowid;
    DELETE FROM events WHERE text GLOB 'Alarm: *' OR text GLOB 'Cleared: *';
    CREATE TABLE notes (id INTEGER PRIMARY KEY AUTOINCREMENT, unit TEXT, time REAL, author TEXT, text TEXT);
    CREATE INDEX note ON notes (unit, time);
    CREATE TABLE memory (kind TEXT, name TEXT, json TEXT, PRIMARY KEY (kind, name)) WITHOUT ROWID;
    """,
    """
    ALTER TABLE samples ADD holder_percent REAL;
    ALTER TABLE samples ADD holder_percent_low REAL;
    ALTER TABLE samples ADD holder_percent_high REAL;
    ALTER TABLE samples ADD engine_kw REAL;
    ALTER TABLE samples ADD flare_on REAL;
    """,
)

log = logging.getLogger(__name__)


def open_database(folder: Path) -> tuple[sqlite3.Connection, str | None]:
    """If the folder cannot be used, a database in memory and the reason: watching comes before saving."""
    path = folder / FILE_NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            return _connect(path), None
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            set_aside(path)
            return _connect(path), None
    except (OSError, sqlite3.Error) as error:
        busy = getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY"
        cause = "another monitor is using its folder" if busy else getattr(error, "strerror", None) or error
        problem = f"History will not survive a restart: {cause}. Set monitor.dir to another folder."
        log.warning("%s: %s", folder, problem)
        return _connect(":memory:"), problem


def is_damage(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))


def set_aside(path: Path) -> None:
    aside = path.with_suffix(".damaged")
    log.warning("%s is damaged: it is kept as %s, and the history starts anew", path, aside.name)
    for end in ("", "-wal"):
        if (file := Path(f"{path}{end}")).exists():
            file.replace(f"{aside}{end}")


def _connect(path: Path | str) -> sqlite3.Connection:
    db = sqlite3.connect(path, timeout=0, check_same_thread=False)
    try:
        # Held until the end, so that two monitors never write one file.
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > VERSION:
            raise UserError(
                f"{path} was written by a newer digesterd (format {version}; this one reads {VERSION}). "
                "Update digesterd, or set monitor.dir to another folder."
            )
        if version == 0:
            db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        if version < VERSION:
            db.executescript(f"BEGIN; {''.join(_STEPS[version:])} PRAGMA user_version = {VERSION}; COMMIT;")
        db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 4000000;"
            "BEGIN EXCLUSIVE; COMMIT; SELECT sum(length(payload)) FROM latest"
        )
    except BaseException:
        db.close()
        raise
    return db
