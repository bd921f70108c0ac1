"""Gets what the service produces onto a disk that may be full, damaged or gone."""

import contextlib
import itertools
import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass, field

from edge.config.service import Storage
from edge.store.database import Damaged, Database
from edge.store.folder import Folder
from edge.store.outbox import WINDOW, Message, Outbox
from edge.store.polls import Poll, join

COMMANDS_BYTES = 2e6
MAX_UNSAVED_MESSAGES = 2000
MAX_UNSAVED_POLLS = 20000
POLLS_PER_CHUNK = 1000
COUNTERS = "service.counters"

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Batch:
    """What goes to the disk in one transaction: so state, history and `seq` always agree."""

    state: dict[str, str] | None = None  # whole; None leaves it as it is
    seq: int = 0
    polls: list[Poll] = field(default_factory=list)
    messages: list[Message] = field(default_factory=list)
    commands: list[bytes] = field(default_factory=list)
    unusable_state: dict[str, str] | None = None  # to be set aside before it is overwritten
    dropped: int = 0

    def add(self, later: "Batch") -> None:
        """Within bounds: the oldest goes first."""
        self.state = later.state or self.state
        self.unusable_state = self.unusable_state or later.unusable_state
        self.seq = max(self.seq, later.seq)
        self.polls += later.polls
        self.messages += later.messages
        self.commands += later.commands
        self.dropped += later.dropped + sum(not m.delivered for m in self.messages[:-MAX_UNSAVED_MESSAGES])
        del self.polls[:-MAX_UNSAVED_POLLS]
        del self.messages[:-MAX_UNSAVED_MESSAGES]
        del self.commands[:-MAX_UNSAVED_MESSAGES]

    def __bool__(self) -> bool:
        return bool(self.state or self.polls or self.messages or self.commands or self.unusable_state)


