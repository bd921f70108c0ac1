"""Commands, from their arrival to their answer and their line in the record."""

import json
import logging
import time

from edge.config.gas_side import Engine
from edge.config.service import Mqtt
from edge.service import saved_parts
from edge.service.alarm_life_cycle import AlarmBook
from edge.service.clock import steady
from edge.signals import SetMode
from edge.store.batch import Batch, LocalAnswer
from edge.store.outbox import Message
from edge.store.polls import encode_commands
from edge.telemetry import encoding
from edge.telemetry.command_gate import Gate, Incoming, Request, conversions, expired
from edge.telemetry.messages import Ack, AlarmCommand, ResendCommand

MAX_WAITING = 100
RECORDED_BYTES = 2000  # of a refused command

log = logging.getLogger(__name__)


class CommandQueue:
    """Expiry goes by the real clock, also in lockstep: it bounds the time a message spends on its way."""

    def __init__(self, mqtt: Mqtt, alarms: AlarmBook, engine: Engine | None = None) -> None:
        self.waiting: list[Request] = []  # for the core
        self.accepted = 0
        self._gate, self._alarms = Gate(mqtt, {}, engine), alarms
        self._flooded = False

    def remember(self, seen: dict[str, float]) -> None:
        """The ids of an earlier run."""
        self._gate.seen = seen | self._gate.seen

    def receive(self, incoming: Incoming, now: float, batch: Batch) -> ResendCommand | None:
        """Answer it at once, or let it wait for the next cycle. A request for records is handed back."""
        request = self._gate.screen(incoming, time.time(), steady())
        if request is None:
            if not self._flooded:
                log.warning("commands arrive far faster than is allowed; some get no answer")
            self._flooded = True
        elif request.refusal:
            self.answer(request, request.refusal, now, batch)
        elif isinstance(request.message, ResendCommand):
            return request.message
        elif isinstance(request.message, AlarmCommand):
            refusal, warning = self._alarms.obey(request.message, now)
            self._save_ids(batch)
            self.answer(request, refusal, now, batch, warning)
        elif len(self.waiting) >= MAX_WAITING:
            self.answer(request, "too many commands wait for the next cycle", now, batch)
        else:
            self._flooded = False
            self.waiting.append(request)
        return None

    def take(self, now: float, batch: Batch) -> list[Request]:
        """Those for this cycle. Each needs an `answer`."""
        if not self.waiting:
            return []
        waiting, self.waiting, real_now = self.waiting, [], time.time()
        self._save_ids(batch)
        for request in waiting:
            if request.expires <= real_now:
                self.answer(request, expired(real_now), now, batch)
        return [request for request in waiting if request.expires > real_now]

    def close(self, now: float, batch: Batch) -> None:
        """A local request stays in its file, for the next start."""
        for request in self.waiting:
            if request.incoming.local:
                self._gate.seen.pop(request.id or "", None)
        self.waiting = [request for request in self.waiting if not request.incoming.local]
        for request in self.take(now, batch):
            self.answer(request, "the service is stopping; send it again with a new id", now, batch)

    def answer(
        self, request: Request, refusal: str | None, now: float, batch: Batch, warning: str | None = None
    ) -> None:
        incoming, units = request.incoming, conversions(request.message, request.command)
        refusal, warning = (text + units * ("mmol" in text) if text else None for text in (refusal, warning))
        ack = Ack(
            id=request.id,
            command=incoming.name,
            time=encoding.moment(now),
            accepted=not refusal,
            reason=refusal,
            repeated=request.repeated,
            warning=None if refusal else warning,
            by=request.message.by if request.message else None,
            drawn_at=getattr(request.message, "drawn_at", None),
        )
        batch.messages.append(Message("ack", encoding.dump(ack)))
        text = (incoming.payload[:RECORDED_BYTES] if refusal else incoming.payload).decode(errors="replace")
        batch.commands.append(json.dumps(ack.model_dump(mode="json") | {"payload": text}).encode())
        if incoming.local:
            batch.local_answer = LocalAnswer(incoming.payload, ack.accepted)
        source = "from `digesterd mode`" if incoming.local else f"on cmd/{incoming.name}"
        if refusal:
            log.warning("command %s %s refused: %s", request.id or "without an id", source, refusal)
            return
        self.accepted += 1
        if isinstance(request.command, SetMode):
            batch.mode_command = encode_commands([request.command])
        log.info("command %s %s accepted: %.200s", request.id, source, " ".join(text.split()))
        if warning:
            log.warning("command %s may be a slip: %s", request.id, warning)

    def _save_ids(self, batch: Batch) -> None:
        batch.service[saved_parts.COMMANDS] = saved_parts.dump_seen(self._gate.seen)
