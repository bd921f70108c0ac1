"""Tell systemd how the service is, by the protocol of sd_notify(3). Without systemd this does nothing."""

import contextlib
import os
import socket
import time

BUILD_S = 1800  # a first compile on a slow box


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        mine = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        allowed = os.environ.get("WATCHDOG_USEC", "")
        self._watchdog_us = int(allowed) if mine and allowed.isdecimal() else 0
        self._fed_at = -float("inf")
        self._status = ""

    def starting(self) -> None:
        self._send(
            "STATUS=loading the solver; a first start compiles it", f"EXTEND_TIMEOUT_USEC={BUILD_S * 10**6}"
        )

    def ready(self, poll_s: float) -> None:
        """The unit's WatchdogSec is the time allowed for a cycle. The wait between two comes on top."""
        watchdog = [f"WATCHDOG_USEC={self._watchdog_us + round(poll_s * 1e6)}"] if self._watchdog_us else []
        self._send("READY=1", *watchdog)

    def alive(self) -> None:
        now = time.monotonic()
        # Lockstep runs hundreds of cycles a second.
        if now - self._fed_at >= min(self._watchdog_us / 1e7, 1.0):
            self._fed_at = now
            self._send("WATCHDOG=1")

    def status(self, text: str) -> None:
        if text != self._status:
            self._status = text
            self._send(f"STATUS={text}")

    def stopping(self) -> None:
        self._send("STOPPING=1", "STATUS=stopping")

    def _send(self, *lines: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.settimeout(0.2)
                sender.sendto("\n".join(lines).encode(), self._address)