class Keeper:
    """For one thread at a time; others may read `failure`, `damage`, `dropped` and `backlog`."""

    def __init__(self, storage: Storage, outbox: Outbox) -> None:
        self.failure: str | None = None  # why nothing can be written now
        self.damage: str | None = None  # about the last database that was set aside
        self.seq = 0
        self.dropped_before = 0  # by earlier runs
        self.unsaved = Batch()
        self._storage, self._outbox, self._folder = storage, outbox, Folder(storage.dir)
        self._database: Database | None = None
        self._state: dict[str, str] = {}  # as it should be, without the counters
        self._stored: dict[str, str] = {}  # as it is
        self._dropped = 0
        self._rows = range(0)  # of the outbox
        self._offered_row = 0
        self._last_offered: Message | None = None  # of the unsaved
        self._condemned: str | None = None  # why the database must be set aside
        self._unread = False  # the service had to start without the saved state

    @property
    def dropped(self) -> int:
        return self._dropped + self.unsaved.dropped

    @property
    def backlog(self) -> int:
        unsaved = sum(not message.delivered for message in self.unsaved.messages[:])
        return len(self._rows) - self.clearable + unsaved

    @property
    def clearable(self) -> int:
        """Rows that the broker has, and that are still on the disk."""
        return len(range(self._rows.start, min(self._rows.stop, self._outbox.delivered_row + 1)))

    def load(self) -> dict[str, str]:
        """The saved state. Raises UserError if the folder is in use, is wrongly set, or is too new."""
        for _ in range(2):  # again, if the first try finds damage
            with self._guarded():
                self._open()
                self.failure = None
                break
        self.seq = max(self.seq, self._folder.read_sequence())
        self._unread = self.failure is not None and not self._state
        if self.seq and not (self._state or self.failure or self.damage):
            self.damage = "The database was empty or missing, though this unit has run before"
        self.dropped_before = self._dropped
        return dict(self._state)

    def check(self) -> None:
        with self._guarded():
            self._open().check()

    def save(self) -> None:
        """Write `unsaved`. If that fails, it stays, and `failure` says why."""
        self.seq = max(self.seq, self.unsaved.seq)
        self._state = self.unsaved.state or self._state
        for _ in range(2):
            with self._guarded():
                self._write(self._open())
            if not self._condemned:
                break
        with contextlib.suppress(OSError):  # the database has its own copy, or `failure` is set already
            if self._folder.read_sequence() < self.seq:
                self._folder.write_sequence(self.seq)

    def refill(self) -> None:
        """Offer the broker the next stored messages; while the disk fails, then those from memory."""
        if (room := WINDOW - len(self._outbox)) < WINDOW // 2:
            return
        messages = []
        if self._rows and self._offered_row < self._rows[-1]:
            with self._guarded():
                entries = self._open().read("outbox", self._offered_row, room)
                messages = [Message.decode(entry, row) for row, entry in entries]
        if messages:
            self._offered_row = messages[-1].row
        elif self.failure:
            waiting, last = self.unsaved.messages, self._last_offered
            messages = waiting[waiting.index(last) + 1 if last and last in waiting else 0 :][:room]
            self._last_offered = messages[-1] if messages else last
        if messages:
            self._outbox.offer(messages)

    def close(self) -> None:
        self._disconnect()
        self._folder.release()

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Damaged as error:
            self.failure = self._condemned = str(error)
            self._disconnect()
        except OSError as error:
            self.failure = error.strerror or str(error)
            self._disconnect()

    def _disconnect(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    def _open(self) -> Database:
        if self._database:
            return self._database
        self._folder.claim()
        if self._condemned and self._folder.database.exists():
            self._replace()
        self._condemned = None
        self._database = database = Database(self._folder.database)
        self._stored = database.state()
        if self._unread and self._stored:
            self.unsaved.unusable_state = self._stored
        self._unread = False
        self._adopt(self._stored)
        if (rows := database.ids("outbox")) != self._rows:
            self._rows, self._offered_row, self._last_offered = rows, 0, None
            self._outbox.reset()
        return database

    def _adopt(self, stored: dict[str, str]) -> None:
        counters = json.loads(stored.get(COUNTERS, "{}"))
        self.seq = max(self.seq, counters.get("seq", 0))
        self._dropped = max(self._dropped, counters.get("dropped", 0))
        self._state = self._state or {name: text for name, text in stored.items() if name != COUNTERS}

    def _replace(self) -> None:
        """Set the database aside, and carry over the state and the messages that pass their checksums."""
        with contextlib.suppress(Damaged), contextlib.closing(Database(self._folder.database, False)) as old:
            self._adopt(old.state())
        kept = self._folder.set_aside_database()
        self.damage = f"The database was damaged ({self._condemned}) and was set aside as {kept}"
        delivered = self._outbox.delivered_row
        self._condemned, self._rows, self._offered_row, self._last_offered = None, range(0), 0, None
        self._outbox.reset()
        with contextlib.closing(Database(self._folder.database)) as new, new.transaction():
            new.change_state({}, self._with_counters(self._dropped))
            with contextlib.suppress(Damaged), contextlib.closing(Database(kept, False)) as old:
                entries = old.readable("outbox", delivered)
                while some := list(itertools.islice(entries, WINDOW)):
                    new.append("outbox", [entry for entry in some if entry], self._storage.outbox_mb * 1e6)
                    self._dropped += some.count(None)

    def _with_counters(self, dropped: int) -> dict[str, str]:
        return self._state | {COUNTERS: json.dumps({"v": 1, "seq": self.seq, "dropped": dropped})}

    def _write(self, database: Database) -> None:
        batch, storage = self.unsaved, self._storage
        if batch.unusable_state:
            log.warning("the old state is kept as %s", self._folder.set_aside_state(batch.unusable_state))
            batch.unusable_state = None
        starts = range(0, len(batch.polls), POLLS_PER_CHUNK)
        chunks = [join(batch.polls[start : start + POLLS_PER_CHUNK]) for start in starts]
        entries = [message.encode() for message in batch.messages if not message.delivered]
        with database.transaction():
            database.clear("outbox", self._outbox.delivered_row)
            lost = database.append("outbox", entries, storage.outbox_mb * 1e6, after=self._offered_row)
            database.append("history", chunks, storage.history_mb * 1e6)
            database.append("commands", batch.commands, COMMANDS_BYTES)
            dropped = self.dropped + len(lost)
            state = self._with_counters(dropped)
            database.change_state(self._stored, state)
            rows = database.ids("outbox")
        if lost or self._last_offered:
            self._outbox.withdraw(lost[-1] if lost else 0)
        # In this order, another thread never sees too small a backlog or too many drops.
        self._stored, self._rows = state, rows
        self.unsaved, self._dropped = Batch(), dropped
        self.failure = self._last_offered = None
