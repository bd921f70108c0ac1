"""Every MQTT payload, in and out. The JSON Schemas are generated from these models."""

from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from edge.decision import Limit, Mode
from edge.signals import Quality, RequestedMode

ROOT = "digesterd"
MAX_COMMAND_BYTES = 65536
MAX_EXPIRY_S = 86400
MAX_SCHEDULE_ENTRIES = 1000

Amount = Annotated[float, Field(ge=0, le=1e9, strict=True)]
Methane = Amount | Literal["max"]
CommandId = Annotated[str, Field(min_length=1, max_length=64, pattern=r"^[!-~]+$")]


def _given(*names: str) -> list[Any]:
    """For a JSON Schema: one alternative for each field, which holds if it is there and not null."""
    return [{"required": [name], "properties": {name: {"not": {"type": "null"}}}} for name in names]


def topic(unit_id: str, name: str) -> str:
    return f"{ROOT}/{unit_id}/{name}"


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


class ScheduleEntry(Part):
    model_config = ConfigDict(extra="forbid")

    at: AwareDatetime
    methane_nm3_d: Methane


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
    outcome: str = Field(description="What the filter did with the result.")


class Plan(Part):
    """The controller's predicted path, thinned. The lists run in step."""

    ahead_s: list[float]
    dilution_per_d: list[float]
    methane_nm3_d: list[float]
    vfa_mmol_l: list[float]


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


class Alarm(Part):
    code: str
    severity: Literal["warning", "critical"]
    message: str
    since: AwareDatetime


class Alarms(Payload):
    """Retained. All that are active, the critical ones first."""

    time: AwareDatetime
    alarms: list[Alarm]


class Ack(Payload):
    """The answer to a command."""

    id: str | None = Field(description="The command's id; null if it had none that could be read.")
    command: str = Field(description="The topic's last level: target, mode or lab.")
    time: AwareDatetime
    accepted: bool
    reason: str | None = Field(None, description="Why it was refused.")
    repeated: bool = Field(False, description="This refuses a second copy; the first has its own answer.")


class Command(Payload):
    """A misspelt field is refused: ignoring it could change what the command means."""

    model_config = ConfigDict(extra="forbid")

    id: CommandId = Field(description="Unique: a second command with the same id is refused.")
    expires: AwareDatetime = Field(description="By the real clock, at most a day ahead.")


class TargetCommand(Command):
    """Either a target that holds until the schedule's next entry, or a whole new schedule."""

    model_config = ConfigDict(json_schema_extra={"oneOf": _given("methane_nm3_d", "schedule")})

    methane_nm3_d: Methane | None = None
    schedule: Annotated[list[ScheduleEntry], Field(max_length=MAX_SCHEDULE_ENTRIES)] | None = None

    @model_validator(mode="after")
    def _one_of_the_two(self) -> Self:
        if (self.methane_nm3_d is None) == (self.schedule is None):
            raise ValueError("give either methane_nm3_d or schedule")
        if self.schedule and len({entry.at for entry in self.schedule}) < len(self.schedule):
            raise ValueError("two entries of the schedule have the same time")
        return self


class ModeCommand(Command):
    """Manual mode without a dilution rate holds the present one."""

    mode: RequestedMode
    dilution_per_d: Amount | None = None

    @model_validator(mode="after")
    def _feed_only_by_hand(self) -> Self:
        if self.dilution_per_d is not None and self.mode != "manual":
            raise ValueError("dilution_per_d goes with manual mode only")
        return self


class LabCommand(Command):
    """Alkalinity is the total (bicarbonate plus VFA); COD is the soluble COD, VFA included."""

    model_config = ConfigDict(
        json_schema_extra={"anyOf": _given("vfa_mmol_l", "alkalinity_mmol_l", "cod_g_l")}
    )

    drawn_at: AwareDatetime = Field(description="When the sample was drawn, by the unit's clock.")
    vfa_mmol_l: Amount | None = None
    alkalinity_mmol_l: Amount | None = None
    cod_g_l: Amount | None = None

    @model_validator(mode="after")
    def _some_value(self) -> Self:
        if self.vfa_mmol_l is None and self.alkalinity_mmol_l is None and self.cod_g_l is None:
            raise ValueError("give vfa_mmol_l, alkalinity_mmol_l or cod_g_l")
        return self


# By the topic's levels after the unit's id.
PUBLISHED: dict[str, type[Payload]] = {
    "status": Status,
    "readings": Readings,
    "estimate": Estimate,
    "alarms": Alarms,
    "ack": Ack,
}
COMMANDS: dict[str, type[Command]] = {
    "cmd/target": TargetCommand,
    "cmd/mode": ModeCommand,
    "cmd/lab": LabCommand,
}
