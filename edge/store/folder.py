"""The storage folder: its lock, the last `seq`, and what has been set aside."""

import errno
import fcntl
import json
import os
import tempfile
import time
from pathlib import Path

from edge.errors import ConfigError, UserError

SEQUENCE_VERSION = 1
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO)


class InUse(UserError):
    """Another service holds the folder."""


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.database = path / "digesterd.sqlite3"
        self._sequence = path / "sequence.json"
        self._lock: int | None = None

    def claim(self) -> None:
        """Create and lock it. A fault of the disk is an OSError; a wrong setting is a UserError."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if self._lock is not None and os.path.samestat(os.fstat(self._lock), self.path.stat()):
                return
            self.release()
            # The folder itself is the lock: that needs no space, and there is no file to delete by mistake.
            lock = os.open(self.path, os.O_RDONLY)
        except OSError as error:
            if error.errno in _DISK_FAULTS:
                raise
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise ConfigError(
                f"storage.dir: cannot use {self.path}: {cause}. Choose a folder that this user can write."
            ) from None
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
            raise InUse(
                f"another digesterd is already running on {self.path}. "
                "Stop it, or give this one its own storage.dir."
            ) from None
        self._lock = lock

    def release(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def read_sequence(self) -> int:
        """A second copy of the last `seq`, which outlives the database; 0 if there is none."""
        try:
            saved = json.loads(self._sequence.read_bytes())
            if saved["v"] > SEQUENCE_VERSION:
                raise newer_release(self._sequence)
            return max(int(saved["seq"]), 0)
        except (OSError, ValueError, KeyError, TypeError, OverflowError):
            return 0

    def write_sequence(self, seq: int) -> None:
        """In place and within one sector, so that it works on a full disk and cannot be torn."""
        text = json.dumps({"v": SEQUENCE_VERSION, "seq": seq}).ljust(63).encode() + b"\n"
        file = os.open(self._sequence, os.O_WRONLY | os.O_CREAT, 0o666)
        try:
            os.pwrite(file, text, 0)
            os.ftruncate(file, len(text))
            os.fsync(file)
        finally:
            os.close(file)

    def set_aside_database(self) -> Path:
        kept = self._keep("damaged", ".sqlite3")
        self.database.replace(kept)
        # A journal left behind would be played into the new database.
        if (journal := Path(f"{self.database}-journal")).exists():
            journal.replace(f"{kept}-journal")
        return kept

    def set_aside_state(self, parts: dict[str, str]) -> Path:
        kept = self._keep("state", ".json")
        try:
            with kept.open("w") as file:
                json.dump({"v": 1, "parts": parts}, file)
                file.flush()
                os.fsync(file.fileno())
        except OSError:
            kept.unlink()
            raise
        return kept

    def _keep(self, kind: str, suffix: str) -> Path:
        """A new, empty file. The time alone would not be unique on a box without a clock."""
        folder = self.path / "set-aside"
        folder.mkdir(exist_ok=True)
        file, name = tempfile.mkstemp(suffix, time.strftime(f"{kind}-%Y%m%dT%H%M%SZ-", time.gmtime()), folder)
        os.close(file)
        return folder / Path(name).name


def newer_release(path: Path) -> ConfigError:
    return ConfigError(
        f"{path} was written by a newer digesterd, and has been left as it is. "
        "Install that release again, or restore a backup, or choose another storage.dir."
    )
