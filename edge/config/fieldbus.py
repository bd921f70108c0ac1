"""The Modbus devices, and the wiring as a whole: which point is on which device."""

import difflib
from itertools import combinations
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from edge import signals
from edge.config.base import ConfigPath, Host, NonNegative, Port, Positive, Section, Switch
from edge.config.gas_meter import GasMeter, to_normalise
from edge.config.points import (
    CLOCK_ACK,
    GAS_CONDITIONS,
    HEARTBEAT,
    PLANT_TIME,
    POINT_NAMES,
    READBACK,
    SETPOINT,
    WRITTEN,
    Flag,
    Order,
    Point,
    Register,
    check_role,
    owner_of,
    role_of,
    with_streams_apart,
)

# Not {1,64}: with every Unicode letter in it, that pattern compiles to 6 MB.
DeviceName = Annotated[str, Field(pattern=r"^[\w-]+$", max_length=64)]

_LINE_KEYS = ("baud", "parity", "stop_bits")


class Device(Section):
    host: Host = "127.0.0.1"
    port: Port = 502
    rtu_over_tcp: Switch = False
    serial: ConfigPath | None = None  # RTU on this port, in place of the network
    baud: Annotated[int, Field(ge=300, le=4_000_000, strict=True)] = 9600
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    echo: Switch = False
    pause_s: Annotated[NonNegative, Field(le=2)] = 0.0
    device_id: Annotated[int, Field(ge=0, le=255, strict=True)] = 1
    order: Order = "ABCD"
    timeout_s: Annotated[Positive, Field(le=10)] = 1.0
    retries: Annotated[int, Field(ge=0, le=3, strict=True)] = 1
    backoff_max_s: NonNegative = 60.0
    max_block: Annotated[int, Field(ge=1, le=125, strict=True)] = 125
    max_gap: Annotated[int, Field(ge=0, le=123, strict=True)] = 0
    write_function: Literal[6, 16] = 16
    write_on_change: Switch = False  # for a device that stores each write of the setpoint
    alive: Register | None = None  # a counter that moves while the device's program runs
    alive_s: Positive = 60.0
    default_map: Switch = False

    @property
    def rtu(self) -> bool:
        return self.rtu_over_tcp or self.serial is not None

    @property
    def endpoint(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return str(self.serial or f"{host.lower()}:{self.port}")

    @model_validator(mode="after")
    def _one_transport(self) -> Self:
        for key in ("host", "port", "rtu_over_tcp") if self.serial else _LINE_KEYS:
            if key in self.model_fields_set:
                raise ValueError(
                    f"{key} has no effect {'with' if self.serial else 'without'} `serial`: remove it"
                )
        if self.echo and not self.rtu:
            raise ValueError("echo applies to RTU only: remove it, or set serial or rtu_over_tcp")
        if self.rtu and self.device_id == 0:
            raise ValueError(
                "device_id 0 is RTU's broadcast, which every device obeys: give the device's own"
            )
        return self


def _point_or_false(value: Any) -> Any:
    if value is not False and not isinstance(value, dict | Point):
        raise ValueError("should be a table with `table`, `address` and `type`, or false if not fitted")
    return None if value is False else value


_DEFAULT_MAP = {
    PLANT_TIME: ("input", 0, "uint32"),
    signals.GAS: ("input", 2, "float32"),
    signals.SHARE: ("input", 4, "float32"),
    signals.PH: ("input", 6, "float32"),
    signals.TEMPERATURE: ("input", 8, "float32"),
    signals.FEED: ("input", 10, "float32"),
    signals.VFA: ("input", 12, "float32"),
    SETPOINT: ("holding", 0, "float32"),
    HEARTBEAT: ("holding", 2, "uint16"),
    CLOCK_ACK: ("holding", 4, "uint32"),
}


class FieldbusSettings(Section):
    """The top-level keys of the configuration that describe the wiring."""

    devices: dict[DeviceName, Device] = Field(default_factory=lambda: {"plc": Device(port=5020)})
    points: dict[str, Annotated[Point | None, BeforeValidator(_point_or_false)]] = Field(default_factory=dict)
    gas_meter: GasMeter = GasMeter()

    @property
    def controlled(self) -> list[str]:
        """The streams that have a setpoint of their own. `Config` knows them."""
        return []

    def wiring(self) -> dict[str, Point]:
        """The points in use, each with its device and order filled in."""
        listed = {name: point for name, point in self.points.items() if point}
        mapped = next((name for name, device in self.devices.items() if device.default_map), None)
        if mapped is None and not listed:
            plc = self.devices.get("plc")
            mapped = "plc" if plc and "default_map" not in plc.model_fields_set else None
        defaults = {
            name: Point(device=mapped, table=table, address=address, type=kind)
            for name, (table, address, kind) in _DEFAULT_MAP.items()
            if mapped and name not in self.points and not (name == SETPOINT and self.controlled)
        }
        return {name: self._completed(name, point) for name, point in (defaults | listed).items()}

    def flows(self) -> set[str]:
        """The sensors that are wired, with each counter named as the flow that it gives."""
        return {signals.COUNTERS.get(role, role) for role in map(role_of, self.wiring())} & set(
            signals.SENSORS
        )

    def normalised_as_measured(self) -> list[str]:
        """The gas points whose correction changes from poll to poll."""
        wiring = self.wiring()
        return to_normalise(self.gas_meter, wiring) if wiring.keys() & GAS_CONDITIONS else []

    def _completed(self, name: str, point: Point) -> Point:
        device = point.device or (next(iter(self.devices)) if len(self.devices) == 1 else "plc")
        flags = {f"{name}.{key}": flag.device or device for key, flag in point.flags.items()}
        for key, each in ({name: device} | flags).items():
            if each not in self.devices:
                raise ValueError(f"points.{key}.device must be one of [devices]: {', '.join(self.devices)}")

        def placed(flags: tuple[Flag, ...]) -> tuple[Flag, ...]:
            return tuple(flag.model_copy(update={"device": flag.device or device}) for flag in flags)

        filled = {
            "device": device,
            "order": "ABCD" if point.is_bit else point.order or self.devices[device].order,
        }
        return point.model_copy(
            update=filled | {"service": placed(point.service), "fault": placed(point.fault)}
        )

    @field_validator("points", mode="before")
    @classmethod
    def _streams_apart(cls, points: Any) -> Any:
        return with_streams_apart(points)

    @model_validator(mode="after")
    def _consistent_wiring(self) -> Self:
        for name in self.points:
            if role_of(name) != name != owner_of(name):
                raise ValueError(f"points.{name}: that is the name of a flag; give the stream another")
            if role_of(name) not in POINT_NAMES:
                close = [known for known in POINT_NAMES if known.startswith(name.lower())]
                close = close or difflib.get_close_matches(name.lower(), POINT_NAMES, n=1)
                cure = f"did you mean {close[0]}?" if close else f"use {', '.join(POINT_NAMES)}"
                raise ValueError(f"points.{name}: unknown point; {cure}")
        if sum(device.default_map for device in self.devices.values()) > 1:
            raise ValueError("devices: only one device can have default_map = true")
        for (one, a), (other, b) in combinations(self.devices.items(), 2):
            for key in ("rtu_over_tcp", "echo", *_LINE_KEYS) if a.endpoint == b.endpoint else ():
                if getattr(a, key) != getattr(b, key):
                    raise ValueError(
                        f"devices.{one} and devices.{other} share {a.endpoint}: give both the same {key}"
                    )
        wiring = self.wiring()
        for name, point in wiring.items():
            self._check_stream(name)
            check_role(name, point)
            _check_device_can(name, point, self.devices[str(point.device)])
        self._check_overlaps(wiring)
        self._check_write_on_change(wiring)
        to_normalise(self.gas_meter, wiring)
        return self

    def _check_stream(self, name: str) -> None:
        role, _, stream = name.partition(".")
        if role not in (SETPOINT, READBACK) or stream in (self.controlled or [""]):
            return
        own = ", ".join(f"{role}.{each}" for each in self.controlled)
        if not stream:
            raise ValueError(f"points.{name} is for the whole feed, but streams are controlled: use {own}")
        raise ValueError(
            f"points.{name} is for a stream that is not controlled: set controlled = true under "
            f"[feeds.{stream}], or use {own or role}"
        )

    def _check_write_on_change(self, wiring: dict[str, Point]) -> None:
        setpoints = {key: str(point.device) for key, point in wiring.items() if role_of(key) == SETPOINT}
        for name in (name for name, device in self.devices.items() if device.write_on_change):
            if setpoints and name not in setpoints.values():
                raise ValueError(
                    f"devices.{name}.write_on_change has no effect: move it to the setpoint's device, "
                    f"{' or '.join(dict.fromkeys(setpoints.values()))}"
                )
            for key in (
                READBACK,
                *(_readback_of(key) for key, device in setpoints.items() if device == name),
            ):
                if key in self.points and key not in wiring:
                    raise ValueError(
                        f"devices.{name}.write_on_change must read the setpoint to know that the device "
                        f"holds it: remove it, or remove points.{key} = false"
                    )

    def _check_overlaps(self, points: dict[str, Point]) -> None:
        def place(point: Point | Flag) -> tuple[str, int, str]:
            device = self.devices[str(point.device)]
            return device.endpoint, device.device_id, point.table

        wiring: dict[str, Point | Flag] = {**points}
        wiring |= {f"{name}.{key}": flag for name in points for key, flag in points[name].flags.items()}
        for (one, a), (other, b) in combinations(wiring.items(), 2):
            if place(a) != place(b) or a.end <= b.address or b.end <= a.address:
                continue
            written = [name for name in (one, other) if name in points and role_of(name) in WRITTEN]
            if any({one, other} != {name, _readback_of(name)} for name in written):
                raise ValueError(
                    f"points.{one} and points.{other} share {a.table} register {max(a.address, b.address)}, "
                    "and it is written: move one (a 32-bit type takes two registers, a 64-bit type four)"
                )


def _readback_of(setpoint: str) -> str:
    return setpoint.replace(SETPOINT, READBACK, 1)


def _check_device_can(name: str, point: Point, device: Device) -> None:
    if role_of(name) in WRITTEN and point.count > 1 and device.write_function == 6:
        raise ValueError(
            f"points.{name}: write_function 6 would write {'half' if point.count == 2 else 'a quarter'} of a "
            f"{point.type} at a time; use a 16-bit type, or write_function = 16"
        )
    if point.count > device.max_block:
        raise ValueError(
            f"points.{name}: a {point.type} needs max_block of {point.count} or more on its device"
        )
