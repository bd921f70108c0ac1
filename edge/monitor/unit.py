"""What is known of one unit now, and how much attention it needs."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from edge.decision import Mode
from edge.monitor.parsing import clip
from edge.signals import Quality
from edge.telemetry.messages import Alarms, Estimate, Payload, Readings, Status

# Worst first.
LEVELS = ("critical", "offline", "stale", "warning", "limited", "ok")
MISSED_PERIODS = 3
RETAINED = ("status", "alarms", "estimate")


class Heard(NamedTuple):
    raw: bytes  # a tenth of the size of the parsed payload
    at: (
        float | None
    )  # by the monitor's clock; None for a retained message, whose age the broker does not tell


class Step(NamedTuple):
    """What the fleet view needs of the latest estimate."""

    seq: int
    time: float
    time_doubtful: bool
    mode: Mode
    limit: str | None
    reason: str
    methane_nm3_d: float | None
    target_nm3_d: float | None
    vfa_mmol_l: float | None
    vfa_limit_mmol_l: float | None


class Verdict(NamedTuple):
    level: str  # one of LEVELS
    why: str
    link: str  # online, stale or offline
    doubt: str | None  # why the figures are not current


@dataclass(slots=True)
class Unit:
    id: str
    latest: dict[str, Heard] = field(default_factory=dict)
    status: Status | None = None
    step: Step | None = None
    alarms: Alarms | None = None
    faults: dict[str, Quality] = field(default_factory=dict)  # the sensors that are fitted and not good
    unreadable: dict[str, str] = field(default_factory=dict)  # by topic, until a good message follows
    clock: tuple[float, float | None] | None = None  # the unit's last known time, and when that was heard
    heard_at: float | None = None
    confirmed: bool = False  # False while all that is known comes from the monitor's own disk
    awaited: tuple[str, ...] = RETAINED  # neither heard nor asked for since the monitor connected

    def take(self, kind: str, payload: Payload, heard: Heard) -> None:
        self.latest[kind] = heard
        if isinstance(payload, Status):
            if self.status and payload.state == "offline":
                # The last will is bare, and the unit's limits and clock still describe its history.
                payload = self.status.model_copy(update={"state": "offline", "reason": payload.reason})
                self.latest[kind] = Heard(payload.model_dump_json().encode(), heard.at)
            self.status = payload
        elif isinstance(payload, Estimate):
            self.step = _step(payload)
        elif isinstance(payload, Alarms):
            self.alarms = payload
        elif isinstance(payload, Readings):
            self.faults = faults(payload)
        if heard.at is not None and not (kind == "status" and self.offline):
            self.heard_at = max(heard.at, self.heard_at or 0)
        # An estimate may have waited for days in the outbox, so it does not tell what time it is.
        time = stated_time(payload)
        if time is not None and kind != "alarms" and (kind != "estimate" or self.simulated):
            polled = kind == "readings" and heard.at is not None
            if polled or self.clock is None or time > self.clock[0]:
                self.clock = (time, heard.at)

    @property
    def offline(self) -> bool:
        return self.status is not None and self.status.state == "offline"

    @property
    def simulated(self) -> bool:
        return self.status is not None and self.status.clock == "plant"

    @property
    def mode(self) -> Mode | None:
        """The status tells of a new mode at once, the estimate only at the next step."""
        return (self.status and self.status.mode) or (self.step.mode if self.step else None)

    def time(self, now: float) -> float:
        """The present by the unit's own clock, as well as it is known."""
        if self.clock is None:
            return now
        time, heard_at = self.clock
        if self.simulated:
            return time
        return max(now, time) if heard_at is None else time + max(now - heard_at, 0)

    def estimate_age_s(self, now: float) -> float | None:
        if self.step is None:
            return None
        heard_at = self.latest["estimate"].at
        ages = [] if heard_at is None else [now - heard_at]
        if not self.simulated and not self.step.time_doubtful:
            ages.append(self.time(now) - self.step.time)
        return max(*ages, 0) if ages else None

    def staleness(self, now: float, stale_s: float) -> str | None:
        """Why the unit's figures may not describe the present."""
        if not self.confirmed:
            return "Nothing heard since the monitor connected"
        status = self.status or Status(state="online")
        poll_s, step_s = status.poll_s or 0, status.step_s or 0
        if self.simulated:
            poll_s = step_s = 0  # those are the plant's seconds, which pass at any speed
        silence_s = max(stale_s, MISSED_PERIODS * max(poll_s, status.readings_s or 0))
        polls = "readings" in self.latest or self.simulated
        if polls and self.heard_at is not None and now - self.heard_at > silence_s:
            return "Connected, but it has stopped reporting"
        if self.simulated and self.heard_at is None:
            return "Only old messages so far"
        age_s = self.estimate_age_s(now)
        if not self.simulated and age_s and age_s > max(silence_s, MISSED_PERIODS * (step_s or 864)):
            return "Its latest estimate is old"
        return None

    def concern(self) -> tuple[str, str]:
        """The level and the cause, going by the unit's last word."""
        alarms, step = self.alarms.alarms if self.alarms else [], self.step
        if critical := [alarm for alarm in alarms if alarm.severity == "critical"]:
            return "critical", critical[0].message
        if self.mode == Mode.PROTECT:
            return "critical", (step and step.reason) or "The feed is cut to protect the digester"
        if alarms:
            return "warning", alarms[0].message
        if self.vfa_share() > 1:
            return "warning", "VFA is over its limit"
        if self.mode == Mode.FALLBACK:
            return "warning", (step and step.reason) or "The controller has fallen back to a safe feed"
        if self.unreadable:
            return "warning", f"Its last {next(iter(self.unreadable))} message could not be read"
        if step is None:
            return "ok", "No estimate yet"
        return "limited" if step.limit else "ok", step.reason

    def vfa_share(self) -> float:
        step = self.step
        return (
            step.vfa_mmol_l / step.vfa_limit_mmol_l
            if step and step.vfa_mmol_l and step.vfa_limit_mmol_l
            else 0
        )

    @property
    def alarm_count(self) -> int:
        return len(self.alarms.alarms) if self.alarms else 0

    def verdict(self, now: float, stale_s: float, connected: bool) -> Verdict:
        level, why = self.concern()
        link, doubt = "online", None
        if self.offline:
            stopped = self.status and self.status.reason == "stopped"
            link, doubt = "offline", "The service was stopped" if stopped else "The connection was lost"
        elif doubt := self.staleness(now, stale_s) if connected else "The monitor has lost the broker":
            link = "stale"
        if link != "online" and level != "critical":
            level = link
        return Verdict(level, why, link, doubt)

    def row(self, now: float, verdict: Verdict) -> dict[str, Any]:
        level, why, link, doubt = verdict
        step = self.step
        return {
            "id": self.id,
            "level": level,
            "link": link,
            "doubt": doubt,
            "why": clip(why, 300),
            "reason": clip(step.reason, 300) if step and step.reason != why else None,
            "mode": self.mode,
            "silent_s": None if self.heard_at is None else max(now - self.heard_at, 0),
            "estimate_age_s": self.estimate_age_s(now),
            "alarms": self.alarm_count,
            "estimated": step is not None,
            "methane_nm3_d": step and step.methane_nm3_d,
            "target_nm3_d": step and step.target_nm3_d,
            "vfa_mmol_l": step and step.vfa_mmol_l,
            "vfa_limit_mmol_l": step and step.vfa_limit_mmol_l,
        }


def stated_time(payload: Payload) -> float | None:
    if isinstance(payload, Status) and payload.clock == "plant" and payload.mode is None:
        return None  # before its first cycle, a unit in lockstep does not know the plant's time
    time = getattr(payload, "time", None)
    return time.timestamp() if time else None


def faults(payload: Readings) -> dict[str, Quality]:
    return {
        name: reading.quality
        for name, reading in payload.readings.items()
        if reading.quality not in (Quality.GOOD, Quality.MISSING)
    }


def _step(estimate: Estimate) -> Step:
    methane, vfa = (estimate.estimates.get(name) for name in ("methane_nm3_d", "vfa_mmol_l"))
    return Step(
        estimate.seq,
        estimate.time.timestamp(),
        estimate.time_doubtful,
        estimate.mode,
        estimate.limit,
        clip(estimate.reason),
        methane.value if methane else None,
        estimate.target_nm3_d,
        vfa.value if vfa else None,
        estimate.vfa_limit_mmol_l,
    )
