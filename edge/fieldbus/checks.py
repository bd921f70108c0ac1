"""Whether the wiring suits the rest of the configuration. Nothing here touches a device."""

import re
from collections.abc import Iterator
from pathlib import Path

from edge import signals
from edge.config import Config
from edge.config.points import (
    CLOCK_ACK,
    FEED_POINTS,
    GAS_POINTS,
    HEARTBEAT,
    MEASURED,
    PLANT_TIME,
    READBACK,
    SETPOINT,
    Point,
    numbering_hint,
    role_of,
)
from edge.errors import ConfigError
from edge.fieldbus import codec
from edge.fieldbus.order_guard import inherits_swap
from edge.fieldbus.pumps import Pump, pumps_of

_FEWEST_STEPS = 20  # of the setpoint, between the limits
_WATCHDOG_S = 60  # WatchdogSec of systemd/digesterd.service


def require_sensors(config: Config) -> None:
    if not config.flows() and signals.HOLDER not in config.wiring():
        raise ConfigError(
            "no sensor is wired: list them under [points], or set default_map = true on the device "
            "that has the default register map"
        )


def unmetered_streams(config: Config) -> list[str]:
    """A sentence for each. The mix cannot be known without all of its parts."""
    wiring = config.wiring()
    return [
        f"feeds.{name} has no meter: add points.{signals.FEED}.{name} or points.{signals.FEED_TOTAL}.{name}, "
        "or remove the [feeds] tables to take the feed as one"
        for name in config.feeds
        if not any(f"{role}.{name}" in wiring for role in FEED_POINTS)
    ]


def gaps(config: Config) -> list[str]:
    """A sentence for each part of the plant without its points, and each point without its part."""
    wiring, found = config.wiring(), unmetered_streams(config)
    if not config.holder:
        return found + [
            f"points.{name} is used only to balance a gas holder: add [holder] with its volume_nm3, or "
            "remove the point"
            for name in signals.GAS_SIDE
            if name in wiring
        ]
    if signals.HOLDER not in wiring:
        found.append(f"[holder] needs its level: add points.{signals.HOLDER}, or remove [holder]")
    if not wiring.keys() & {signals.POWER, signals.ENGINE_GAS}:
        found.append(
            f"[holder] needs to know what is taken from it: add points.{signals.POWER}, or "
            f"points.{signals.ENGINE_GAS} for a gas meter behind the holder"
        )
    if signals.POWER in wiring and not config.engine:
        found.append(
            f"points.{signals.POWER} gives the gas that is burned only with the engine's efficiency: add "
            "[engine], with its power_kw and efficiency_percent"
        )
    return found


def require_usable(config: Config) -> None:
    require_sensors(config)
    if missing := gaps(config):
        raise ConfigError("\n".join(missing))
    points, pumps = config.wiring(), pumps_of(config)
    if config.clock.source == "plant" and not {PLANT_TIME, CLOCK_ACK} <= points.keys():
        raise ConfigError(
            f'clock.source = "plant" needs points.{PLANT_TIME} and points.{CLOCK_ACK}: add them'
        )
    unwired = [f"points.{pump.setpoint}" for pump in pumps if pump.setpoint not in points]
    if unwired and config.control.mode != "advisory":
        raise ConfigError(
            f'control.mode = "{config.control.mode}" needs {" and ".join(unwired)}: '
            f'add {"them" if unwired[1:] else "it"}, or use "advisory"'
        )
    for pump in pumps:
        if pump.setpoint in points:
            _require_range(config, pump, points[pump.setpoint])


def _require_range(config: Config, pump: Pump, point: Point) -> None:
    def say(per_d: float) -> str:
        return config.say_feed(per_d, pump.unit)

    low, high, conversion = pump.least_per_d, pump.most_per_d, config.to_core(pump.setpoint, point)
    feeds = [
        ("the limit", low),
        ("the limit", high),
        ("the manual feed", config.control.manual_dilution_per_d),
    ]
    for what, feed in [("a stop", low), ("the largest dose's flow", high)] if pump.stream else feeds:
        try:
            if feed is not None:
                codec.pack(point, conversion.invert(feed))
        except (OverflowError, ZeroDivisionError) as error:
            raise ConfigError(
                f"points.{pump.setpoint} cannot carry {what} of {say(feed or 0.0)} ({error}): "
                "check its type, scale and unit"
            ) from None
    step = abs(conversion.scale) * codec.spacing(point, conversion.invert(high))
    if step > (high - low) / _FEWEST_STEPS:
        raise ConfigError(
            f"one count of points.{pump.setpoint} is {say(step)}, too coarse for limits of "
            f"{say(low)} to {say(high)}: use a smaller scale, or float32"
        )


