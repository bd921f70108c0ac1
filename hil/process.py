"""Programs that the harness starts, and that never outlive it."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from edge.errors import UserError

LOOPBACK = "127.0.0.1"
_PATIENCE_S = 120.0
_STOP_S = 15.0

Found = TypeVar("Found")


class HarnessError(UserError):
    """A part of the rig has failed."""

    exit_code = 1


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])


def listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def wait_for(condition: Callable[[], Found | None], what: str, timeout_s: float = _PATIENCE_S) -> Found:
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise HarnessError(f"waited {timeout_s:g} s in vain for {what}")
        time.sleep(0.01)
    return found


def digesterd(*arguments: str) -> list[str]:
    """The command line of the `digesterd` that belongs to this Python."""
    script = shutil.which("digesterd", path=Path(sys.executable).parent)
    return [*([script] if script else [sys.executable, "-P", "-m", "edge"]), *arguments]


class Process:
    """It can be started again after it has ended. Its output is added to `log_file`."""

    def __init__(self, name: str, command: Sequence[str], log_file: Path) -> None:
        self.name, self.command, self.log_file = name, list(command), log_file
        self.environment: Mapping[str, str] = {}  # added to this process's own
        self._child: subprocess.Popen[bytes] | None = None
        self._guard: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        self.kill()
        with self.log_file.open("ab") as log:
            # Apart from the terminal, so that Ctrl-C reaches the harness alone, which stops all in order.
            self._child = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**os.environ, **self.environment},
                start_new_session=True,
            )
        # The guard's input ends when the harness does, even by SIGKILL.
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", f"read nothing; kill -s KILL -- -{self._child.pid}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    @property
    def pid(self) -> int:
        assert self._child is not None
        return self._child.pid

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    @property
    def log(self) -> str:
        return self.log_file.read_text(errors="replace")

    def check(self) -> None:
        """Raise if it has ended without being told to."""
        if (child := self._child) and child.poll() is not None and child is self._child:
            last = "\n  ".join(self.log.splitlines()[-12:])
            raise HarnessError(f"{self.name} ended with status {child.returncode}:\n  {last}")

    def wait_for(self, condition: Callable[[], Found | None], what: str) -> Found:
        """Gives up at once if the process ends."""

        def checked() -> Found | None:
            self.check()
            return condition()

        return wait_for(checked, what)

    def stop(self) -> int | None:
        """SIGTERM, and SIGKILL if that does not help. Returns the exit status."""
        return self._end(signal.SIGTERM)

    def kill(self) -> int | None:
        return self._end(signal.SIGKILL)

    def _end(self, number: int) -> int | None:
        child, guard, self._child, self._guard = self._child, self._guard, None, None
        if child is None:
            return None
        try:
            child.send_signal(number)
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(_STOP_S)
        finally:
            if guard:
                guard.communicate()  # it takes the child's own children too, such as a compiler
            child.kill()
        return child.wait()
