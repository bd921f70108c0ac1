"""Commands from the page: checked, given an id and an expiry, and matched with their answers."""

import secrets
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from pydantic import ValidationError

from edge.config.base import MAX_STEP_S
from edge.monitor.events import Event, lab_values, target
from edge.monitor.fleet import Fleet
from edge.monitor.parsing import clip, first_problem
from edge.monitor.unit import Unit
from edge.telemetry.messages import COMMANDS, Ack, Command, LabCommand, ModeCommand, TargetCommand

LIFETIME_S = 120
REMEMBERED = 1000


class NotSent(Exception):
    """The message tells the operator why."""


@dataclass(slots=True)
class Sent:
    unit_id: str
    summary: str
    expires: float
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

    def prepare(self, unit: Unit, kind: str, fields: dict[str, Any], sender: str, now: float) -> Command:
        if obstacle := self.obstacle(unit):
            raise NotSent(obstacle)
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
        sent = self._sent[command.id] = Sent(unit.id, _summary(command, unit), expires)
        if len(self._sent) > REMEMBERED:
            del self._sent[next(iter(self._sent))]
        self._fleet.log(unit, Event(unit.time(now), "info", f"Sent from {sender}: {sent.summary}"))
        return command

    def answer(self, unit_id: str, ack: Ack) -> None:
        if ack.repeated:
            return  # a second delivery is refused at once, even before the first has its own answer
        ack = ack.model_copy(update={"reason": clip(ack.reason or "no reason was given")})
        summary = f"a {ack.command} command from elsewhere"
        sent = self._sent.get(ack.id or "")
        if sent and sent.unit_id == unit_id:
            if sent.ack:
                return
            sent.ack, summary = ack, sent.summary
        elif ack.accepted and ack.command == "lab":
            return  # the next estimate tells of it, with its values
        unit, time = self._fleet.units[unit_id], ack.time.timestamp()
        if ack.accepted:
            self._fleet.log(unit, Event(time, "info", f"Accepted: {summary}"))
        else:
            self._fleet.log(unit, Event(time, "warning", f"Refused: {summary} ({ack.reason})"))

    def outcome(self, command_id: str, now: float) -> dict[str, Any] | None:
        if (sent := self._sent.get(command_id)) is None:
            return None
        if sent.ack is None:
            state = "waiting" if now < sent.expires else "unanswered"
        else:
            state = "accepted" if sent.ack.accepted else "refused"
        reason = sent.ack.reason if sent.ack and state == "refused" else None
        return {"id": command_id, "summary": sent.summary, "state": state, "reason": reason}


def _summary(command: Command, unit: Unit) -> str:
    if isinstance(command, LabCommand):
        return f"lab result, {lab_values(command)}"
    if isinstance(command, ModeCommand):
        if command.dilution_per_d is None:
            return f"{command.mode} mode"
        rate, volume_m3 = f"{command.dilution_per_d:.3g} /d", unit.status and unit.status.volume_m3
        feed = f"{round(command.dilution_per_d * volume_m3, 4):g} m³/d ({rate})" if volume_m3 else rate
        return f"{command.mode} mode at {feed}"
    assert isinstance(command, TargetCommand)
    if command.schedule is None:
        return f"target of {target(command.methane_nm3_d)}"
    count = len(command.schedule)
    return f"schedule of {count} {'entry' if count == 1 else 'entries'}"
