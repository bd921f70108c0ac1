"""How much attention a unit needs and why, and its row in the fleet view."""

from typing import Any, NamedTuple

from edge.decision import Mode
from edge.monitor.feeding import feeder
from edge.monitor.parsing import clip
from edge.monitor.unit import Unit
from edge.telemetry.messages import Status

# Worst first.
LEVELS = ("critical", "offline", "stale", "warning", "limited", "ok")
MISSED_PERIODS = 3
USUAL_STEP_S = 864  # for a unit whose status does not tell
_OLD_ESTIMATE = "Its latest estimate is old"


class Verdict(NamedTuple):
    level: str  # one of LEVELS
    why: str
    link: str  # online, stale or offline
    doubt: str | None  # why the figures are not current
    silent: bool  # nothing comes from the box; one whose estimates lag is still heard


def judge(unit: Unit, now: float, stale_s: float, connected: bool) -> Verdict:
    level, why = _concern(unit)
    link, doubt = "online", None
    if unit.offline:
        link, doubt = "offline", "The service was stopped" if unit.stopped else "The connection was lost"
    elif doubt := _staleness(unit, now, stale_s) if connected else "The monitor has lost the broker":
        link = "stale"
    if link != "online" and level != "critical":
        level = link
    lagging = doubt == _OLD_ESTIMATE and (unit.heard_at or 0) >= (unit.confirmed_at or 0)
    return Verdict(level, why, link, doubt, silent=link != "online" and not lagging)


def row(unit: Unit, now: float, verdict: Verdict) -> dict[str, Any]:
    level, why, link, doubt, silent = verdict
    step, alarms = unit.step, unit.active_alarms
    feeding = feeder(unit, heard=not silent)
    return {
        "id": unit.id,
        "level": level,
        "link": link,
        "doubt": doubt,
        "why": clip(why, 300),
        "reason": clip(step.reason, 300) if step and step.reason != why and not unit.blind else None,
        "mode": unit.mode,
        "silent_s": None if unit.heard_at is None else max(now - unit.heard_at, 0),
        "estimate_age_s": unit.estimate_age_s(now),
        "alarms": len(alarms),
        "unanswered": sum(alarm.state == "raised" for alarm in alarms) * unit.full_commands,
        "feeding": feeding.who,
        "feeding_reason": feeding.why,
        "blind": unit.blind,
        "silent": silent,
        "estimated": step is not None,
        "methane_nm3_d": step and step.methane_nm3_d,
        "target_nm3_d": _target(unit),
        "vfa_mmol_l": step and step.vfa_mmol_l,
        "vfa_limit_mmol_l": step and step.vfa_limit_mmol_l,
    }


def _target(unit: Unit) -> float | None:
    """The status tells of a command at once, the estimate of the schedule: the newer one counts."""
    status, step = unit.status, unit.step
    told = status and status.target_nm3_d is not None and status.time
    if status and told and not unit.timetabled and not (step and step.time > told.timestamp()):
        return None if status.target_nm3_d == "max" else status.target_nm3_d
    return step.target_nm3_d if step else None


def _staleness(unit: Unit, now: float, stale_s: float) -> str | None:
    """Why the unit's figures may not describe the present."""
    if unit.confirmed_at is None:
        return "Nothing heard since the monitor connected"
    status = unit.status or Status(state="online")
    # A simulated unit's poll is in the plant's seconds, which pass at any speed.
    poll_s = 0 if unit.simulated else status.poll_s or 0
    silence_s = max(stale_s, MISSED_PERIODS * max(poll_s, status.readings_s or 0))
    polls = "readings" in unit.latest or unit.simulated
    if polls and unit.heard_at is not None and now - unit.heard_at > silence_s:
        return "Connected, but it has stopped reporting"
    if unit.simulated:
        return "Only old messages so far" if unit.heard_at is None else None
    age_s = unit.estimate_age_s(now)
    if age_s and age_s > max(silence_s, MISSED_PERIODS * (status.step_s or USUAL_STEP_S)):
        return _OLD_ESTIMATE
    # A retained `online` outlives the unit if the broker was down when it died.
    if (unit.heard_at or 0) < unit.confirmed_at < now - silence_s and not unit.unreadable:
        return "Only old messages so far"
    return None


def _concern(unit: Unit) -> tuple[str, str]:
    """The level and the cause, going by the unit's last word."""
    # A shelved alarm still counts, but any other is named before it.
    alarms, step = sorted(unit.active_alarms, key=lambda alarm: alarm.shelved is not None), unit.step
    if critical := [alarm for alarm in alarms if alarm.severity == "critical"]:
        return "critical", critical[0].message
    if unit.mode == Mode.PROTECT:
        return "critical", (step and step.reason) or "The feed is cut to protect the digester"
    if alarms:
        return "warning", alarms[0].message
    if step and step.vfa_limit_mmol_l and (step.vfa_mmol_l or 0) > step.vfa_limit_mmol_l:
        return "warning", "VFA is over its limit"
    if unit.mode == Mode.FALLBACK:
        return "warning", (step and step.reason) or "The controller cannot plan, and does not raise the feed"
    if unit.blind:
        return "warning", "No sensor can be read"
    if unit.unreadable:
        return "warning", f"Its last {next(iter(unit.unreadable))} message could not be read"
    if step is None:
        return "ok", "No estimate yet"
    return "limited" if step.limit else "ok", step.reason
