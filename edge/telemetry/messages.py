"""Every MQTT payload, in and out. The JSON Schemas are generated from these models."""

import itertools
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from edge.decision import Limit, Mode, Severity
from edge.signals import GAS_SIDE, SENSORS, Quality, RequestedMode

ROOT = "digesterd"  # the default of mqtt.topic_prefix
MAX_COMMAND_BYTES = 65536
MAX_EXPIRY_S = 86400
MAX_SCHEDULE_ENTRIES = 1000
MAX_SERVICE_S = 86400
TOLD_CHANGES, TOLD_DELIVERIES = 400, 100  # the most in a status
SERVICEABLE = (*SENSORS, *GAS_SIDE)
MAX_SHELF_S = 7 * 86400

Amount = Annotated[float, Field(ge=0, le=1e9, strict=True)]
Methane = Amount | Literal["max"]
CommandId = Annotated[str, Field(min_length=1, max_length=64, pattern=r"^[!-~]+$")]
Person = Annotated[str, Field(min_length=1, max_length=64, pattern=r"^[^\x00-\x20\x7f][^\x00-\x1f\x7f]*$")]
Seq = Annotated[int, Field(ge=1, le=2**53, strict=True)]
Feeding = Literal["digesterd", "plc", "unknown"]
AlarmState = Literal["raised", "acknowledged", "shelved", "cleared"]
Transition = Literal["raised", "acknowledged", "shelved", "unshelved", "hidden", "cleared"]


def _given(*names: str) -> list[Any]:
    """For a JSON Schema: one alternative for each field, which holds if it is there and not null."""
    return [{"required": [name], "properties": {name: {"not": {"type": "null"}}}} for name in names]


def _in_step(*paths: list[float]) -> None:
    if len({len(path) for path in paths}) > 1:
        raise ValueError("its lists differ in length")


def topic(unit_id: str, name: str, prefix: str = ROOT) -> str:
    return f"{prefix}/{unit_id}/{name}"


def split_topic(full_topic: str, prefix: str = ROOT) -> tuple[str, str]:
    """The unit's id and the name, as `topic` took them."""
    unit_id, _, name = full_topic.removeprefix(f"{prefix}/").partition("/")
    return unit_id, name


class Part(BaseModel):
    """Readers ignore unknown fields, so that a later release can add some without a new `v`."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class Payload(Part):
    v: Literal[1] = 1


class Limits(Part):
    vfa_mmol_l: float
    dilution_min_per_d: float
    dilution_max_per_d: float
    target_max_nm3_d: float | None = None
    fos_tac: float | None = None


class Protection(Part):
    """The readings beyond which the feed is cut. If it is not `enabled`, they only raise an alarm."""

    enabled: bool
    ph_min: float
    methane_percent_min: float
    yield_min_percent: float = Field(description="Methane per feed, in percent of its usual level.")
    temperature_min_c: float
    temperature_max_c: float


class ScheduleEntry(Part):
    model_config = ConfigDict(extra="forbid")

    at: AwareDatetime
    methane_nm3_d: Methane


class Period(Part):
    """Dump it `by_alias`."""

    start: AwareDatetime = Field(alias="from")
    until: AwareDatetime


class TimetableEntry(Period):
    """The engine's electrical power between two times."""

    model_config = ConfigDict(extra="forbid")

    kw: Amount


class Delivery(Period):
    """Feed that must be taken, evenly between two times."""

    stream: str
    amount_m3: float


class Stream(Part):
    name: str
    controlled: bool = Field(description="Whether it has a setpoint; otherwise it is only measured.")
    unit: Literal["t", "m3"] = Field(description="In which its operator thinks. Payloads give it in m³.")
    hours: list[str] = Field([], description="In which it may run, in local time; if empty, always.")


class Holder(Part):
    """The plan keeps the gas holder's level between the two bounds."""

    volume_nm3: float
    low_percent: float
    high_percent: float


class Engine(Part):
    power_kw: float
    efficiency_percent: float
    methane_nm3_d_per_kw: float
    timetable: list[str] = Field([], description="Weekly, in local time; if empty, it follows the target.")


