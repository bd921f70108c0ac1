"""What is known of one unit now."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from edge.decision import Mode
from edge.monitor.doubt import honest_reason
from edge.monitor.parsing import clip
from edge.signals import Quality
from edge.telemetry.messages import Alarm, Alarms, Estimate, Payload, Readings, Status

RETAINED = ("status", "alarms", "estimate")


class Heard(NamedTuple):
    raw: bytes  # a tenth of the size of the parsed payload
    at: float | None  # by the monitor's clock; None if retained, for the broker does not tell its age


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
    lab_due_at: float | None
    rationed: bool = False  # the plan chooses the mix of the streams


@dataclass(slots=True)
class Unit:
    id: str
    latest: dict[str, Heard] = field(default_factory=dict)
    status: Status | None = None
    step: Step | None = None
    alarms: Alarms | None = None
    read_at: float = -math.inf  # the last poll, by the unit's clock
    all_failed: bool = False  # in that poll, sensors failed and none was good
    unreadable: dict[str, str] = field(default_factory=dict)  # by topic, until a good message follows
    clock: tuple[float, float | None] | None = None  # the unit's last known time, and when that was heard
    heard_at: float | None = None
    confirmed_at: float | None = None  # its first message since the monitor connected, retained or not
    awaited: tuple[str, ...] = RETAINED  # neither heard nor asked for since the monitor connected

    def take(self, kind: str, payload: Payload, heard: Heard) -> None:
        self.latest[kind] = heard
        if isinstance(payload, Status):
            if self.status and payload.state == "offline":
                # The last will is bare, and the unit's limits and clock still describe its history.
                payload = self.status.model_copy(update={"state": "offline", "reason": payload.reason})
                self.latest[kind] = Heard(payload.model_dump_json(by_alias=True).encode(), heard.at)
            self.status = payload
        elif isinstance(payload, Estimate):
            self.step = _step(payload)
        elif isinstance(payload, Alarms):
            self.alarms = payload
        elif isinstance(payload, Readings):
            self.read_at, self.all_failed = payload.time.timestamp(), _all_failed(payload)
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
    def stopped(self) -> bool:
        return self.offline and self.status is not None and self.status.reason == "stopped"

    @property
    def blind(self) -> bool:
        """No sensor is known to have been read since they failed, or since a device did."""
        down = (alarm.since.timestamp() for alarm in self.active_alarms if alarm.code == "device_down")
        return self.all_failed or any(since >= self.read_at for since in down)

    @property
    def resends(self) -> bool:
        return self.status is not None and bool(self.status.resend)

    @property
    def full_commands(self) -> bool:
        """An older box knows only targets, modes and lab results, and refuses a field that is new to it."""
        return self.status is not None and self.status.resend is not None

    @property
    def timetabled(self) -> bool:
        """The estimate's target is then the mean of the engine's timetable, and moves at every step."""
        status = self.status
        return bool(status and (status.timetable or (status.engine and status.engine.timetable)))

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

    @property
    def active_alarms(self) -> list[Alarm]:
        return self.alarms.alarms if self.alarms else []


def stated_time(payload: Payload) -> float | None:
    if isinstance(payload, Status) and payload.clock == "plant" and payload.mode is None:
        return None  # before its first cycle, a unit in lockstep does not know the plant's time
    time = getattr(payload, "time", None)
    return time.timestamp() if time else None


def _all_failed(payload: Readings) -> bool:
    qualities = {reading.quality for reading in payload.readings.values()}
    return Quality.GOOD not in qualities and bool(qualities & {Quality.FAILED, Quality.STALE})


def _step(estimate: Estimate) -> Step:
    methane, vfa = (estimate.estimates.get(name) for name in ("methane_nm3_d", "vfa_mmol_l"))
    return Step(
        estimate.seq,
        estimate.time.timestamp(),
        estimate.time_doubtful,
        estimate.mode,
        estimate.limit,
        clip(honest_reason(estimate)),
        methane.value if methane else None,
        estimate.target_nm3_d,
        vfa.value if vfa else None,
        estimate.vfa_limit_mmol_l,
        estimate.lab_due_at.timestamp() if estimate.lab_due_at else None,
        estimate.outlook is not None,
    )
