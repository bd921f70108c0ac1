"""One cycle: read, step, write. What it leaves to be recorded goes into a batch."""

import logging
import math

from edge.config import Config
from edge.core import Core, State
from edge.decision import Alarm, Decision
from edge.fieldbus import Fieldbus
from edge.service import resume
from edge.service.alarms import BoxAlarms, span
from edge.service.clock import EARLIEST, Stamp, Tick, between
from edge.service.desk import Desk
from edge.signals import Command, Readings, Target
from edge.store import polls
from edge.store.keeper import Batch
from edge.store.outbox import Message
from edge.telemetry import encoding

FAILURES_BEFORE_RESET = 3
MAX_HELD_POLLS = 5000

log = logging.getLogger(__name__)


class Cycle:
    def __init__(self, config: Config, core: Core, bus: Fieldbus, parts: dict[str, str], seq: int) -> None:
        self._config, self._core, self._bus = config, core, bus
        saved = resume.Saved.parse(parts)
        self.desk = Desk(config.mqtt, saved.seen)
        self.alarms = BoxAlarms()
        self.stamp: Stamp | None = None
        self.readings: Readings | None = None
        self.decision: Decision | None = None
        self.failure: str | None = None  # of the last cycle
        self._state: State | None = None
        self._seq, self._parts, self._saved_at = seq, saved.core, saved.stamp
        self._start: polls.Start = ""
        self._polls: list[polls.Poll] = []
        self._failures = 0

    @property
    def time_doubtful(self) -> bool:
        return "clock_jumped" in self.alarms or (self.stamp is not None and self.stamp.time < EARLIEST)

    def process_alarms(self) -> tuple[Alarm, ...]:
        return self._state.active_alarms if self._state else ()

    def schedule(self) -> tuple[Target, ...] | None:
        return self._core.schedule(self._state) if self._state else None

    def run(self, tick: Tick, batch: Batch) -> None:
        first, self.stamp = self._state is None, tick.stamp
        self.alarms.advance(tick.elapsed_s)
        if first:
            tick = self._resume(tick, batch)
            if self._start == "resumed" and self._saved_at == tick.stamp:
                return  # in lockstep: this cycle has been run, and the plant only waits for its echo
        if tick.jump_s:
            self.alarms.notice(
                "clock_jumped",
                f"The clock jumped {span(tick.jump_s)} {'ahead' if tick.jump_s > 0 else 'back'}. "
                "Control goes on, and the schedule follows the new time. If that is wrong, check NTP.",
                self._config.clock.settle_s,
            )
        now = tick.stamp.time
        requests = self.desk.take(now, batch)
        try:
            refusals = self._control(tick, [each.command for each in requests if each.command], batch)
        except Exception as error:
            self._fail(error, batch)
            refusals = ["the cycle failed; send it again with a new id"] * len(requests)
        else:
            self.failure, self._failures = None, 0
        for request, refusal in zip(requests, refusals, strict=True):
            self.desk.answer(request, refusal, now, batch)

    def finish(self, now: float, batch: Batch) -> None:
        for request in self.desk.take(now, batch):
            self.desk.answer(request, "the service is stopping; send it again with a new id", now, batch)
        if self._polls and not self.failure:
            self._save(batch)

    def _resume(self, tick: Tick, batch: Batch) -> Tick:
        gap = between(self._saved_at, tick.stamp) if self._saved_at else None
        lockstep = self._config.clock.source == "plant"
        reason = resume.distrust(
            gap.elapsed_s if gap else None, self._config.storage.max_state_age_d, lockstep
        )
        self._restore(reason, batch)
        if gap is None:
            return tick
        if self._start != "resumed":
            return gap._replace(elapsed_s=0.0)
        log.info(
            "resuming after a gap of %s", span(gap.elapsed_s) if gap.elapsed_s >= 0 else "unknown length"
        )
        return gap if gap.elapsed_s >= 0 else gap._replace(elapsed_s=self._config.clock.poll_s)

    def _restore(self, reason: str | None, batch: Batch) -> None:
        self._state, self._start, reason = resume.restore(self._core, self._parts, reason)
        if reason:
            batch.unusable_state = self._parts
            kept = "are kept" if self._start == "settings" else "come from the configuration"
            self.alarms.notice(
                "state_set_aside",
                f"The saved state was set aside ({reason.rstrip('.')}). The estimates start afresh; mode and "
                f"targets {kept}. A lab result will speed up the filter.",
            )

    def _control(self, tick: Tick, commands: list[Command], batch: Batch) -> list[str | None]:
        assert self._state is not None
        now = tick.stamp.time
        readings = Readings(now, tick.elapsed_s, self._bus.read(now))
        self._state, decision = self._core.step(self._state, readings, commands)
        if (setpoint := decision.setpoint_per_d) is not None:
            if not 0 <= setpoint < math.inf:
                raise ArithmeticError(f"the setpoint is {setpoint}")
            self._bus.write(setpoint)
        changed = self.decision is None or decision.mode != self.decision.mode
        self.readings, self.decision = readings, decision
        self._polls.append(polls.pack(readings, decision.quality, self._start, commands))
        self._start = ""
        estimate = decision.record and encoding.estimate(decision.record, self._seq + 1, self.time_doubtful)
        if estimate or commands or changed or len(self._polls) >= MAX_HELD_POLLS:
            self._save(batch)
        if estimate:
            self._seq = batch.seq = self._seq + 1
            batch.messages.append(Message("estimate", estimate))
        return decision.refusals

    def _save(self, batch: Batch) -> None:
        assert self.stamp is not None and self._state is not None
        self._parts = self._core.dump(self._state)
        batch.state = self._parts | {
            resume.CLOCK: resume.dump_stamp(self.stamp),
            resume.COMMANDS: self.desk.saved,
        }
        batch.polls += self._polls
        self._polls = []

    def _fail(self, error: Exception, batch: Batch) -> None:
        """A defect of ours. The heartbeat stops, so the PLC takes over if it lasts."""
        if self.failure is None:
            log.error("the cycle failed", exc_info=error)
        self.failure = f"{type(error).__name__}: {error}"
        self._failures += 1
        if self._failures == FAILURES_BEFORE_RESET:
            self._restore("the cycle kept failing with it", batch)