class Status(Payload):
    """Retained. The last will has `state` and `reason` alone."""

    state: Literal["online", "offline"]
    reason: Literal["stopped", "connection lost"] | None = Field(None, description="Why it is offline.")
    time: AwareDatetime | None = None
    version: str | None = None
    mode: Mode | None = None
    commands: bool | None = Field(None, description="Whether the unit takes commands.")
    clock: Literal["system", "plant"] | None = Field(None, description="The source of the unit's times.")
    poll_s: float | None = None
    step_s: float | None = None
    readings_s: float | None = Field(None, description="The least time between two `readings`.")
    volume_m3: float | None = None
    limits: Limits | None = None
    schedule: list[ScheduleEntry] | None = Field(None, description="The entries that are still ahead.")
    backlog: int | None = Field(None, description="Messages that wait in the outbox.")
    dropped: int | None = Field(None, description="Messages ever dropped from a full outbox.")
    feeding: Feeding | None = Field(None, description="Who sets the feed now.")
    feeding_reason: str | None = Field(None, description="Why, in one sentence.")
    requested_mode: RequestedMode | None = Field(None, description="As asked; null while it is not known.")
    target_nm3_d: float | Literal["max"] | None = Field(None, description="The target in force.")
    manual_dilution_per_d: float | None = Field(None, description="The feed asked for in manual mode.")
    in_service: dict[str, AwareDatetime] | None = Field(None, description="By sensor, until when.")
    protect: Protection | None = None
    feed_density_t_m3: float | None = None
    timezone: str | None = Field(None, description="The plant's, from unit.timezone or history.timezone.")
    seq: int | None = Field(None, description="Of the latest stored estimate; 0 before the first.")
    resend: bool | None = Field(None, description="Whether the unit answers cmd/resend.")
    streams: list[Stream] | None = None
    holder: Holder | None = None
    engine: Engine | None = None
    timetable: list[TimetableEntry] | None = Field(
        None, description="The changes that have not ended; null if the unit takes none."
    )
    deliveries: list[Delivery] | None = Field(
        None, description="Those that have not ended; null if the unit takes none."
    )


class Reading(Part):
    value: float | None
    quality: Quality


class Readings(Payload):
    """The latest poll, by sensor."""

    time: AwareDatetime
    time_doubtful: bool = False
    readings: dict[str, Reading]


class Band(Part):
    """`low` and `high` bound 99 %. They are null where an observer gives no band."""

    value: float
    low: float | None = None
    high: float | None = None


class Lab(Part):
    drawn_at: AwareDatetime
    vfa_mmol_l: float | None = None
    alkalinity_mmol_l: float | None = None
    cod_g_l: float | None = None
    fos_tac: float | None = None
    volatile_solids_percent: float | None = None
    outcome: str = Field(description="What the filter did with the result.")


class Plan(Part):
    """The controller's predicted path, thinned. The lists run in step."""

    ahead_s: list[float]
    dilution_per_d: list[float]
    methane_nm3_d: list[float]
    vfa_mmol_l: list[float]


Ahead = Annotated[float, Field(ge=0, le=1e8)]


class Doses(Part):
    """Of one stream. The lists run in step."""

    ahead_s: list[Ahead]
    amount_m3: list[float]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        _in_step(self.ahead_s, self.amount_m3)
        return self


class Imbalance(Part):
    """Gas that the plan cannot make in time, or cannot hold, within the next two days."""

    at: AwareDatetime = Field(description="When it begins.")
    methane_nm3: float
    energy_kwh: float | None = Field(None, description="Electrical; null without an engine.")


class Outlook(Part):
    """The plan for controlled streams. The lists run in step, or are empty without a holder or an engine."""

    ahead_s: list[Ahead]
    holder_percent: list[float]
    holder_low_percent: list[float] = Field(description="With the next, 99 % if the plan were not corrected.")
    holder_high_percent: list[float]
    engine_kw: list[float] = Field(description="Asked for in the time that ends there.")
    doses: dict[str, Doses] = Field(description="Of the next 24 hours, by stream.")
    cost_per_d: float = Field(description="Of those doses, in the currency of the streams' prices.")
    short: Imbalance | None = None
    surplus: Imbalance | None = None

    @model_validator(mode="after")
    def _paired(self) -> Self:
        _in_step(self.holder_percent, self.holder_low_percent, self.holder_high_percent)
        _in_step(self.ahead_s, *filter(None, [self.holder_percent, self.engine_kw]))
        return self


