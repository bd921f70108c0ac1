"""What is wrong with the box and its devices, and which of the core's alarms only follow from that."""

from collections.abc import Mapping
from typing import NamedTuple

from edge.alarms.rules import SENSOR_CODES
from edge.config import Config
from edge.config.points import SETPOINT
from edge.service.alarm_life_cycle import Finding, Findings
from edge.service.clock import EARLIEST
from edge.service.cycle import Cycle
from edge.signals import COUNTERS, Quality
from edge.store.disk_thread import DiskThread

CRITICAL_DEVICE_ALARMS = ("device_down", "setpoint_write", "setpoint_order")
WRITE_ALARMS = ("setpoint_write", "setpoint_readback")
FOUND_SLOWLY = (*WRITE_ALARMS, "device_stale")
SLOW_POLLS = 5


class Devices(NamedTuple):
    problems: Mapping[str, str]  # the message, by the alarm's code
    affected: Mapping[str, str]  # by point, the code of the problem that keeps it from working


class BoxAlarms:
    def __init__(self, config: Config, cycle: Cycle, disk: DiskThread) -> None:
        self._config, self._cycle, self._disk = config, cycle, disk
        self._dropped, self._damage = disk.writer.dropped_before, ""
        alive_s = max((each.alive_s for each in config.devices.values() if each.alive), default=0.0)
        self._detection_s = alive_s + SLOW_POLLS * config.clock.poll_s

    def findings(self, now: float, devices: Devices) -> Findings:
        """Together with those of the core."""
        decision = self._cycle.decision
        process = decision.alarms if decision else ()
        active = {each.code: Finding(each.severity, each.message, each.since) for each in process}
        active |= self._of_devices(devices) | self._of_the_box(now)
        causes = {code: cause for code, cause in _causes(devices.affected).items() if cause in active}
        for code, cause in causes.items():
            if code in active and active[code].severity == "critical":  # hiding it must not soften it
                active[cause] = active[cause]._replace(severity="critical")
        quality = decision.quality if decision else {}
        mending = [code for sensor, code in SENSOR_CODES.items() if quality.get(sensor) == Quality.GOOD]
        return Findings(active, causes, mending)

    def _of_devices(self, devices: Devices) -> dict[str, Finding]:
        return {
            code: Finding(
                "critical" if code in CRITICAL_DEVICE_ALARMS else "warning",
                message,
                subjects=frozenset(point for point, cause in devices.affected.items() if cause == code),
                may_chatter=True,
                detection_s=self._detection_s if code in FOUND_SLOWLY else 0.0,
            )
            for code, message in devices.problems.items()
        }

    def _of_the_box(self, now: float) -> dict[str, Finding]:
        if self._cycle.stamp:  # in lockstep, a notice could not be dated any earlier
            self._notice_events(now)
        warnings = self._cycle.notices.messages()
        if failure := self._disk.failure():
            warnings["storage_failed"] = (
                f"Nothing can be stored ({failure}), so a restart would lose what is new. Check the free "
                f"space and the rights of {self._config.storage.dir}, and that no other program holds its "
                "database; or replace the card."
            )
        if now < EARLIEST:
            warnings["clock_unset"] = (
                "The clock has not been set, so times and the schedule are wrong. Check NTP."
            )
        found = {code: Finding("warning", message) for code, message in warnings.items()}
        if self._cycle.failure:
            found["cycle_failed"] = Finding(
                "critical",
                f"The cycle failed ({self._cycle.failure}), so the PLC will fall back to its own feed. "
                "Report this with the journal and an export.",
                may_chatter=True,
            )
        return found

    def _notice_events(self, now: float) -> None:
        notices, writer = self._cycle.notices, self._disk.writer
        if writer.damage and writer.damage != self._damage:
            self._damage = writer.damage
            advice = "Check mode and target, the power supply and the card."
            notices.add("storage_damaged", f"{writer.damage}. {advice}", now)
        self._dropped = max(self._dropped, writer.dropped_before)
        if writer.dropped > self._dropped:
            self._dropped = writer.dropped
            notices.add(
                "outbox_full",
                "The oldest messages were dropped before the broker had them; `digesterd export` still has "
                "the readings. Check the broker, or raise storage.outbox_mb.",
                now,
            )


def _causes(affected: Mapping[str, str]) -> dict[str, str]:
    sensors = {COUNTERS.get(point, point): cause for point, cause in affected.items()}
    causes = {code: sensors[sensor] for sensor, code in SENSOR_CODES.items() if sensor in sensors}
    if affected.get(SETPOINT) == "device_down":  # unless a stream on another device has the fault too
        causes |= {code: "device_down" for code in WRITE_ALARMS if code not in affected.values()}
    return causes
