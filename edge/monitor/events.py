"""What a message changes, in words: for the alarm history, or for the log of what people did or must know."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from edge.decision import Mode
from edge.monitor.unit import Unit
from edge.telemetry.messages import Alarm, AlarmEvent, Alarms, Estimate, Lab, LabCommand, Payload, Status

RAISED = "Alarm: "  # how an entry of the alarm history begins when the alarm does
WITHDRAWN, PENDING = "withdrawn", "pending"  # outcomes of a lab result
SENSOR_NAMES = {
    "gas_nm3_d": "Biogas flow",
    "methane_percent": "Methane share",
    "ph": "pH",
    "temperature_c": "Temperature",
    "feed_m3_d": "Feed flow",
    "vfa_mmol_l": "Online VFA",
    "feed_cod_g_l": "Feed COD",
    "cod_g_l": "Online COD",
    "holder_percent": "Gas holder",
    "engine_kw": "Engine power",
    "engine_gas_nm3_d": "Gas to the engine",
    "flare_on": "Flare",
    "flare_gas_nm3_d": "Gas to the flare",
}
LAB_OUTCOMES = {
    PENDING: "taken; the next control step will use it",
    "rejected": "far from the estimate, which does not follow it",
    "forced": "used, though it is far from the estimate",
    "repeated": "already known",
    "unused": "not used",
}
_LAB_UNITS = {
    "vfa_mmol_l": ("VFA", " mmol/L"),
    "vfa_mg_l": ("VFA", " mg/L"),
    "alkalinity_mmol_l": ("alkalinity", " mmol/L"),
    "alkalinity_mg_l": ("alkalinity", " mg/L"),
    "tac_mg_l": ("TAC", " mg/L"),
    "cod_g_l": ("COD", " g/L"),
    "fos_tac": ("FOS/TAC", ""),
    "volatile_solids_percent": ("volatile solids", " %"),
}

Severity = Literal["info", "warning", "critical"]


class Event(NamedTuple):
    time: float  # by the unit's clock
    severity: Severity
    text: str


class AlarmEntry(NamedTuple):
    time: float
    severity: Severity
    text: str
    seq: int | None = None  # of the unit's alarm_event; None if the monitor saw the change for itself
    until: float | None = None  # the end of a shelving


def changes(unit: Unit, payload: Payload, time: float) -> Iterator[Event]:
    """To be called before the unit takes the payload."""
    if isinstance(payload, Status):
        yield from _status(unit, payload, time)
    elif isinstance(payload, Estimate):
        yield from _estimate(unit, payload, time)


def _status(unit: Unit, status: Status, time: float) -> Iterator[Event]:
    if unit.status and unit.status.state != status.state:
        if status.state == "online":
            yield Event(time, "info", "Online")
        else:
            yield Event(time, "warning", "Offline" + (f": {status.reason}" if status.reason else ""))
    if status.mode and unit.mode and status.mode != unit.mode:
        yield _mode(status.mode, time)


def _estimate(unit: Unit, estimate: Estimate, time: float) -> Iterator[Event]:
    yield from lab_events(estimate)
    if unit.step is None:
        return
    if estimate.mode != unit.step.mode and not (unit.status and unit.status.mode):
        yield _mode(estimate.mode, time)
    # Outside auto a target that nobody chose follows the plant, and a chosen one changes no feed.
    retargeted = estimate.target_nm3_d != unit.step.target_nm3_d and not unit.timetabled
    if retargeted and estimate.mode == unit.step.mode == Mode.AUTO:
        yield Event(time, "info", f"Target is now {target(estimate.target_nm3_d)}")


def lab_events(estimate: Estimate) -> Iterator[Event]:
    for lab in estimate.labs:
        if lab.outcome != WITHDRAWN:  # the answer to the command has told of that
            severity: Severity = "info" if lab.outcome in ("used", "repeated") else "warning"
            text = f"Lab result ({lab_values(lab)}): {LAB_OUTCOMES.get(lab.outcome, lab.outcome)}"
            yield Event(estimate.time.timestamp(), severity, text)


def alarm_changes(unit: Unit, alarms: Alarms) -> Iterator[AlarmEntry]:
    """For a unit that sends no alarm events. To be called before it takes the payload."""
    before, time = {alarm.code: alarm for alarm in unit.active_alarms}, alarms.time.timestamp()
    for alarm in alarms.alarms:
        old = before.pop(alarm.code, None)
        if old is None or old.severity != alarm.severity:
            yield AlarmEntry(time if old else alarm.since.timestamp(), alarm.severity, RAISED + alarm.message)
    for alarm in before.values():
        yield AlarmEntry(time, "info", f"Cleared: {headline(alarm)}")


def alarm_entry(event: AlarmEvent) -> AlarmEntry:
    alarm, time = event.alarm, event.time.timestamp()
    if event.event == "raised" and not alarm.hidden_by:
        return AlarmEntry(time, alarm.severity, RAISED + alarm.message, event.seq)
    if event.event in ("raised", "hidden"):
        return AlarmEntry(time, "info", f"Follows from another alarm: {headline(alarm)}", event.seq)
    what = "Back from the shelf" if event.event == "unshelved" and not event.by else event.event.capitalize()
    until = alarm.shelved.until.timestamp() if event.event == "shelved" and alarm.shelved else None
    return AlarmEntry(
        time, "info", f"{what}{f' by {event.by}' * bool(event.by)}: {headline(alarm)}", event.seq, until
    )


def headline(alarm: Alarm) -> str:
    """What is wrong, without what to do."""
    return alarm.message.split(". ")[0]


def _mode(mode: str, time: float) -> Event:
    return Event(time, "warning" if mode in ("protect", "fallback") else "info", f"Mode is now {mode}")


def target(methane_nm3_d: float | str | None) -> str:
    return f"{methane_nm3_d:g} Nm³/d" if isinstance(methane_nm3_d, float | int) else "as much as is safe"


def lab_values(lab: Lab | LabCommand) -> str:
    values = ((name, getattr(lab, key, None), unit) for key, (name, unit) in _LAB_UNITS.items())
    return ", ".join(f"{name} {round(value, 2):g}{unit}" for name, value, unit in values if value is not None)
