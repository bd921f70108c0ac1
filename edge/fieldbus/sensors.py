"""From a poll's bytes to readings: each sensor's scaling, its valid range and its status flags."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from edge.config import Config
from edge.config.points import MEASURED, Flag, Point, role_of
from edge.fieldbus import codec
from edge.signals import DAY_S, Quality, Reading

# A flag that stuck would hide its sensor from the guards for ever, and without an alarm.
LONGEST_SERVICE_S = DAY_S


class Polled(NamedTuple):
    data: bytes
    stale_s: float = 0.0  # if its device's program has stopped, for how long


def flag_name(point: str, key: str) -> str:
    return f"{point}.{key}"


def places(points: Mapping[str, Point], device: str) -> dict[str, Point | Flag]:
    """What each poll reads from this device: measurements, and flags, which may speak for another's."""
    found: dict[str, Point | Flag] = {}
    for name, point in points.items():
        if role_of(name) in MEASURED and point.device == device:
            found[name] = point
        found |= {flag_name(name, key): flag for key, flag in point.flags.items() if flag.device == device}
    return found


class Sensor:
    """Time is counted in polls, so that a stepped clock and lockstep change nothing here."""

    def __init__(self, name: str, point: Point, config: Config) -> None:
        self._name, self._point, self._poll_s = name, point, config.clock.poll_s
        self._conversion = config.to_core(name, point)
        self._number = codec.reader(name)
        self._flags = [
            (flag_name(name, key), flag, Quality.SERVICE if key.startswith("service") else Quality.FAILED)
            for key, flag in point.flags.items()
        ]
        # One poll at the least: the value may have been read just before the flag dropped.
        self._settle_polls = max(1, math.ceil(point.settle_s / self._poll_s))
        self._held, self._held_polls = Quality.GOOD, 0
        self._service_polls = 0

    def reading(self, polled: Mapping[str, Polled], now: float) -> Reading:
        """Call once for each poll."""
        measured = self._measured(polled.get(self._name), now)
        status = self._status(polled) if self._flags else Quality.GOOD
        if status is Quality.GOOD or (status is Quality.STALE and measured.quality is not Quality.GOOD):
            return measured
        return Reading(None if status is Quality.FAILED else measured.value, now, status)

    def _measured(self, polled: Polled | None, now: float) -> Reading:
        if polled is None:
            return Reading(None, now, Quality.FAILED)
        point, data = self._point, polled.data
        if codec.is_missing(point, data):
            return Reading(None, now, Quality.MISSING)
        value = float(self._conversion.apply(self._number(point, data)))
        if not math.isfinite(value) or codec.out_of_range(point, codec.unpack(point, data)):
            return Reading(None, now, Quality.IMPLAUSIBLE)
        return Reading(value, now - polled.stale_s, Quality.STALE if polled.stale_s else Quality.GOOD)

    def _status(self, polled: Mapping[str, Polled]) -> Quality:
        """What the flags say. Service comes first, since work on a sensor often sets its fault flag too."""
        if any(name in polled and polled[name].stale_s for name, _, _ in self._flags):
            return Quality.STALE
        said = {
            means
            for name, flag, means in self._flags
            if name in polled and codec.raised(flag, polled[name].data)
        }
        unread = any(name not in polled for name, _, _ in self._flags)
        if Quality.SERVICE in said:
            self._service_polls += 1
        elif not unread:
            self._service_polls = 0
        if said:
            serviced = Quality.SERVICE in said and self._service_polls * self._poll_s <= LONGEST_SERVICE_S
            self._held, self._held_polls = Quality.SERVICE if serviced else Quality.FAILED, self._settle_polls
            return self._held
        if unread:
            return Quality.FAILED
        if self._held_polls:
            self._held_polls -= 1
            return self._held
        return Quality.GOOD
