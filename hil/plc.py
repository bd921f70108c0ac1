"""A site behind the default register map, served by pymodbus over TCP."""

import asyncio
import logging
import socket
import struct
import threading
from collections.abc import Callable, Coroutine
from typing import Any, Self

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from edge.errors import UserError
from edge.signals import FEED_TOTAL, GAS_TOTAL
from hil.process import LOOPBACK
from hil.scenario.register_map import NOT_AVAILABLE, SENSORS, SETPOINTS_ADDRESS, extra_points
from hil.site import Site

DEVICE_ID = 1
_INPUTS = struct.Struct(">I6f")  # plant time, then the sensors
_EXTRAS = struct.Struct(">IIH")  # after those, if the scenario needs them: two counters, and status bits
_HOLDING = struct.Struct(">fHHI")  # setpoint, heartbeat, a spare register, clock acknowledgement
_YARD = ">ffH{}I"  # and after those on a farm: level, power, flare, and a counter for each stream
_READ_INPUTS = 4
_BIT_FUNCTIONS = (1, 2, 5, 15)
_TIME, _ECHO = (0, 2), (4, 2)  # address and count


def _words(data: bytes) -> list[int]:
    return list(struct.unpack(f">{len(data) // 2}H", data))


def _extras(site: Site) -> bytes:
    counts = (site.counts.get(name) for name in (FEED_TOTAL, GAS_TOTAL))
    status = sum(1 << SENSORS.index(name) for name in site.in_service)
    extras = _EXTRAS.pack(*(NOT_AVAILABLE if count is None else count for count in counts), status)
    if site.yard is None:
        return extras
    level, power, flare, *totals = site.yard.readings.values()
    return extras + struct.pack(
        _YARD.format(len(totals)), level, power, int(flare), *(round(1000 * each) for each in totals)
    )


class Plc:
    """Use it in a `with`. Time passes by `step()`, or in lockstep by echoes up to the tick of `allow()`.

    `on_tick` sees the site with the setpoint that came with a heartbeat, at least once in each tick.
    A tick that brings lab results, a command or a restart is not shown to the controller until `show()`.
    While the link is lost, all but the plant's clock and its echo is refused, as by a gateway.
    """

    def __init__(
        self,
        site: Site,
        host: str = LOOPBACK,
        port: int = 0,
        on_tick: Callable[[Site, float | None], object] = lambda *_: None,
    ) -> None:
        self.site, self.host, self.port = site, host, port
        self.changed = threading.Condition()  # guards all state; notified when the plant comes to a stand
        self.acknowledged = False  # whether the controller has echoed the present tick
        self.withheld = False
        self.failure: Exception | None = None
        self._on_tick = on_tick
        self._extended = bool(extra_points(site.scenario))
        self._limit = 0.0
        self._beaten = False
        self._holding = _words(_HOLDING.pack(site.pump.asked_per_d, 0, 0, 0))
        self._feeds = site.scenario.farm.feeds if site.scenario.farm else {}
        self._holding += [0, 0] * len(self._feeds)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="plc", daemon=True)
        self.show()

    def show(self) -> None:
        with self.changed:
            self._inputs = _words(_INPUTS.pack(self.site.time, *self.site.readings.values()))
            if self._extended:
                self._inputs += _words(_extras(self.site))
            self.withheld, self._linked = False, self.site.box.linked
            self._on_tick(self.site, None)

    def allow(self, tick: float) -> None:
        with self.changed:
            self._limit = tick
            if self.acknowledged and self.site.tick < tick:
                self.step()

    def pass_unseen(self) -> None:
        """No echo of this tick will come, since the box is off."""
        with self.changed:
            self.acknowledged = True
            self.allow(self._limit)

    def step(self) -> None:
        with self.changed:
            setpoint = self._note_setpoint()
            self.site.advance(setpoint, self._streams())
            self.acknowledged = self._beaten = False
            if self.site.labs or self.site.commands or not self.site.box.listening:
                self.withheld = True
                self.changed.notify_all()
            else:
                self.show()

    def _written(self) -> tuple[float, int, int, int]:
        return _HOLDING.unpack(struct.pack(">6H", *self._holding[:SETPOINTS_ADDRESS]))

    def _streams(self) -> dict[str, float]:
        words = self._holding[SETPOINTS_ADDRESS:]
        flows = struct.unpack(f">{len(self._feeds)}f", struct.pack(f">{len(words)}H", *words))
        return {
            name: flow
            for (name, feed), flow in zip(self._feeds.items(), flows, strict=True)
            if feed.controlled
        }

    def _note_setpoint(self) -> float | None:
        self.site.pump.setpoint_per_d = sum(self._streams().values()) if self._feeds else self._written()[0]
        setpoint = self.site.pump.setpoint_per_d if self._beaten else None
        self._on_tick(self.site, setpoint)
        return setpoint

    async def _access(
        self, function: int, _: int, address: int, count: int, registers: list[int], values: Any
    ) -> ExcCodes | None:
        """pymodbus calls this before it answers a request."""
        if function in _BIT_FUNCTIONS:
            return ExcCodes.ILLEGAL_ADDRESS
        with self.changed:
            if not self._linked and (address, count) != (_TIME if function == _READ_INPUTS else _ECHO):
                return ExcCodes.GATEWAY_NO_RESPONSE
            if function == _READ_INPUTS:
                registers[: len(self._inputs)] = self._inputs
            elif values:
                self._write(address, values)
        return None

    def _write(self, address: int, values: list[int]) -> None:
        if self._holding[address : address + len(values)] == values:
            return
        heartbeat = self._written()[1]
        self._holding[address : address + len(values)] = values
        _, beat, _, echo = self._written()
        self._beaten |= beat != heartbeat
        if echo != self.site.time or self.withheld:
            return
        self.acknowledged = True
        try:
            if self.site.tick < self._limit:
                self.step()
                return
            self._note_setpoint()
        except Exception as error:  # pymodbus would swallow it, and the run would only seem to hang
            self.failure = error
        self.changed.notify_all()

    def __enter__(self) -> Self:
        # It logs twenty lines for each client that leaves in mid-request.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._thread.start()
        try:
            self._call(self._listen())
        except BaseException:
            self._end_loop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._call(self._server.shutdown())
        self._end_loop()

    def _call(self, work: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def _end_loop(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _listen(self) -> None:
        # pymodbus wants all four tables; the map has no bits.
        coils, discrete = ([SimData(0, datatype=DataType.BITS, values=False)] for _ in range(2))
        holding, inputs = (
            [SimData(0, values=list(words), datatype=DataType.REGISTERS)]
            for words in (self._holding, self._inputs)
        )
        device = SimDevice(DEVICE_ID, (coils, discrete, holding, inputs), action=self._access)
        try:
            # pymodbus does not tell why it cannot listen.
            family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
            socket.create_server((self.host, self.port), family=family).close()
            self._server = ModbusTcpServer(device, address=(self.host, self.port))
            await self._server.serve_forever(background=True)
        except (OSError, OverflowError, RuntimeError) as error:
            raise UserError(
                f"cannot listen on {self.host}:{self.port}: {error}. Choose another --host or --port."
            ) from None
        transport: Any = self._server.transport
        self.port = transport.sockets[0].getsockname()[1]
