"""The thread that owns the disk, so that control never waits for it."""

import logging
import threading
import time
from collections.abc import Callable

from edge.config.service import Storage
from edge.store.keeper import Batch, Keeper
from edge.store.outbox import WINDOW, Outbox

STALLED_S = 120.0
RETRY_S = (1.0, 60.0)  # first and longest

log = logging.getLogger(__name__)


class Recorder:
    def __init__(self, storage: Storage, on_change: Callable[[], None]) -> None:
        self.outbox = Outbox()
        self.keeper = Keeper(storage, self.outbox)
        self._batch_s, self._on_change = storage.batch_s, on_change
        self._bell = self.outbox.drained
        self._lock = threading.Lock()
        self._incoming = Batch()
        self._busy_since: float | None = None
        self._hurried = self._stopping = False
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def submit(self, batch: Batch) -> None:
        with self._lock:
            first = not self._incoming
            self._incoming.add(batch)
        if first:
            self._bell.ring()

    def failure(self) -> str | None:
        since = self._busy_since
        if since is not None and time.monotonic() - since > STALLED_S:
            return "the disk does not answer"
        return self.keeper.failure

    def backlog(self) -> int:
        """Messages that the broker has not yet acknowledged."""
        with self._lock:
            return len(self._incoming.messages) + self.keeper.backlog

    def hurry(self) -> None:
        """Stop gathering batches: the service is about to stop."""
        self._hurried = True
        self._bell.ring()

    def stop(self, timeout_s: float) -> None:
        self._stopping = True
        self.hurry()
        self._thread.join(timeout_s)

    def _run(self) -> None:
        keeper = self.keeper
        self._attempt(keeper.check)
        earliest = retry_at = 0.0
        retry_s = RETRY_S[0]
        while not self._stopping:
            before, now = (keeper.failure, keeper.damage), time.monotonic()
            # Delivered rows are cleared by the next write; only a long backlog is worth one of its own.
            tidy = now >= retry_at if keeper.failure else keeper.clearable >= WINDOW
            if (self._incoming or tidy) and (self._hurried or now >= earliest):
                self._attempt(self._save)
                if not keeper.failure:
                    retry_s = RETRY_S[0]
                elif tidy:
                    retry_s = min(2 * retry_s, RETRY_S[1])
                earliest, retry_at = now + self._batch_s, time.monotonic() + retry_s
            self._attempt(keeper.refill)
            if before != (keeper.failure, keeper.damage):
                self._on_change()
            due = earliest if self._incoming else max(earliest, retry_at) if keeper.failure else None
            self._bell.wait(None if due is None else due - time.monotonic())
        if self._incoming or keeper.unsaved or keeper.clearable:
            self._attempt(self._save)
        keeper.close()

    def _save(self) -> None:
        with self._lock:
            self.keeper.unsaved.add(self._incoming)
            self._incoming = Batch()
        self.keeper.save()

    def _attempt(self, work: Callable[[], None]) -> None:
        self._busy_since = time.monotonic()
        try:
            work()
        except Exception as error:  # whatever it is, the thread must live to try again
            if self.keeper.failure != str(error):
                log.exception("storage failed in a way that was not foreseen")
            self.keeper.failure = str(error)
        self._busy_since = None
