"""One setpoint: writing it, and seeing that its device holds it."""

from contextlib import suppress

from edge.config import Config
from edge.config.points import Point
from edge.fieldbus import codec
from edge.fieldbus.device_client import DeviceClient
from edge.fieldbus.errors import BusError, Refused
from edge.fieldbus.order_guard import OrderGuard
from edge.fieldbus.pumps import Pump

_MISMATCHES = 3  # in a row; a PLC that restarts causes one
_REWRITE_S = 900.0  # when writing on change, between writes of a setpoint that the device will not keep
_MISMATCH_CURE = "check the PLC's limits and its local/remote switch, and look for another master"


class SetpointWriter:
    """A write is `begin`, `examine` and `send`. Its value is absolute, so a repeat is harmless."""

    def __init__(
        self, config: Config, pump: Pump, points: dict[str, Point], clients: dict[str, DeviceClient]
    ) -> None:
        self._config, self.pump, self._points, self._clients = config, pump, points, clients
        self._name = pump.setpoint
        self.client = self._client(self._name) if self._name in points else None
        self._echo_name = pump.readback if pump.readback in points or not pump.readable else self._name
        self._conversions = {
            name: config.to_core(name, points[name]) for name in (self._name, pump.readback) if name in points
        }
        self.guard = OrderGuard(config, pump)
        self._examined = False  # since the last poll without a write
        self._due = b""  # what this poll has yet to write
        self._sent: bytes | None = None  # the last setpoint that the device accepted
        self._rewrites = self._polls_since_sent = 0
        self._written_per_d: float | None = None
        self._mismatches = 0
        self._mismatch = ""
        self.write_fault: str | None = None

    @property
    def mismatch(self) -> str | None:
        return self._mismatch if self._mismatches >= _MISMATCHES else None

    @property
    def ready(self) -> bool:
        """Whether nothing has stopped the write that was begun."""
        return bool(self._due)

    def begin(self, setpoint_per_d: float | None) -> None:
        self._written_per_d, self.write_fault, self._due = None, None, b""
        if self.client is None:
            self.fail(f"no setpoint is wired; add points.{self._name}, or stay in advisory mode")
        elif setpoint_per_d is None:
            self.fail("no setpoint was given")
        else:
            try:
                self._due = self._encode(setpoint_per_d)
            except OverflowError as error:
                self.fail(f"{error}; check the type, scale and unit of points.{self._name}")

    def examine(self) -> None:
        """Before a take-over, let the guard see what the register holds."""
        try:
            if not self._examined:
                self._examine()
        except BusError as error:
            self.fail(f"{self.client}: {error}")

    def hold_back(self) -> None:
        self._examined, self._due = False, b""

    def fail(self, why: str | None) -> None:
        self.write_fault, self._due = why, b""

    def can_carry(self, heartbeat: Point | None) -> bool:
        """Whether one request can hold both."""
        if heartbeat is None or self.client is None:
            return False
        setpoint, device = self._points[self._name], self.client.device
        return (
            (heartbeat.device, heartbeat.address) == (setpoint.device, setpoint.end)
            and device.write_function == 16
            and not device.write_on_change
            and setpoint.count + heartbeat.count <= device.max_block
        )

    def send(self, beat: bytes) -> bool:
        """Returns whether a heartbeat may vouch for it."""
        data, held = self._due, True
        try:
            if self._client(self._name).device.write_on_change:
                held = self._bring_about(data)
            else:
                self._send(data, beat)
        except (BusError, Refused) as error:
            self.fail(f"{self.client}: {error}")
            return False
        self._written_per_d = self._per_d(self._name, data)
        return held

    def rest(self) -> None:
        self._written_per_d, self.write_fault, self._mismatches, self._rewrites = None, None, 0, 0
        self._examined = False

    def look(self, skip: list[DeviceClient]) -> list[DeviceClient]:
        """Read the last write back, or else see whether one could be made. Returns a silent device."""
        written_per_d = self._written_per_d
        name = self._name if written_per_d is None else self._echo_name
        if name not in self._points or self._client(name) in skip:
            return []
        try:
            if written_per_d is not None:
                self._read_back(name, written_per_d)
            elif self.guard.witnesses:
                self._examine()
        except BusError:  # the next write then tries again, and reports it
            return [self._client(name)]
        return []

    def _examine(self) -> None:
        for name in self.guard.witnesses:
            with suppress(Refused):  # a register that cannot be read gives no evidence
                if (data := self._read(name)) != self._sent:
                    self.guard.see(name, data)
        self._examined = True

    def _send(self, data: bytes, beat: bytes = b"") -> None:
        self._client(self._name).write(self._points[self._name].address, data + beat)
        self._sent = data

    def _bring_about(self, data: bytes) -> bool:
        """Write the setpoint only if the device does not hold it, and tell whether it does now."""
        self._polls_since_sent += 1
        if self._holds(data):
            self._rewrites = 0
            return True
        self._rewrites = self._rewrites + 1 if data == self._sent else 0
        if self._rewrites >= _MISMATCHES:
            self.write_fault = f"{self._client(self._name)} does not keep the setpoint; {_MISMATCH_CURE}"
            if self._polls_since_sent * self._config.clock.poll_s < _REWRITE_S:
                return False
        self._send(data)
        self._polls_since_sent = 0
        return self._holds(data)

    def _holds(self, data: bytes) -> bool:
        try:
            held = self._read(self._name)
        except Refused as error:
            self.write_fault = f"{self._client(self._name)}: write_on_change must read the setpoint: {error}"
            return False
        # A drive may round what it is sent, but a change is always written, however small.
        return held == data or (
            data == self._sent and self._agrees(self._name, held, self._per_d(self._name, data))
        )

    def _read_back(self, name: str, written_per_d: float) -> None:
        """A poll after the write: by then the PLC's program has clamped or overwritten it, if it does."""
        client = self._client(name)
        try:
            data = self._read(name)
        except Refused as error:
            self._mismatches += 1
            self._mismatch = (
                f"{client}: {error}. If it cannot be read, set points.{self.pump.readback} = false"
            )
            return
        if self._agrees(name, data, written_per_d):
            self._mismatches = 0
            return
        self._mismatches += 1
        if self._mismatches <= _MISMATCHES:  # then the text stands, so that the alarm is not sent anew
            held, written = map(self._say, (self._per_d(name, data), written_per_d))
            self._mismatch = f"{client} holds {held} after {written} was written; {_MISMATCH_CURE}"

    def _agrees(self, name: str, data: bytes, per_d: float) -> bool:
        """To one count of a register of its own, and 0.1 % of full feed for the PLC's arithmetic."""
        count = (
            0.0 if self._points[name].is_float or name == self._name else abs(self._conversions[name].scale)
        )
        return abs(self._per_d(name, data) - per_d) <= count + 1e-3 * self.pump.most_per_d

    def _say(self, per_d: float) -> str:
        return self._config.say_feed(per_d, self.pump.unit)

    def _client(self, name: str) -> DeviceClient:
        return self._clients[str(self._points[name].device)]

    def _read(self, name: str) -> bytes:
        point = self._points[name]
        return self._client(name).read(point.table, point.address, point.count)

    def _per_d(self, name: str, data: bytes) -> float:
        return float(self._conversions[name].apply(codec.unpack(self._points[name], data)))

    def _encode(self, setpoint_per_d: float) -> bytes:
        """Round to the register's type, but never across a limit."""
        point, conversion = self._points[self._name], self._conversions[self._name]
        low, high = self.pump.least_per_d, self.pump.most_per_d
        try:
            data = codec.pack(point, conversion.invert(setpoint_per_d))
        except OverflowError:
            if not 0 <= setpoint_per_d < low:
                raise
            # Writing nothing would stop the heartbeat, and the PLC would go back to its own, higher feed.
            self.write_fault = (
                f"points.{self._name} cannot carry {self._say(setpoint_per_d)}, so the least feed "
                "stands in; stop the pump by hand"
            )
            return self._encode(low)
        rounded = self._per_d(self._name, data)
        stops = setpoint_per_d == 0  # a count more would let the pump creep
        if not stops and low <= setpoint_per_d <= high and not low - 1e-12 <= rounded <= high + 1e-12:
            number = codec.unpack(point, data)
            inward = 1 if (rounded < low) == (conversion.scale > 0) else -1
            return codec.pack(point, number + inward * codec.spacing(point, number))
        return data
