"""One cycle: read, step, write. What it leaves to be recorded goes into a batch."""

import contextlib
import itertools
import logging
import math
import time

from edge.config import Config
from edge.core import Core
from edge.decision import Decision, Orders, Record
from edge.fieldbus import Fieldbus
from edge.service import saved_parts
from edge.service.alarm_life_cycle import AlarmBook
from edge.service.clock import EARLIEST, Stamp, Tick, between
from edge.service.command_queue import CommandQueue
from edge.service.notices import Notices
from edge.service.resume import Resumer, set_aside_notice
from edge.service.waiting_polls import WaitingPoll, WaitingPolls
from edge.signals import Command, Readings, Target
from edge.store import polls
from edge.store.batch import Batch
from edge.store.outbox import Message
from edge.store.writer import Loaded
from edge.telemetry import encoding

FAILURES_BEFORE_RESET = 3
MAX_HELD_POLLS = 5000

Answer = tuple[str | None, str | None]  # to a command: a refusal and a warning

log = logging.getLogger(__name__)


class Cycle:
    def __init__(self, config: Config, core: Core, bus: Fieldbus, loaded: Loaded) -> None:
        self._config, self._core, self._bus = config, core, bus
        self.alarms, self.notices = AlarmBook(), Notices()
        self.commands = CommandQueue(config.mqtt, self.alarms, config.engine)
        self.stamp: Stamp | None = None
        self.age_s: float | None = None  # steady time since the first poll
        self.readings: Readings | None = None
        self.decision: Decision | None = None
        self.failure: str | None = None  # of the last cycle
        self._resumer = Resumer(config, core, loaded, self.alarms, self.notices)
        self._seq = self._failures = 0
        self._take_in(loaded)
        self._polls: list[polls.Poll] = []
        # While the stored state is unread, the core runs on a stand-in, which is not saved.
        self._waiting = WaitingPolls() if loaded.unread else None
        self._unsaved_commands: list[Command] = []  # accepted before the restart, but not in the state
        with contextlib.suppress(ValueError):
            self._unsaved_commands = polls.decode_commands(loaded.spare.mode_command)

    @property
    def now(self) -> float:
        if self.stamp:
            return self.stamp.time
        saved_at = self._resumer.saved_at
        return saved_at.time if saved_at and self._config.clock.source == "plant" else time.time()

    @property
    def time_doubtful(self) -> bool:
        return "clock_jumped" in self.notices or (self.stamp is not None and self.stamp.time < EARLIEST)

    def schedule(self) -> tuple[Target, ...] | None:
        return self._core.schedule(state) if (state := self._resumer.state) else None

    def orders(self) -> Orders | None:
        return self._core.orders(state, self.now) if (state := self._resumer.state) else None

    def run(self, tick: Tick, batch: Batch) -> None:
        self.stamp, now = tick.stamp, tick.stamp.time
        tick = self._resumer.advance(tick, batch)
        if self._resumer.start == "resumed" and self._resumer.saved_at == tick.stamp:
            return  # in lockstep: this cycle has been run, and the plant only waits for its echo
        self.age_s = 0.0 if self.age_s is None else self.age_s + tick.elapsed_s
        self.notices.expire(now)
        requests = self.commands.take(now, batch)
        try:
            answers = self._control(tick, [each.command for each in requests if each.command], batch)
        except Exception as error:
            self._fail(error, batch)
            answers = [("the cycle failed; send it again with a new id", None)] * len(requests)
        else:
            self.failure, self._failures = None, 0
        for request, (refusal, warning) in zip(requests, answers, strict=True):
            self.commands.answer(request, refusal, now, batch, warning)

    def take_late_state(self, loaded: Loaded, batch: Batch) -> None:
        """The database can be read at last. Go on from it, unless the stand-in has set the feed meanwhile."""
        self._take_in(loaded)
        if self._waiting is not None and loaded.core:
            self._catch_up(loaded, self._waiting, batch)
            return
        self._adopt_stand_in()
        if loaded.core:
            notice = set_aside_notice(
                "it could only be read after a mode had been chosen", "are as chosen since"
            )
            self.notices.add("state_set_aside", notice, self.now)

    def finish(self, batch: Batch) -> None:
        self.commands.close(self.now, batch)
        if self._polls and not self.failure:
            self._save(batch)

    def _control(self, tick: Tick, commands: list[Command], batch: Batch) -> list[Answer]:
        now, earlier = tick.stamp.time, len(self._unsaved_commands)
        values = self._bus.read(now)
        readings = Readings(now, tick.elapsed_s, values, self._bus.writable)
        commands = self._unsaved_commands + commands
        decision = self._step(readings, commands)
        if (setpoint := decision.setpoint_per_d) is not None:
            for each in (setpoint, *decision.streams_per_d.values()):
                if not 0 <= each < math.inf:
                    raise ArithmeticError(f"the setpoint is {each}")
            self._bus.write(setpoint, decision.streams_per_d)
        changed = self.decision is None or decision.mode != self.decision.mode
        self.readings, self.decision, self._unsaved_commands = readings, decision, []
        if self._waiting is not None:
            self._waiting.add(WaitingPoll(tick.stamp, readings, commands))
            if setpoint is not None:
                self._adopt_stand_in()
        estimate = decision.record and self._estimate(decision.record, decision.streams_per_d)
        if estimate or commands or changed or self._resumer.save_due or len(self._polls) >= MAX_HELD_POLLS:
            self._save(batch)
        if estimate:
            self._seq = batch.seq = self._seq + 1
            batch.messages.append(Message("estimate", estimate, seq=self._seq))
        return list(itertools.zip_longest(decision.refusals, decision.warnings))[earlier:]

    def _estimate(self, record: Record, streams_per_d: dict[str, float]) -> bytes:
        farm = None
        if self._config.controlled:
            from edge.telemetry.farm import estimate_fields  # other plants are spared its memory

            farm = estimate_fields(record, streams_per_d)
        return encoding.estimate(record, self._seq + 1, self.time_doubtful, farm)

    def _step(self, readings: Readings, commands: list[Command]) -> Decision:
        resumer = self._resumer
        assert resumer.state is not None
        resumer.state, decision = self._core.step(resumer.state, readings, commands)
        if self._waiting is None:
            self._polls.append(polls.pack(readings, decision.quality, resumer.start, commands))
        resumer.start = ""
        return decision

    def _save(self, batch: Batch) -> None:
        if self._waiting is None and self.stamp:
            self._resumer.save(self.stamp, batch)
            batch.polls += self._polls
            self._polls = []

    def _fail(self, error: Exception, batch: Batch) -> None:
        """A defect of ours. The heartbeat stops, so the PLC takes over if it lasts."""
        if self.failure is None:
            log.error("the cycle failed", exc_info=error)
        self.failure = f"{type(error).__name__}: {error}"
        self._failures += 1
        if self._failures == FAILURES_BEFORE_RESET:
            self._resumer.restore("the cycle kept failing with it", self.now, batch)

    def _take_in(self, loaded: Loaded) -> None:
        self._seq = max(self._seq, loaded.spare.seq)
        self.alarms.event_seq = max(self.alarms.event_seq, loaded.spare.event_seq)
        self.commands.remember(saved_parts.Saved.parse(loaded.service).seen)
        saved_parts.load_alarms(loaded.service, self.alarms, self.notices)

    def _catch_up(self, loaded: Loaded, waiting: WaitingPolls, batch: Batch) -> None:
        """The stored state sees the readings and commands that it has missed. Nothing was written in them."""
        self._resumer = Resumer(self._config, self._core, loaded, self.alarms, self.notices)
        self._waiting, batch.follows_late_state = None, True
        before = None
        for stamp, readings, commands in waiting:
            tick = self._resumer.advance(between(before or stamp, stamp), batch)
            self.decision = self._step(readings._replace(elapsed_s=tick.elapsed_s, writable=False), commands)
            before = stamp
        if waiting:
            self._save(batch)
        self.notices.add(
            "state_read_late",
            "The saved state could not be read at the start, so the PLC fed alone until it could. Control "
            "goes on from it. Check the card, and which program had the database open.",
            self.now,
        )

    def _adopt_stand_in(self) -> None:
        """From here on it is the state, and its polls are history."""
        for index, (_, readings, commands) in enumerate(self._waiting or ()):
            self._polls.append(polls.pack(readings, {}, "" if index else "unknown", commands))
        self._waiting, self._resumer.save_due = None, True