class Ceiling(Part):
    """The most feed that a guard allows."""

    dilution_per_d: float
    cause: str = Field(description="The code of the alarm or status that explains it.")


class Condition(Part):
    """Worth knowing, but it asks nobody to act."""

    code: str
    message: str


class ReportCard(Part):
    """How the VFA estimate has done against the latest lab results, each time before it knew the result."""

    results: int
    error_mmol_l: float | None = Field(description="The mean absolute error.")
    last_value_error_mmol_l: float | None = Field(description="The same, of repeating the result before.")
    in_band_percent: float | None
    ready: bool = Field(description="Whether the estimate is good enough for auto.")
    verdict: str


class Estimate(Payload):
    """One control step. It may arrive twice: `seq` tells."""

    seq: int = Field(ge=1, description="Rises by one a record, across restarts.")
    time: AwareDatetime
    time_doubtful: bool = Field(False, description="The box's clock has jumped, or is plainly wrong.")
    mode: Mode
    target_nm3_d: float | None = Field(description="As asked; null for as much as is safe.")
    safe_target_nm3_d: float | None = Field(None, description="As pursued.")
    limit: Limit | None = Field(None, description="Why the two targets differ.")
    dilution_per_d: float = Field(description="The setpoint; in advisory mode, the advice.")
    vfa_limit_mmol_l: float | None = None
    reason: str = Field("", description="What the controller does and why, in one sentence.")
    step_ms: float = Field(description="Wall time of filter plus controller.")
    measured: dict[str, float] = Field({}, description="The step's mean of each good sensor.")
    estimates: dict[str, Band]
    outcomes: dict[str, str] = Field({}, description="What the filter did with each measurement.")
    labs: list[Lab] = Field([], description="The lab results that this step took in.")
    plan: Plan | None = None
    companions: dict[str, dict[str, Band]] = Field({}, description="The other observers' estimates.")
    fed_per_d: float | None = Field(None, description="The recent mean of what was delivered.")
    ceiling: Ceiling | None = None
    statuses: list[Condition] = []
    report_card: ReportCard | None = None
    lab_due_at: AwareDatetime | None = Field(None, description="When the next VFA sample should be drawn.")
    outlook: Outlook | None = None
    streams_per_d: dict[str, float] = Field({}, description="The setpoint of each controlled stream.")


class Acknowledgement(Part):
    by: str
    at: AwareDatetime


class Shelf(Acknowledgement):
    until: AwareDatetime


class Alarm(Part):
    """`code` and `since` together name one occurrence."""

    code: str
    severity: Severity
    message: str
    since: AwareDatetime
    state: AlarmState = Field("raised", description="`raised` means that nobody has answered it.")
    acknowledged: Acknowledgement | None = None
    shelved: Shelf | None = None
    cleared_at: AwareDatetime | None = None
    hidden_by: str | None = Field(None, description="The code of the alarm from which this one follows.")


class Alarms(Payload):
    """Retained. In each list the critical ones come first."""

    time: AwareDatetime
    alarms: list[Alarm] = Field(description="All that are active, also if acknowledged or shelved.")
    hidden: list[Alarm] = Field([], description="Those that only follow from another alarm.")
    cleared: list[Alarm] = Field([], description="Those that ended unanswered, or are still shelved.")
    event_seq: int | None = Field(None, description="Of the latest alarm_event; 0 before the first.")


class AlarmEvent(Payload):
    """One step in an alarm's life. It may arrive twice: `seq` tells."""

    seq: int = Field(ge=1, description="Rises by one an event, across restarts.")
    time: AwareDatetime
    event: Transition
    by: str | None = Field(None, description="Who did it; null if the unit did.")
    alarm: Alarm = Field(description="As it stands after the event.")


