"""Commands from the page: checked, given an id and an expiry, and matched with their answers."""

import secrets
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Any

from pydantic import ValidationError

from edge.config.base import MAX_STEP_S
from edge.monitor.events import PENDING, SENSOR_NAMES, WITHDRAWN, Event, headline, lab_values, target
from edge.monitor.fleet import Fleet
from edge.monitor.parsing import clip, first_problem
from edge.monitor.unit import Unit
from edge.signals import ACID_MG_PER_MMOL, BUFFER_MG_PER_MMOL
from edge.telemetry import messages
from edge.telemetry.messages import COMMANDS, Ack, Command, Lab, LabCommand, ModeCommand, TargetCommand

KINDS = ("target", "mode", "lab", "withdraw", "service", "alarm", "timetable", "delivery")
_KINDS_OF_ANY_BOX = KINDS[:3]
LIFETIME_S = 120
REMEMBERED = 1000
_FROM_ELSEWHERE = {
    "target": "a new target or schedule",
    "mode": "a change of mode",
    "lab": "a lab result",
    "withdraw": "withdrawal of a lab result",
    "service": "work on a sensor",
    "alarm": "an answer to an alarm",
    "timetable": "a change of the engine's timetable",
    "delivery": "word of a delivery",
}


class NotSent(Exception):
    """The message tells the operator why."""


@dataclass(slots=True)
class Sent:
    unit_id: str
    command: Command
    summary: str
    sender: str
    event: Event  # in the log until the answer takes its place
    ack: Ack | None = None


class Commands:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._sent: dict[str, Sent] = {}

    def obstacle(self, unit: Unit) -> str | None:
        """Why no command can go to this unit now."""
        if not self._fleet.settings.commands:
            return (
                "This monitor is read-only. To send commands, set monitor.commands and monitor.password_file."
            )
        if self._fleet.broker_problem:
            return "The monitor is not connected to the broker."
        if unit.offline:
            return "The unit is offline."
        if unit.status and unit.status.commands is False:
            return "This unit takes no commands. To allow them, set mqtt.commands = true on its box."
        return None

    def prepare(
        self, unit: Unit, kind: str, fields: dict[str, Any], sender: str, now: float, zone: tzinfo = UTC
    ) -> Command:
        if obstacle := self.obstacle(unit):
            raise NotSent(obstacle)
        if not unit.full_commands and kind not in _KINDS_OF_ANY_BOX:
            raise NotSent("This box's release of digesterd does not know this command. Update it.")
        # A unit may answer only at its next poll.
        poll_s = 0 if unit.simulated or unit.status is None else unit.status.poll_s or 0
        expires = now + LIFETIME_S + min(max(poll_s, 0), MAX_STEP_S)
        fields = fields | {
            "id": f"monitor-{secrets.token_hex(8)}",
            "expires": datetime.fromtimestamp(expires, UTC),
        }
        if kind == "lab" and fields.get("drawn_at") is None:
            fields["drawn_at"] = datetime.fromtimestamp(int(unit.time(now)), UTC)
        try:
            command = COMMANDS[f"cmd/{kind}"].model_validate(fields)
        except ValidationError as error:
            raise NotSent(first_problem(error)) from None
        try:
            summary = _summary(command, unit, zone)
        except OverflowError:
            raise NotSent("One of its times is centuries away. Check the year.") from None
        sender = f"{command.by}, from {sender}" if command.by else f"from {sender}"
        event = Event(unit.time(now), "info", f"Sent, with no answer so far: {summary} ({sender})")
        self._sent[command.id] = Sent(unit.id, command, summary, sender, event)
        if len(self._sent) > REMEMBERED:
            del self._sent[next(iter(self._sent))]
        self._fleet.log(unit, event)
        return command if unit.full_commands else command.model_copy(update={"by": None})

    def answer(self, unit_id: str, ack: Ack) -> None:
        if ack.repeated:
            return  # a second delivery is refused at once, even before the first has its own answer
        ack = ack.model_copy(update={"reason": clip(ack.reason or "no reason was given")})
        sent = self._sent.get(ack.id or "")
        if sent and sent.unit_id != unit_id:
            sent = None
        if sent and sent.ack:
            return
        history, time = self._fleet.history, ack.time.timestamp()
        if sent:
            sent.ack = ack
            history.remove_event(unit_id, sent.event)
        if event := _answer_event(ack, sent):
            history.add_event(unit_id, event)
        if ack.accepted and ack.command == "withdraw" and ack.drawn_at:
            history.add_lab(unit_id, Lab(drawn_at=ack.drawn_at, outcome=WITHDRAWN), time)
        elif ack.accepted and sent and isinstance(sent.command, LabCommand):
            # Just before the answer's time: the same poll may have ended a step, whose word then counts.
            history.add_lab(unit_id, _pending(sent.command), time - 1e-3)

    def outcome(self, command_id: str, now: float) -> dict[str, Any] | None:
        if (sent := self._sent.get(command_id)) is None:
            return None
        if sent.ack is None:
            state = "waiting" if now < sent.command.expires.timestamp() else "unanswered"
        else:
            state = "accepted" if sent.ack.accepted else "refused"
        reason = sent.ack.reason if sent.ack and state == "refused" else None
        warning = sent.ack.warning if sent.ack else None
        return {
            "id": command_id,
            "summary": sent.summary,
            "state": state,
            "reason": reason,
            "warning": warning,
        }


