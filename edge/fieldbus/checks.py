"""Whether the wiring suits the rest of the configuration. Nothing here touches a device."""

import re
from pathlib import Path

from edge.config import Config
from edge.config.fieldbus import CLOCK_ACK, HEARTBEAT, PLANT_TIME, READBACK, SETPOINT, Point, numbering_hint
from edge.errors import ConfigError
from edge.fieldbus import codec
from edge.signals import SENSORS

_FEWEST_STEPS = 20  # of the setpoint, between the limits
_WATCHDOG_S = 60  # WatchdogSec of systemd/digesterd.service


def require_sensors(config: Config) -> None:
    if not config.wiring().keys() & set(SENSORS):
        raise ConfigError(
            "no sensor is wired: list them under [points], or set default_map = true on the device "
            "that has the default register map"
        )


def require_usable(config: Config) -> None:
    require_sensors(config)
    points = config.wiring()
    if config.clock.source == "plant" and not {PLANT_TIME, CLOCK_ACK} <= points.keys():
        raise ConfigError(
            f'clock.source = "plant" needs points.{PLANT_TIME} and points.{CLOCK_ACK}: add them'
        )
    if SETPOINT in points:
        _require_range(config, points[SETPOINT])
    elif config.control.mode != "advisory":
        raise ConfigError(
            f'control.mode = "{config.control.mode}" needs points.{SETPOINT}: add it, or use "advisory"'
        )


def _require_range(config: Config, point: Point) -> None:
    low, high = config.limits.dilution_min_per_d, config.limits.dilution_max_per_d
    conversion = codec.to_core(SETPOINT, point, config.unit.volume_m3)
    for limit in (low, high):
        try:
            codec.pack(point, conversion.invert(limit))
        except (OverflowError, ZeroDivisionError) as error:
            raise ConfigError(
                f"points.{SETPOINT} cannot carry the limit of {limit:g} /d ({error}): "
                "check its type, scale and unit"
            ) from None
    step = abs(conversion.scale) * codec.spacing(point, conversion.invert(high))
    if step > (high - low) / _FEWEST_STEPS:
        raise ConfigError(
            f"one count of points.{SETPOINT} is {step:.3g} /d, too coarse for limits of "
            f"{low:g} to {high:g} /d: use a smaller scale, or float32"
        )


def warnings(config: Config) -> list[str]:
    """What is allowed, and may not be meant."""
    points, found = config.wiring(), []
    if SETPOINT in points and HEARTBEAT not in points:
        found.append(
            f"no points.{HEARTBEAT}: if this service stops, the PLC cannot tell, and keeps the last setpoint"
        )
    for name, point in points.items():
        if hint := numbering_hint(point.address):
            found.append(f"points.{name}: unless the device really uses so high an address, note that {hint}")
        if name in (*SENSORS, SETPOINT, READBACK) and (said := codec.to_core(name, point, 1.0).assumption):
            found.append(f"points.{name}: {point.unit}: {said}; if that is not so, correct it with `scale`")
    used = {name: config.devices[name] for name in dict.fromkeys(str(p.device) for p in points.values())}
    for name, device in config.devices.items():
        if name not in used:
            found.append(f"devices.{name} has no points, so it is never asked")
        elif device.serial and re.fullmatch(r"tty(USB|ACM)\d+", device.serial.name):
            found.append(
                f"devices.{name}.serial: {device.serial} can change when the adapter is plugged in again; "
                f"use {stable_path(device.serial) or 'its path in /dev/serial/by-id/'}"
            )
    # Each device may fail once in the same poll, and the write and a knock come on top.
    waits = [device.timeout_s * (device.retries + 1) for device in used.values()]
    if (worst_s := sum(waits) + 2 * max(waits, default=0)) > _WATCHDOG_S:
        found.append(
            f"if all devices fall silent, a poll takes up to {worst_s:g} s, and the watchdog allows "
            f"{_WATCHDOG_S} s: lower timeout_s or retries"
        )
    return found


def stable_path(port: Path) -> Path | None:
    """The name that udev gives this port by its serial number, or else by its socket."""
    links = [link for kind in ("by-id", "by-path") for link in sorted(port.parent.glob(f"serial/{kind}/*"))]
    return next((link for link in links if link.resolve() == port.resolve()), None)
