"""What comes out of the core."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, NamedTuple

from edge.signals import LabResult, Quality, RequestedMode, Span

Z99 = 2.5758293035489004  # half-width of a 99 % normal band, in standard deviations

Limit = Literal["vfa", "washout", "max_feed", "min_feed"]
Severity = Literal["warning", "critical"]


class Mode(StrEnum):
    ADVISORY = "advisory"
    AUTO = "auto"
    MANUAL = "manual"
    FALLBACK = "fallback"
    PROTECT = "protect"


class Band(NamedTuple):
    """`low` and `high` bound 99 %. They are None where an observer gives no band."""

    value: float
    low: float | None
    high: float | None


class Alarm(NamedTuple):
    code: str
    severity: Severity
    message: str  # what is wrong, and what to check
    since: float


class Status(NamedTuple):
    """A condition that is worth knowing, and that asks nobody to act."""

    code: str
    message: str


class Ceiling(NamedTuple):
    """The most that a guard allows."""

    dilution_per_d: float
    cause: str  # the code of the alarm or status that explains it


class ReportCard(NamedTuple):
    """How the VFA estimate has done against the latest lab results, each time before it knew the result."""

    results: int
    error_mmol_l: float  # the mean absolute error
    last_value_error_mmol_l: float  # the same, of repeating the result before
    in_band_percent: float
    ready: bool  # for auto
    verdict: str  # one plain sentence


class Orders(NamedTuple):
    """What people have asked for."""

    mode: RequestedMode | None  # None while it is not known
    manual_per_d: float | None
    target_nm3_d: float | Literal["max"] | None  # None while nobody has chosen one
    in_service_s: dict[str, float]  # the time left, by sensor
    timetable: tuple[Span, ...] = ()  # the changes of the engine's power that have not ended, in kW
    deliveries: tuple[tuple[str, Span], ...] = ()  # likewise, each with its stream, as dilution rates


class Plan(NamedTuple):
    """The NMPC's predicted path."""

    ahead_s: list[float]
    dilution_per_d: list[float]
    methane_nm3_d: list[float]
    vfa_mmol_l: list[float]


class Dose(NamedTuple):
    stream: str
    at: float  # Unix time
    amount_m3: float


class Imbalance(NamedTuple):
    """Gas that the plan cannot make in time, or cannot hold, within the next two days."""

    at: float  # the Unix time at which it begins
    methane_nm3: float
    energy_kwh: float | None  # electrical; None without an engine


class Outlook(NamedTuple):
    """The plan for controlled streams. The lists run in step, and the holder's are empty without one."""

    ahead_s: list[float]  # from 0
    holder_percent: list[float]
    holder_low_percent: list[float]  # these two bound 99 %, if this plan were never corrected
    holder_high_percent: list[float]
    engine_kw: list[float]  # asked for in the time that ends there; empty without an engine
    doses: list[Dose]  # of the next 24 hours, as the mode and the guards would give them
    cost_per_d: float  # of those
    short: Imbalance | None
    surplus: Imbalance | None


@dataclass(slots=True)
class Record:
    """The outcome of one control step."""

    time: float
    mode: Mode
    target_nm3_d: float | None  # as asked; None for "as much as is safe"
    safe_target_nm3_d: float  # as pursued
    limit: Limit | None  # why the two differ
    dilution_per_d: float  # the setpoint; in advisory mode, the advice
    vfa_limit_mmol_l: float
    reason: str  # one plain sentence: what the controller does, and why
    step_ms: float
    measured: dict[str, float]  # the step's mean of each good sensor
    estimates: dict[str, Band]
    outcomes: dict[str, str]  # what the filter did with each measurement
    labs: list[tuple[LabResult, str]]  # the lab results that this step took in, each with its outcome
    plan: Plan | None
    companions: dict[str, dict[str, Band]]
    fed_per_d: float | None = None  # the recent mean of what was delivered; None while that is not known
    ceiling: Ceiling | None = None
    statuses: tuple[Status, ...] = ()
    report_card: ReportCard | None = None  # None until two lab results have come
    lab_due_at: float | None = None  # Unix time by which the next VFA sample should be drawn
    outlook: Outlook | None = None  # where streams are controlled; `dilution_per_d` is then a day's mean


@dataclass(slots=True)
class Decision:
    """The outcome of one poll."""

    mode: Mode
    setpoint_per_d: float | None  # None: write neither setpoint nor heartbeat
    quality: dict[str, Quality]
    alarms: tuple[Alarm, ...]
    refusals: list[str | None]  # one for each command: None if accepted, else the reason
    record: Record | None  # on the polls that end a control step
    warnings: list[str | None] = field(default_factory=list)  # one for each command: why it may be a slip
    ceiling: Ceiling | None = None
    # The setpoint of each controlled stream. It is empty while `setpoint_per_d` is None.
    streams_per_d: dict[str, float] = field(default_factory=dict)