class Resent(Payload):
    """The answer to cmd/resend: the oldest records of the range that the unit still has."""

    id: str = Field(description="The request's id.")
    of: Literal["estimate", "alarm_event"]
    from_seq: int
    through_seq: int = Field(description="A record up to this one that is not here is gone for good.")
    estimates: list[Estimate] = []
    alarm_events: list[AlarmEvent] = []


class Ack(Payload):
    """The answer to a command."""

    id: str | None = Field(description="The command's id; null if it had none that could be read.")
    command: str = Field(description="The topic's last level, such as target or lab.")
    time: AwareDatetime
    accepted: bool
    reason: str | None = Field(None, description="Why it was refused.")
    repeated: bool = Field(False, description="This refuses a second copy; the first has its own answer.")
    warning: str | None = Field(None, description="Why an accepted command may be a slip.")
    by: str | None = Field(None, description="Who sent it, if the command said so.")
    drawn_at: AwareDatetime | None = Field(None, description="The sample of a lab result or its withdrawal.")


class Command(Payload):
    """A misspelt field is refused: ignoring it could change what the command means."""

    model_config = ConfigDict(extra="forbid")

    id: CommandId = Field(description="Unique: a second command with the same id is refused.")
    expires: AwareDatetime = Field(description="By the real clock, at most a day ahead.")
    by: Person | None = Field(None, description="Who sends it, for the record.")

    def _at_most_one(self, *names: str) -> list[str]:
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        return given


class TargetCommand(Command):
    """Either a target that holds until the schedule's next entry, or a whole new schedule."""

    model_config = ConfigDict(json_schema_extra={"oneOf": _given("methane_nm3_d", "power_kw", "schedule")})

    methane_nm3_d: Methane | None = None
    power_kw: Amount | None = Field(None, description="The same target, as the engine's electrical power.")
    schedule: Annotated[list[ScheduleEntry], Field(max_length=MAX_SCHEDULE_ENTRIES)] | None = None

    @model_validator(mode="after")
    def _one_kind_of_target(self) -> Self:
        if [self.methane_nm3_d, self.power_kw, self.schedule].count(None) != 2:
            raise ValueError("give either methane_nm3_d or schedule, or else power_kw")
        if self.schedule and len({entry.at for entry in self.schedule}) < len(self.schedule):
            raise ValueError("two entries of the schedule have the same time")
        return self


class TimetableCommand(Command):
    """The engine's power, in place of all that was asked for those times. An empty list ends all changes."""

    entries: Annotated[list[TimetableEntry], Field(max_length=MAX_SCHEDULE_ENTRIES)]

    @model_validator(mode="after")
    def _one_power_at_a_time(self) -> Self:
        entries = sorted(self.entries, key=lambda entry: entry.start)
        if any(later.start < entry.until for entry, later in itertools.pairwise(entries)):
            raise ValueError("two entries overlap; give each time once")
        return self


class DeliveryCommand(Command, Period):
    """Feed that must be taken. It replaces one of the same stream and start, which an amount of 0 ends."""

    model_config = ConfigDict(extra="forbid", json_schema_extra={"oneOf": _given("amount_m3", "amount_t")})

    stream: Annotated[str, Field(min_length=1, max_length=40)]
    amount_m3: Amount | None = None
    amount_t: Amount | None = None

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        if not self._at_most_one("amount_m3", "amount_t"):
            raise ValueError("give either amount_m3 or amount_t")
        return self


class ModeCommand(Command):
    """Manual mode takes its feed in one of three units. Without one, it holds the present feed."""

    mode: RequestedMode
    dilution_per_d: Amount | None = None
    feed_m3_d: Amount | None = None
    feed_t_d: Amount | None = None

    @model_validator(mode="after")
    def _feed_only_by_hand(self) -> Self:
        feeds = self._at_most_one("dilution_per_d", "feed_m3_d", "feed_t_d")
        if feeds and self.mode != "manual":
            raise ValueError(f"{feeds[0]} goes with manual mode only")
        return self


LAB_VALUES = (
    *("vfa_mmol_l", "alkalinity_mmol_l", "cod_g_l"),
    *("vfa_mg_l", "alkalinity_mg_l", "tac_mg_l", "fos_tac", "volatile_solids_percent"),
)