def _answer_event(ack: Ack, sent: Sent | None) -> Event | None:
    who = f"{ack.by}, from elsewhere" if ack.by else "from elsewhere"
    what = (
        f"{sent.summary} ({sent.sender})"
        if sent
        else f"{_FROM_ELSEWHERE.get(ack.command, 'a command')} ({who})"
    )
    time = ack.time.timestamp()
    if not ack.accepted:
        return Event(time, "warning", f"Refused: {what}: {ack.reason}")
    if ack.warning:
        return Event(time, "warning", f"Accepted: {what}. {ack.warning}")
    if ack.command == "alarm" or (ack.command == "lab" and not sent):
        return None  # the alarm history tells of it, or the next estimate does, with its values
    return Event(time, "info", f"Accepted: {what}")


def _pending(command: LabCommand) -> Lab:
    """The result as the unit will report it at its next step."""
    lab = Lab.model_validate(command.model_dump() | {"outcome": PENDING})
    lab.drawn_at = datetime.fromtimestamp(round(command.drawn_at.timestamp(), 3), UTC)
    if command.vfa_mg_l is not None:
        lab.vfa_mmol_l = command.vfa_mg_l / ACID_MG_PER_MMOL
    if command.alkalinity_mg_l is not None:
        lab.alkalinity_mmol_l = command.alkalinity_mg_l / BUFFER_MG_PER_MMOL
    return lab


def _summary(command: Command, unit: Unit, zone: tzinfo) -> str:
    match command:
        case LabCommand():
            return f"lab result, {lab_values(command)}"
        case messages.WithdrawCommand():
            return "withdrawal of a lab result"
        case messages.ServiceCommand():
            name = SENSOR_NAMES.get(command.sensor, command.sensor)
            return f"{name} in service for {_span(command.for_s)}" if command.for_s else f"{name} back in use"
        case messages.AlarmCommand():
            known = (*unit.alarms.alarms, *unit.alarms.cleared) if unit.alarms else ()
            name = next((headline(alarm) for alarm in known if alarm.code == command.code), command.code)
            return f"{command.action} “{clip(name, 150)}”" + (
                f" for {_span(command.for_s)}" if command.for_s else ""
            )
        case ModeCommand():
            return f"{command.mode} mode{_feed(command, unit)}"
        case messages.TimetableCommand(entries=[]):
            return "an end to all changes of the timetable"
        case messages.TimetableCommand(entries=[entry]):
            return f"engine {f'at {entry.kw:g} kW' if entry.kw else 'stopped'} {_period(entry, zone)}"
        case messages.TimetableCommand(entries=changes):
            return f"{len(changes)} changes of the timetable"
        case messages.DeliveryCommand(amount_t=weight, amount_m3=volume):
            amount = f"{weight:g} t" if weight else f"{volume:g} m³" if volume else "no delivery"
            return f"{amount} of {command.stream} {_period(command, zone)}"
        case TargetCommand(power_kw=float(power_kw)):
            return f"target of {power_kw:g} kW"
        case TargetCommand(schedule=list(entries)):
            return f"schedule of {len(entries)} {'entry' if len(entries) == 1 else 'entries'}"
        case _:
            assert isinstance(command, TargetCommand)
            return f"target of {target(command.methane_nm3_d)}"


def _feed(command: ModeCommand, unit: Unit) -> str:
    if command.feed_t_d is not None:
        return f" at {command.feed_t_d:g} t/d"
    if command.feed_m3_d is not None:
        return f" at {command.feed_m3_d:g} m³/d"
    if command.dilution_per_d is None:
        return ""
    rate, volume_m3 = f"{command.dilution_per_d:.3g} /d", unit.status and unit.status.volume_m3
    return (
        f" at {round(command.dilution_per_d * volume_m3, 4):g} m³/d ({rate})" if volume_m3 else f" at {rate}"
    )


def _period(period: messages.Period, zone: tzinfo) -> str:
    start, until = period.start.astimezone(zone), period.until.astimezone(zone)
    day = f"{until:%a} {until.day} {until:%b} " * (until.date() != start.date())
    return f"from {start:%a} {start.day} {start:%b %H:%M} to {day}{until:%H:%M %Z}"


def _span(seconds: float) -> str:
    return f"{seconds / 3600:.3g} h" if seconds >= 3600 else f"{seconds / 60:.3g} min"
