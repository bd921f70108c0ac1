"""The service's view of the plant: read, write, and what is wrong."""

from collections.abc import Mapping

from edge.config import Config
from edge.config.points import (
    CLOCK_ACK,
    FOR_THE_CORE,
    HEARTBEAT,
    MEASURED,
    PLANT_TIME,
    READBACK,
    SETPOINT,
    owner_of,
    role_of,
)
from edge.fieldbus import codec
from edge.fieldbus.checks import require_usable
from edge.fieldbus.device_client import Block, DeviceClient, make_clients
from edge.fieldbus.errors import BusError, Refused
from edge.fieldbus.feed_writer import FeedWriter
from edge.fieldbus.normal_gas import NormalGas
from edge.fieldbus.polling import Poller
from edge.fieldbus.sensors import Polled, Sensor, places
from edge.signals import Reading


class Fieldbus:
    """Connects on first use. Only the constructor raises, with ConfigError; faults show in `problems`."""

    def __init__(self, config: Config) -> None:
        require_usable(config)
        self._points = points = config.wiring()
        self._clients, self._links = make_clients(config.devices)
        self._sensors = {
            name: Sensor(name, point, config) for name, point in points.items() if role_of(name) in MEASURED
        }
        self._gas = NormalGas(config)
        self._pump = FeedWriter(config, points, self._clients)
        self._pump_clients = {each.client for each in self._pump.setpoints}
        self._pollers: list[Poller] = []
        self._unpolled: list[DeviceClient] = []  # they matter only while the service writes
        for client in self._clients.values():
            own = {role_of(name) for name, point in points.items() if point.device == client.name}
            polled = places(points, client.name) or (own and client.device.alive)
            if polled or (READBACK in own and SETPOINT not in own):
                self._pollers.append(Poller(client, points, config))
            if not polled and not (PLANT_TIME in own and config.clock.source == "plant"):
                self._unpolled.append(client)
        self._wrote = False

    @property
    def writable(self) -> bool:
        """Whether the service may take over the feed, as of the last `read`. If not, `problems` says why."""
        return self._pump.doubt is None

    def read(self, now: float) -> dict[str, Reading]:
        """One poll: a reading for each sensor and counter that is wired, stamped `now`."""
        for poller in self._pollers:
            poller.tick()
        idle, self._wrote = not self._wrote, False
        if idle:
            self._pump.rest()
            self._forget_unpolled()
            self._knock()
        polled: dict[str, Polled] = {}
        for poller in self._pollers:
            polled |= {} if self._resting(poller) else poller.read()
        self._pump.look(skip=[poller.client for poller in self._pollers if poller.client.fault])
        if idle:
            self._forget_unpolled()
        return self._gas.apply({name: sensor.reading(polled, now) for name, sensor in self._sensors.items()})

    def write(self, setpoint_per_d: float, streams_per_d: Mapping[str, float] | None = None) -> None:
        """The setpoint and the next heartbeat. Only then is time spent on devices that are down.

        Where streams are controlled, their setpoints are written, and that of the whole feed is not.
        """
        self._pump.write(setpoint_per_d, streams_per_d or {})
        self._wrote = True
        self._knock()

    def plant_time(self) -> float | None:
        point = self._points[PLANT_TIME]
        client = self._clients[str(point.device)]
        data = client.fetch([Block.of(PLANT_TIME, point)]).get(PLANT_TIME)
        return None if data is None or codec.is_missing(point, data) else float(codec.unpack(point, data))

    def acknowledge(self, plant_time: float) -> bool:
        """Echo the plant's time, and tell if that arrived."""
        point = self._points[CLOCK_ACK]
        client = self._clients[str(point.device)]
        try:
            client.write(point.address, codec.pack(point, plant_time))
        except BusError:
            return False
        except (Refused, OverflowError) as error:
            client.refusals[CLOCK_ACK] = str(error)
            return False
        client.refusals.pop(CLOCK_ACK, None)
        return True

    def problems(self) -> dict[str, str]:
        """Alarm code and message for all that is wrong now."""
        clients, pump, down = self._clients.values(), self._pump, self._down()
        found = {
            "device_down": [f"Device {each}: {fault}." for each, fault in down.items()],
            "device_stale": [
                f"Device {poller.client} answers, but its `alive` counter stands; check that it is in RUN."
                for poller in self._pollers
                if poller.stale and poller.client not in down
            ],
            "point_refused": [
                f"Point {name} on {each}: {why}."
                for each in clients
                for name, why in each.refusals.items()
                if each not in down
            ],
            "setpoint_write": [f"The setpoint or heartbeat was not written: {pump.write_fault}."]
            * bool(pump.write_fault),
            "setpoint_readback": [f"The setpoint does not read back: {pump.readback_fault}."]
            * bool(pump.readback_fault),
            "setpoint_order": [f"The feed is left to the PLC, and cannot be taken over: {pump.doubt}."]
            * bool(pump.doubt),
            "gas_conditions": [self._gas.problem] if self._gas.problem else [],
        }
        return {code: " ".join(messages) for code, messages in found.items() if messages}

    def affected(self) -> dict[str, str]:
        """For each point that a device's fault keeps from working, the code of that fault in `problems`.

        A sensor also fails with its flags. `setpoint` stands for the heartbeat and the read-back too, and
        the whole feed's point for those of its streams. A stream's setpoint is also named on its own, with
        its device's fault or else that of its write.
        """
        codes = {poller.client.name: "device_stale" for poller in self._pollers if poller.stale}
        codes |= {client.name: "device_down" for client in self._down()}
        refused = {owner_of(name) for client in self._clients.values() for name in client.refusals}
        faulty = {}
        for name, point in self._points.items():
            faults = map(codes.get, point.devices)
            if code := next(filter(None, faults), "point_refused" if name in refused else None):
                faulty[name] = code
        found: dict[str, str] = {}
        for name, code in faulty.items():
            role = SETPOINT if role_of(name) in (HEARTBEAT, READBACK) else role_of(name)
            if found.get(role) != "device_down":
                found[role] = code
        found |= dict.fromkeys(self._gas.lost - found.keys(), "gas_conditions")
        for each in (each for each in self._pump.setpoints if each.pump.stream):
            mismatch = each.mismatch and self._pump.readback_fault
            own = "setpoint_write" if each.write_fault else "setpoint_readback" if mismatch else None
            if code := faulty.get(each.pump.setpoint) or own or faulty.get(each.pump.readback):
                found[each.pump.setpoint] = code
        return {name: code for name, code in found.items() if role_of(name) in (*FOR_THE_CORE, SETPOINT)}

    def close(self) -> None:
        for link in self._links:
            link.close()

    def _down(self) -> dict[DeviceClient, str]:
        down = {client: client.fault for client in self._clients.values() if client.fault}
        return down | {poller.client: poller.fault for poller in self._pollers if poller.fault}

    def _forget_unpolled(self) -> None:
        """A device that is only written to is not down while the service does not write."""
        for client in self._unpolled:
            client.fault = None

    def _resting(self, poller: Poller) -> bool:
        """A pump's device is tried at every poll: without it there is no write to hurry for."""
        return poller.client.fault is not None and poller.client not in self._pump_clients

    def _knock(self) -> None:
        """Try the devices that are down and due, up to the first that still is: one time-out a poll."""
        due = [poller for poller in self._pollers if self._resting(poller) and poller.overdue >= 0]
        for poller in sorted(due, key=lambda poller: -poller.overdue):
            poller.knock()
            if poller.client.fault:
                break