class LabCommand(Command):
    """Alkalinity is the total (bicarbonate plus VFA); COD is the soluble COD, VFA included."""

    model_config = ConfigDict(json_schema_extra={"anyOf": _given(*LAB_VALUES)})

    drawn_at: AwareDatetime = Field(description="When the sample was drawn, by the unit's clock.")
    vfa_mmol_l: Amount | None = None
    alkalinity_mmol_l: Amount | None = None
    cod_g_l: Amount | None = None
    vfa_mg_l: Amount | None = Field(None, description="As acetic acid; a titrator calls it FOS.")
    alkalinity_mg_l: Amount | None = Field(None, description="The total, as CaCO₃.")
    tac_mg_l: Amount | None = Field(None, description="A titrator's TAC: the bicarbonate alone, as CaCO₃.")
    fos_tac: Amount | None = None
    volatile_solids_percent: Annotated[Amount, Field(le=100)] | None = Field(
        None, description="Of the feed's fresh weight."
    )

    @model_validator(mode="after")
    def _some_value(self) -> Self:
        if all(getattr(self, name) is None for name in LAB_VALUES):
            raise ValueError(f"give {', '.join(LAB_VALUES[:-1])} or {LAB_VALUES[-1]}")
        self._at_most_one("vfa_mmol_l", "vfa_mg_l")
        self._at_most_one("alkalinity_mmol_l", "alkalinity_mg_l", "tac_mg_l")
        return self


class WithdrawCommand(Command):
    """Take back a lab result. To correct one, send it again with the same `drawn_at`."""

    drawn_at: AwareDatetime = Field(description="As in the result.")


class ServiceCommand(Command):
    """Do not believe a sensor while someone cleans or calibrates it."""

    sensor: str = Field(json_schema_extra={"enum": list(SERVICEABLE)})
    for_s: Annotated[Amount, Field(le=MAX_SERVICE_S)] = Field(description="0 ends it at once.")

    @model_validator(mode="after")
    def _a_known_sensor(self) -> Self:
        if self.sensor not in SERVICEABLE:
            raise ValueError(f"sensor should be one of {', '.join(SERVICEABLE)}")
        return self


class AlarmCommand(Command):
    """It changes how an alarm is shown, and never what the controller does."""

    by: Person = Field(description="Who answers the alarm.")
    action: Literal["acknowledge", "shelve", "unshelve"]
    code: Annotated[str, Field(pattern=r"^[a-z0-9_]{1,64}$")]
    since: AwareDatetime | None = Field(None, description="If given, a later occurrence is left alone.")
    for_s: Annotated[float, Field(gt=0, le=MAX_SHELF_S, strict=True)] | None = None

    @model_validator(mode="after")
    def _shelved_for_a_stated_time(self) -> Self:
        if (self.action == "shelve") != (self.for_s is not None):
            raise ValueError("shelve needs for_s, and the other actions take none")
        return self


class ResendCommand(Command):
    """Ask for records again. It changes nothing, so it works without mqtt.commands. `resent` answers it."""

    of: Literal["estimate", "alarm_event"] = "estimate"
    from_seq: Seq
    to_seq: Seq | None = Field(None, description="The last one wanted; without it, the latest.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.to_seq is not None and self.to_seq < self.from_seq:
            raise ValueError("to_seq should not be less than from_seq")
        return self


# By the topic's levels after the unit's id.
PUBLISHED: dict[str, type[Payload]] = {
    "status": Status,
    "readings": Readings,
    "estimate": Estimate,
    "alarms": Alarms,
    "ack": Ack,
    "alarm_event": AlarmEvent,
    "resent": Resent,
}
COMMANDS: dict[str, type[Command]] = {
    "cmd/target": TargetCommand,
    "cmd/mode": ModeCommand,
    "cmd/lab": LabCommand,
    "cmd/withdraw": WithdrawCommand,
    "cmd/service": ServiceCommand,
    "cmd/alarm": AlarmCommand,
    "cmd/resend": ResendCommand,
    "cmd/timetable": TimetableCommand,
    "cmd/delivery": DeliveryCommand,
}
