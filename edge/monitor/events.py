"""The event log: what a message changes, in words."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from edge.monitor.unit import Unit, faults
from edge.telemetry.messages import Alarms, Estimate, Lab, LabCommand, Payload, Readings, Status

SENSOR_NAMES = {
    "gas_nm3_d": "Biogas flow",
    "methane_percent": "Methane share",
    "ph": "pH",
    "temperature_c": "Temperature",
    "feed_m3_d": "Feed flow",
    "vfa_mmol_l": "Online VFA",
    "feed_cod_g_l": "Feed COD",
    "cod_g_l": "Online COD",
}
_LAB_OUTCOMES = {
    "rejected": "not believed, as it is far from the estimate",
    "forced": "used, though it is far from the estimate",
    "repeated": "already known",
    "unused": "not used",
}

Severity = Literal["info", "warning", "critical"]


class Event(NamedTuple):
    time: float  # by the unit's clock
    severity: Severity
    text: str


def changes(unit: Unit, payload: Payload, time: float) -> Iterator[Event]:
    """To be called before the unit takes the payload."""
    if isinstance(payload, Status):
        yield from _status(unit, payload, time)
    elif isinstance(payload, Estimate):
        yield from _estimate(unit, payload, time)
    elif isinstance(payload, Alarms):
        yield from _alarms(unit, payload, time)
    elif isinstance(payload, Readings):
        now = faults(payload)
        for name, label in SENSOR_NAMES.items():
            if name in now and name not in unit.faults:
                yield Event(time, "warning", f"{label} reading is {now[name]}")
            elif name in unit.faults and name not in now and name in payload.readings:
                yield Event(time, "info", f"{label} reading is {payload.readings[name].quality} now")


def _status(unit: Unit, status: Status, time: float) -> Iterator[Event]:
    if unit.status and unit.status.state != status.state:
        if status.state == "online":
            yield Event(time, "info", "Online")
        else:
            yield Event(time, "warning", "Offline" + (f": {status.reason}" if status.reason else ""))
    if status.mode and unit.mode and status.mode != unit.mode:
        yield _mode(status.mode, time)


def _estimate(unit: Unit, estimate: Estimate, time: float) -> Iterator[Event]:
    for lab in estimate.labs:
        outcome = _LAB_OUTCOMES.get(lab.outcome, lab.outcome)
        severity: Severity = "info" if lab.outcome in ("used", "repeated") else "warning"
        yield Event(time, severity, f"Lab result ({lab_values(lab)}): {outcome}")
    if unit.step is None:
        return
    if estimate.mode != unit.step.mode and not (unit.status and unit.status.mode):
        yield _mode(estimate.mode, time)
    if estimate.target_nm3_d != unit.step.target_nm3_d:
        yield Event(time, "info", f"Target is now {target(estimate.target_nm3_d)}")
    if (missed := estimate.seq - unit.step.seq - 1) > 0:
        yield Event(time, "info", f"{missed} control step{'s' * (missed > 1)} did not reach the monitor")


def _alarms(unit: Unit, alarms: Alarms, time: float) -> Iterator[Event]:
    before = {alarm.code: alarm for alarm in unit.alarms.alarms} if unit.alarms else {}
    for alarm in alarms.alarms:
        old = before.pop(alarm.code, None)
        if old is None or old.severity != alarm.severity:
            yield Event(time if old else alarm.since.timestamp(), alarm.severity, f"Alarm: {alarm.message}")
    for alarm in before.values():
        yield Event(time, "info", f"Cleared: {alarm.message.split('. ')[0]}")


def _mode(mode: str, time: float) -> Event:
    return Event(time, "warning" if mode in ("protect", "fallback") else "info", f"Mode is now {mode}")


def target(methane_nm3_d: float | str | None) -> str:
    return f"{methane_nm3_d:g} Nm³/d" if isinstance(methane_nm3_d, float | int) else "as much as is safe"


def lab_values(lab: Lab | LabCommand) -> str:
    values = (
        ("VFA", lab.vfa_mmol_l, "mmol/L"),
        ("alkalinity", lab.alkalinity_mmol_l, "mmol/L"),
        ("COD", lab.cod_g_l, "g/L"),
    )
    return ", ".join(
        f"{name} {round(value, 2):g} {unit}" for name, value, unit in values if value is not None
    )
