"""From bytes that anyone on the broker may have sent to commands that the core may see."""

import json
import math
import re
from typing import Any, NamedTuple

from pydantic import ValidationError

from edge.config.gas_side import Engine
from edge.config.service import Mqtt
from edge.signals import (
    ACID_MG_PER_MMOL,
    BUFFER_MG_PER_MMOL,
    AnnounceDelivery,
    Command,
    InService,
    LabResult,
    SetMode,
    SetSchedule,
    SetTarget,
    SetTimetable,
    Span,
    Target,
    WithdrawLab,
)
from edge.telemetry import messages
from edge.telemetry.encoding import moment

MAX_DEPTH = 3  # a schedule: the command, its list, an entry
MAX_LIVE_IDS = 5000
RESENDS_PER_MINUTE = 60
KEPT_IDS = 500  # even when expired, since the clock may be set back
_YEARS = range(1970, 2200)
_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+"?', re.DOTALL)


class Incoming(NamedTuple):
    name: str  # the topic's last level
    payload: bytes
    retained: bool = False
    local: bool = False  # from `digesterd mode`, which only someone who may write to storage.dir can use


class Request(NamedTuple):
    """Either `message` or `refusal` is set. `command` is too, if the message is for the core."""

    incoming: Incoming
    id: str | None
    command: Command | None = None
    expires: float = 0.0
    refusal: str | None = None
    repeated: bool = False  # whatever the refusal, a command with this id was let through before
    message: messages.Command | None = None


class Allowance:
    """A token bucket that holds a minute's worth."""

    def __init__(self, per_minute: int) -> None:
        self._size = self._left = float(per_minute)
        self._at: float | None = None

    def spend(self, steady_s: float) -> bool:
        if self._at is not None:
            self._left = min(self._size, self._left + (steady_s - self._at) * self._size / 60)
        self._at = steady_s
        if self._left < 1:
            return False
        self._left -= 1
        return True


class Gate:
    """It owns no clock. The limits of the plant are the core's to check."""

    def __init__(self, mqtt: Mqtt, seen: dict[str, float], engine: Engine | None = None) -> None:
        self.seen = seen  # the expiry of each id that was let through, oldest first
        self._mqtt, self._engine = mqtt, engine
        self._allowance = Allowance(mqtt.commands_per_minute)
        self._refusals = Allowance(mqtt.commands_per_minute)
        self._resends = Allowance(RESENDS_PER_MINUTE)

    def screen(self, incoming: Incoming, now: float, steady_s: float) -> Request | None:
        """None in a flood: answering and recording it all would wear out the disk."""
        if incoming.name == "resend":
            return self._resend(incoming, steady_s)
        allowed = incoming.local or self._allowance.spend(steady_s)
        if not allowed and not self._refusals.spend(steady_s):
            return None
        name = None
        try:
            name = _id(_fields(incoming.payload))
            if not (self._mqtt.commands or incoming.local):
                raise ValueError("commands are switched off on this unit; set mqtt.commands = true there")
            if not allowed:
                raise ValueError(f"over the rate of {self._mqtt.commands_per_minute} commands a minute; wait")
            message = _validate(incoming)
            command = _command(message, self._engine)
            # A local request waits for the service however long that takes, and whatever its clock reads.
            self._admit(message.id, now + 1 if incoming.local else message.expires.timestamp(), now)
        except ValueError as error:
            return Request(incoming, name, refusal=str(error), repeated=name in self.seen)
        expires = math.inf if incoming.local else message.expires.timestamp()
        return Request(incoming, name, command, expires, message=message)

    def _resend(self, incoming: Incoming, steady_s: float) -> Request | None:
        """It changes nothing, so it may come late or twice, and it leaves the commands their allowance."""
        if not self._resends.spend(steady_s):
            return None
        name = None
        try:
            name = _id(_fields(incoming.payload))
            return Request(incoming, name, message=_validate(incoming))
        except ValueError as error:
            return Request(incoming, name, refusal=str(error))

    def _admit(self, command_id: str, expires: float, now: float) -> None:
        if command_id in self.seen:
            raise ValueError("it is repeated: this id has been used; give each command a new one")
        if expires <= now:
            raise ValueError(expired(now))
        if expires > now + messages.MAX_EXPIRY_S:
            raise ValueError(f"it expires over a day ahead; this box's clock reads {_clock(now)}")
        for name in [name for name in list(self.seen)[:-KEPT_IDS] if self.seen[name] <= now]:
            del self.seen[name]
        if len(self.seen) >= MAX_LIVE_IDS:
            raise ValueError(f"{MAX_LIVE_IDS} earlier commands have yet to expire; wait")
        self.seen[command_id] = expires


def expired(now: float) -> str:
    return f"it has expired; this box's clock reads {_clock(now)}"


def _clock(now: float) -> str:
    return f"{moment(now):%Y-%m-%dT%H:%M:%SZ}"