def warnings(config: Config) -> list[str]:
    """What is allowed in the wiring, and may not be meant."""
    points = config.wiring()
    found = list(_of_the_writes(config, points))
    for name, point in points.items():
        found += _of_a_point(config, name, point)
    if config.holder and signals.GAS in config.flows():
        meter = next(name for name in GAS_POINTS if name in points)
        found.append(
            f"points.{meter} is taken as what the digester makes, so its meter must sit before the holder. "
            f"One behind the holder is points.{signals.ENGINE_GAS}; with no meter before it, "
            + (f"remove points.{meter}" if meter in config.points else f"set points.{meter} = false")
        )
    asked = [device for point in points.values() for device in point.devices]
    used = {name: config.devices[name] for name in asked}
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
    setpoints = [used[str(point.device)] for name, point in points.items() if role_of(name) == SETPOINT]
    longest_s = max(waits, default=0)
    write_s = max(longest_s, sum(device.timeout_s for device in setpoints))
    if (worst_s := sum(waits) + write_s + longest_s) > _WATCHDOG_S:
        found.append(
            f"if all devices fall silent, a poll takes up to {worst_s:g} s, and the watchdog allows "
            f"{_WATCHDOG_S} s: lower timeout_s or retries"
        )
    return found


def _of_the_writes(config: Config, points: dict[str, Point]) -> Iterator[str]:
    setpoints, heartbeat = [name for name in points if role_of(name) == SETPOINT], points.get(HEARTBEAT)
    if setpoints and (unwired := [name for name in config.controlled if f"{SETPOINT}.{name}" not in points]):
        yield f"no points.{SETPOINT}.{unwired[0]}: without it, only advisory mode works"
    if setpoints and not heartbeat:
        yield f"no points.{HEARTBEAT}: if this service stops, the PLC cannot tell, and keeps the last feed"
    for name in (*setpoints, HEARTBEAT):
        if inherits_swap(config, name):
            point = points[name]
            yield (
                f'points.{name} has 16 bits, and inherits order = "{point.order}" from '
                f"devices.{point.device}, so 833 is written as 16643. Few devices want that: set "
                f'order = "ABCD" on the point, or "{point.order}" if you mean it'
            )
    if heartbeat and config.devices[str(heartbeat.device)].write_on_change:
        yield (
            f"points.{HEARTBEAT} is written at every poll, write_on_change or not: make sure that "
            f"devices.{heartbeat.device} does not keep that register in EEPROM"
        )


def _of_a_point(config: Config, name: str, point: Point) -> Iterator[str]:
    for key, place in [(name, point), *((f"{name}.{key}", flag) for key, flag in point.flags.items())]:
        if hint := numbering_hint(place.address, place.table):
            yield f"points.{key}: unless the device really uses so high an address, note that {hint}"
    if (role := role_of(name)) not in (*MEASURED, SETPOINT, READBACK):
        return
    conversion = config.to_core(name, point)
    if conversion.assumption:
        cure = "correct it with `scale`"
        if conversion.by_weight:
            cure = "set unit.feed_density_t_m3"
        elif conversion.gauge:
            cure = "set gas_meter.air_pressure_bar"
        elif name in GAS_POINTS and not conversion.normal:
            cure = "give its temperature, pressure and humidity under [gas_meter]"
        yield f"points.{name}: {point.unit}: {conversion.assumption}; if that is not so, {cure}"
    if role in signals.COUNTERS and (total := config.wraps_at(name)):
        # Few digesters make less than their own volume of gas in a day.
        per_d = config.unit.volume_m3 * (
            config.limits.dilution_max_per_d if role == signals.FEED_TOTAL else 1
        )
        if total < per_d * max(4 * config.clock.poll_s, 600) / signals.DAY_S:
            yield (
                f"points.{name} starts again after only {total:.3g} m³, so whole turns can pass unseen "
                "between two readings: check `scale` and `rollover`, or use a wider type"
            )


def stable_path(port: Path) -> Path | None:
    """The name that udev gives this port by its serial number, or else by its socket."""
    links = [link for kind in ("by-id", "by-path") for link in sorted(port.parent.glob(f"serial/{kind}/*"))]
    return next((link for link in links if link.resolve() == port.resolve()), None)
