"""Commands, from their arrival to their answer and their line in the record."""

import json
import logging
import time

from edge.config.service import Mqtt
from edge.service.clock import steady
from edge.service.resume import dump_seen
from edge.store.keeper import Batch
from edge.store.outbox import Message
from edge.telemetry import encoding
from edge.telemetry.commands import Gate, Incoming, Request, expired
from edge.telemetry.messages import Ack

MAX_WAITING = 100
RECORDED_BYTES = 2000  # of a refused command

log = logging.getLogger(__name__)


class Desk:
    """Expiry goes by the real clock, also in lockstep: it bounds the time a message spends on its way."""

    def __init__(self, mqtt: Mqtt, seen: dict[str, float]) -> None:
        self.waiting: list[Request] = []
        self.saved = dump_seen(seen)
        self._gate = Gate(mqtt, seen)
        self._flooded = False

    def receive(self, incoming: Incoming, now: float, batch: Batch) -> None:
        """Refuse it at once, or let it wait for the next cycle."""
        request = self._gate.screen(incoming, time.time(), steady())
        if request is None:
            if not self._flooded:
                log.warning("commands arrive far over mqtt.commands_per_minute; some get no answer")
            self._flooded = True
        elif request.refusal:
            self.answer(request, request.refusal, now, batch)
        elif len(self.waiting) >= MAX_WAITING:
            self.answer(request, "too many commands wait for the next cycle", now, batch)
        else:
            self._flooded = False
            self.waiting.append(request)

    def take(self, now: float, batch: Batch) -> list[Request]:
        """Those for this cycle. Each needs an `answer`."""
        if not self.waiting:
            return []
        waiting, self.waiting, real_now = self.waiting, [], time.time()
        self.saved = dump_seen(self._gate.seen)
        for request in waiting:
            if request.expires <= real_now:
                self.answer(request, expired(real_now), now, batch)
        return [request for request in waiting if request.expires > real_now]

    def answer(self, request: Request, refusal: str | None, now: float, batch: Batch) -> None:
        name, payload, _ = request.incoming
        ack = Ack(
            id=request.id,
            command=name,
            time=encoding.moment(now),
            accepted=not refusal,
            reason=refusal,
            repeated=request.repeated,
        )
        batch.messages.append(Message("ack", encoding.dump(ack)))
        text = (payload[:RECORDED_BYTES] if refusal else payload).decode(errors="replace")
        batch.commands.append(json.dumps(ack.model_dump(mode="json") | {"payload": text}).encode())
        if refusal:
            log.warning("command %s on cmd/%s refused: %s", request.id or "without an id", name, refusal)
        else:
            log.info("command %s on cmd/%s accepted: %.200s", request.id, name, " ".join(text.split()))
