"""A way to wake a thread that also works from a signal handler and inside `select`."""

import contextlib
import os
import select


class Wakeup:
    def __init__(self) -> None:
        reader, writer = os.pipe()
        os.set_blocking(reader, False)
        os.set_blocking(writer, False)
        self._reader, self._writer = os.fdopen(reader, "rb", 0), os.fdopen(writer, "wb", 0)

    def fileno(self) -> int:
        return self._reader.fileno()

    def ring(self) -> None:
        with contextlib.suppress(BlockingIOError):  # a full pipe is ringing already
            os.write(self._writer.fileno(), b"!")

    def wait(self, timeout_s: float) -> None:
        """Until it has rung since the last wait, or the time is up."""
        if select.select([self], [], [], max(timeout_s, 0.0))[0]:
            self._reader.read(65536)

    def __del__(self) -> None:
        # Not earlier: a thread that is stuck in the disk or the network may still ring.
        self._reader.close()
        self._writer.close()
