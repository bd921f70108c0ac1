"""Polling one device: its blocks, whether its program runs, and how long to leave it alone if down."""

from contextlib import suppress

from edge.config import Config
from edge.config.points import READBACK, Point, role_of
from edge.fieldbus.device_client import DeviceClient
from edge.fieldbus.errors import BusError, Refused
from edge.fieldbus.sensors import Polled, places

ALIVE = "alive"


class Poller:
    """Time is counted in polls, so that a stepped clock and lockstep change nothing here."""

    def __init__(self, client: DeviceClient, points: dict[str, Point], config: Config) -> None:
        """`points` are the whole site's. This device may have no sensor among them."""
        self.client, device = client, client.device
        readbacks = (point for name, point in points.items() if role_of(name) == READBACK)
        self._readback = next((point for point in readbacks if point.device == client.name), None)
        alive = {ALIVE: device.alive} if device.alive else {}
        self._blocks = client.plan({**places(points, client.name), **alive})
        self._poll_s = config.clock.poll_s
        self._longest_wait = max(1, int(device.backoff_max_s / self._poll_s))
        self._wait = self._waited = 0
        self._counter: bytes | None = None
        self._counter_age = 0
        self.fault: str | None = None  # of the last read; a write that succeeds does not clear it

    @property
    def overdue(self) -> int:
        """Polls since the device was due another try; negative while it is not."""
        return self._waited - self._wait

    @property
    def stale(self) -> bool:
        return self._counter_age * self._poll_s > self.client.device.alive_s

    def tick(self) -> None:
        self._waited += 1

    def read(self) -> dict[str, Polled]:
        """All that the device gave."""
        found = self.client.fetch(self._blocks)
        self._back_off()
        if ALIVE in found:
            self._counter_age = self._counter_age + 1 if found[ALIVE] == self._counter else 0
            self._counter = found.pop(ALIVE)
        stale_s = self._counter_age * self._poll_s if self.stale else 0.0
        return {name: Polled(data, stale_s) for name, data in found.items()}

    def knock(self) -> None:
        """See if the device is back. All blocks, for one that it never answers must keep it down."""
        if self._blocks:
            self.client.fetch(self._blocks)
        elif point := self._readback:
            with suppress(BusError, Refused):  # the client keeps the one, and the writer reports the other
                self.client.read(point.table, point.address, point.count)
        self._back_off()

    def _back_off(self) -> None:
        self.fault = self.client.fault
        self._wait = min(max(1, 2 * self._wait), self._longest_wait) if self.fault else 0
        self._waited = 0