def _fields(payload: bytes) -> dict[str, Any]:
    if len(payload) > messages.MAX_COMMAND_BYTES:
        raise ValueError(f"it is too large: the limit is {messages.MAX_COMMAND_BYTES} bytes")
    depth = 0
    for bracket in re.findall(rb"[][{}]", _STRING.sub(b"", payload)):
        depth += 1 if bracket in b"[{" else -1
        if depth > MAX_DEPTH:
            raise ValueError(f"it is nested too deeply: the limit is {MAX_DEPTH} levels")
    try:
        fields = json.loads(payload.decode(), object_pairs_hook=_each_once)
    except ValueError as error:
        raise ValueError(f"it is not valid JSON in UTF-8: {error!s:.120}") from None
    if not isinstance(fields, dict):
        raise ValueError("it should be a JSON object with an id and an expiry")
    return fields


def _each_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError("a field is given twice")
    return fields


def _id(fields: dict[str, Any]) -> str | None:
    name = fields.get("id")
    return name if isinstance(name, str) and re.fullmatch(r"[!-~]{1,64}", name) else None


def _validate(incoming: Incoming) -> messages.Command:
    if incoming.retained:
        raise ValueError("it was retained by the broker; clear it, and send it without retain")
    if (model := messages.COMMANDS.get(f"cmd/{incoming.name}")) is None:
        raise ValueError(f"there is no such command; use {', '.join(messages.COMMANDS)}")
    try:
        return model.model_validate_json(incoming.payload, strict=True)
    except ValidationError as error:
        problems: dict[str, list[str]] = {}
        for problem in error.errors()[:4]:
            # Without the names that pydantic adds for the members of a union.
            parts = [f"{part!s:.40}" for part in problem["loc"] if not re.match("constr|literal", str(part))]
            text = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
            problems.setdefault(".".join(parts), []).append(text)
        lines = [f"{key}: " * bool(key) + ", or ".join(texts) for key, texts in problems.items()]
        raise ValueError("; ".join(lines)) from None


def _unix(when: Any) -> float:
    if when.year not in _YEARS:
        raise ValueError(f"the year {when.year} cannot be meant")
    return float(when.timestamp())


def _lab(message: messages.LabCommand) -> LabResult:
    vfa, alkalinity = message.vfa_mmol_l, message.alkalinity_mmol_l
    if message.vfa_mg_l is not None:
        vfa = message.vfa_mg_l / ACID_MG_PER_MMOL
    if message.alkalinity_mg_l is not None:
        alkalinity = message.alkalinity_mg_l / BUFFER_MG_PER_MMOL
    if message.tac_mg_l is not None:
        if vfa is None and message.fos_tac is not None:
            vfa = message.fos_tac * message.tac_mg_l / ACID_MG_PER_MMOL
        alkalinity = message.tac_mg_l / BUFFER_MG_PER_MMOL + (vfa or 0.0)
    others = message.cod_g_l, message.fos_tac, message.volatile_solids_percent
    return LabResult(_unix(message.drawn_at), vfa, alkalinity, *others)


def conversions(message: messages.Command | None, command: Command | None) -> str:
    """What became of lab values in mg/L, for an answer that speaks of them in mmol/L."""
    if not (isinstance(message, messages.LabCommand) and isinstance(command, LabResult)):
        return ""
    taken = []
    if message.vfa_mg_l is not None:
        taken.append(f"a VFA of {message.vfa_mg_l:g} mg/L is {command.vfa_mmol_l:.4g} mmol/L")
    for name, mg_l in (("an alkalinity", message.alkalinity_mg_l), ("a TAC", message.tac_mg_l)):
        if mg_l is not None:
            taken.append(
                f"{name} of {mg_l:g} mg/L is a total alkalinity of {command.alkalinity_mmol_l:.4g} mmol/L"
            )
    return f" ({', and '.join(taken)})" if taken else ""


def _methane_for(power_kw: float, engine: Engine | None) -> float:
    if engine is None:
        raise ValueError("power_kw needs [engine] in the unit's configuration; send methane_nm3_d instead")
    if power_kw > engine.power_kw:
        raise ValueError(f"the power must lie between 0 and engine.power_kw ({engine.power_kw:g} kW)")
    return power_kw * engine.methane_nm3_d_per_kw


def _command(message: messages.Command, engine: Engine | None) -> Command | None:
    def methane(value: Any) -> float | None:
        return None if value == "max" else float(value)

    match message:
        case messages.ModeCommand():
            return SetMode(message.mode, message.dilution_per_d, message.feed_m3_d, message.feed_t_d)
        case messages.LabCommand():
            return _lab(message)
        case messages.WithdrawCommand():
            return WithdrawLab(_unix(message.drawn_at))
        case messages.ServiceCommand():
            return InService(message.sensor, message.for_s)
        case messages.TargetCommand(schedule=list(entries)):
            entries = sorted(entries, key=lambda entry: _unix(entry.at))
            return SetSchedule(tuple(Target(_unix(each.at), methane(each.methane_nm3_d)) for each in entries))
        case messages.TimetableCommand():
            return SetTimetable(
                tuple(Span(_unix(each.start), _unix(each.until), each.kw) for each in message.entries)
            )
        case messages.DeliveryCommand():
            start, until = _unix(message.start), _unix(message.until)
            return AnnounceDelivery(message.stream, start, until, message.amount_m3, message.amount_t)
        case messages.TargetCommand() if message.power_kw is not None:
            return SetTarget(_methane_for(message.power_kw, engine))
        case messages.TargetCommand():
            return SetTarget(methane(message.methane_nm3_d))
    return None
