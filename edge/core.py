"""One poll of the controller, without I/O. The service, replay and the in-process simulation all call it."""

import functools
import itertools
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from edge import signals
from edge import state as stored
from edge.config import Config
from edge.config.base import MAX_STEP_S
from edge.control.commands import obey
from edge.control.diagnosis import findings, reason
from edge.control.feed_test import worth_testing
from edge.control.handover import assumed_feed, take_or_hand_over
from edge.control.planner import Advice, Planner
from edge.control.supervisor import within_limits
from edge.decision import Decision, Mode, Plan, Record
from edge.estimation.journal import with_labs
from edge.estimation.protocol import Belief, Sample
from edge.estimation.sampling import Window
from edge.estimation.screening import checks
from edge.signals import DAY_S, Command, Quality, Readings, Target
from edge.state import Memory, State, UnusableState

__all__ = ["Core", "State", "UnusableState"]

MAX_GAP_S = 366 * DAY_S
ADVICE_S = DAY_S / 2


class _Poll(NamedTuple):
    time: float
    step_s: float  # the length of the coming control step
    feed_per_d: float
    values: dict[str, float]
    quality: dict[str, Quality]
    taken_over: bool


class Core:
    """Holds what the configuration fixes. All that changes is in the `State`, updated in place."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.planner = Planner(config)
        sensors, poll_s = config.sensors, config.clock.poll_s
        self._step_s = config.step_s
        self._stale_s = max(3 * poll_s, 300.0)
        self._checks = checks(config, self.planner.usual_gas_nm3_d)
        self._noise = {
            signals.GAS: sensors.gas_sd_nm3_d,
            signals.SHARE: sensors.methane_sd_percent,
            signals.PH: sensors.ph_sd,
            signals.TEMPERATURE: 0.2,
        }
        self._header = stored.header(config)

    def start(self) -> State:
        return stored.fresh(self.config)

    def dump(self, state: State) -> dict[str, str]:
        """Named JSON texts, most of which stay the same from one step to the next."""
        return stored.dump(state, self._header)

    def restore(self, parts: dict[str, str], estimates: bool = True) -> tuple[State, list[str]]:
        """The state, and notes for the log. Without `estimates`, only mode, targets and setpoint are kept."""
        return stored.restore(self.config, parts, estimates)

    def schedule(self, state: State) -> tuple[Target, ...]:
        """The entries still ahead."""
        return tuple(state.targets.ahead_of(state.memory.time))

    def step(
        self, state: State, readings: Readings, commands: Sequence[Command] = ()
    ) -> tuple[State, Decision]:
        config, memory = self.config, state.memory
        elapsed_s = min(readings.elapsed_s, MAX_GAP_S) if readings.elapsed_s > 0 else 0.0
        now = readings.time if math.isfinite(readings.time) else memory.time
        memory.clock_s += elapsed_s
        refusals = [obey(config, state, now, command) for command in commands]
        values, quality = memory.screen.poll(readings, elapsed_s, self._checks, self._stale_s)

        feed = max(values[signals.FEED], 0.0) / config.unit.volume_m3 if signals.FEED in values else None
        if feed is not None and memory.setpoint_per_d is not None and not state.resumed:
            cycle_d = memory.smoother.cycles.length_d
            memory.pump.poll(min(elapsed_s, MAX_STEP_S), memory.setpoint_per_d, feed, cycle_d)
        taken_over = take_or_hand_over(config, state, feed, quality, elapsed_s)
        if feed is None:
            feed = assumed_feed(config, memory)
        else:
            memory.measured_per_d = feed

        record = None
        if memory.started or values:
            memory.window.add(elapsed_s if memory.started else 0.0, feed, values)
            if not memory.started or memory.window.span_s >= self._step_s - config.clock.poll_s / 2:
                # A plant in lockstep, or a sparse history, may tick more slowly than the configured poll.
                step_s = self._step_s if taken_over else max(self._step_s, min(elapsed_s, MAX_STEP_S))
                record = self._control(state, _Poll(now, step_s, feed, values, quality, taken_over))
        mode = memory.supervisor.mode
        if mode is Mode.AUTO and memory.setpoint_per_d is None:
            mode = Mode.FALLBACK
        return state, Decision(mode, memory.setpoint_per_d, quality, state.active_alarms, refusals, record)

    def _control(self, state: State, poll: _Poll) -> Record:
        """Estimate, plan and supervise, at the poll that ends a control step."""
        began = time.perf_counter()
        config, memory, estimators = self.config, state.memory, state.estimators
        sample = self._close_window(memory, poll)
        span_s, causes = sample.span_d * DAY_S, memory.protection.update(config, sample)
        faults = set(causes)

        seen = sample
        if config.control.design == "guarded":
            seen = memory.smoother.step(sample, memory.setpoint_per_d)
        try:
            estimators.journal.step(memory.clock_s, seen)
        except ArithmeticError:
            faults.add("estimator_reset")
        labs = [(lab, estimators.journal.file(drawn_s, lab)) for drawn_s, lab in memory.labs]
        memory.labs.clear()
        estimates, belief = estimators.driver.estimates(), estimators.driver.belief()
        outcomes = dict(getattr(estimators.driver, "outcomes", {}))

        memory.buffer.update(belief.alkalinity, labs, sample.span_d * config.control.usual_dilution_per_d)
        memory.buffer.widen(estimates)
        belief = memory.buffer.doubted(belief)
        advice = self._plan(state, poll, span_s, belief, estimates["methane_nm3_d"].value)
        estimates["capacity_nm3_d"] = advice.capacity_nm3_d
        if advice.plan is None:
            faults.add("solver_failed")

        sighted = advice.plan is not None and signals.GAS in seen.values and "estimator_reset" not in faults
        memory.supervisor.observe(span_s, bool(causes) and config.protect.enabled, sighted)
        believed = sighted and outcomes.get(signals.GAS, "used") == "used"
        dilution = self._feed(memory, poll, span_s, advice, belief, sighted, believed)

        record = Record(
            time=poll.time,
            mode=memory.supervisor.mode,
            target_nm3_d=state.targets.at(poll.time),
            safe_target_nm3_d=advice.safe_target_nm3_d,
            limit=advice.limit,
            dilution_per_d=dilution,
            vfa_limit_mmol_l=config.limits.vfa_mmol_l,
            reason="",
            step_ms=(time.perf_counter() - began) * 1000,
            measured=sample.values,
            estimates=estimates,
            outcomes=outcomes,
            labs=labs,
            plan=advice.plan,
            companions=estimators.step_companions(with_labs(sample, [lab for lab, _ in labs])),
        )
        testing = memory.feed_test.ceiling_per_d is not None
        record.reason = reason(
            record, causes if memory.supervisor.protecting else [], testing, config.unit.volume_m3
        )
        if estimators.companion_failed:
            faults.add("companion_failed")
        self._raise_alarms(state, record, span_s, faults)
        memory.started, memory.time = True, poll.time
        return record

    def _raise_alarms(self, state: State, record: Record, span_s: float, faults: set[str]) -> None:
        memory, usual_per_d = state.memory, self.config.control.usual_dilution_per_d
        lost = [name for name in memory.screen.fitted if name not in record.measured]
        cycle_d = memory.smoother.cycles.length_d
        pump_error = memory.pump.mismatch(usual_per_d, cycle_d)
        tripping, lingering = findings(record, lost, pump_error, memory.buffer.fall, cycle_d * usual_per_d)
        memory.alarms.update(record.time, span_s, tripping | faults, lingering)
        state.active_alarms = memory.alarms.active()

    def _close_window(self, memory: Memory, poll: _Poll) -> Sample:
        sample, memory.window = memory.window.sample(poll.feed_per_d, self._noise), Window()
        memory.screen.step(sample, self.config.control.usual_dilution_per_d, self.planner.usual_gas_nm3_d)
        if memory.screen.gas_dead:
            sample.values.pop(signals.GAS, None)
        if signals.GAS in poll.values:
            poll.quality[signals.GAS] = Quality.IMPLAUSIBLE if memory.screen.gas_dead else Quality.GOOD
        return sample

    def _plan(self, state: State, poll: _Poll, span_s: float, belief: Belief, methane_nm3_d: float) -> Advice:
        memory, targets = state.memory, state.targets
        if not memory.started or abs(poll.time - memory.time - span_s) < self._stale_s:  # the clock is steady
            targets.hold(poll.time)
        if not targets.chosen and (targets.held is None or memory.supervisor.requested != "auto"):
            targets.held = methane_nm3_d
        along = functools.partial(targets.along, poll.time)
        present, cycle_d = self._present(memory), memory.smoother.cycles.length_d
        advice = self.planner.advise(belief, present, poll.step_s, along, memory.guess, cycle_d)
        memory.guess = advice.plan.dilution_per_d if advice.plan else None
        return advice

    def _present(self, memory: Memory) -> float:
        if memory.setpoint_per_d is None:
            return within_limits(self.config, memory.screen.feed_per_d)
        return memory.setpoint_per_d

    def _feed(
        self,
        memory: Memory,
        poll: _Poll,
        span_s: float,
        advice: Advice,
        belief: Belief,
        sighted: bool,
        believed: bool,
    ) -> float:
        """Move the setpoint and return it; or, while the PLC feeds, return the advice."""
        config, supervisor, test = self.config, memory.supervisor, memory.feed_test
        present = self._present(memory)
        worth_it = worth_testing(advice.limit, belief.vfa_log_sd)
        test.update(config, span_s, present, sighted and supervisor.mode is Mode.AUTO, worth_it)
        if memory.setpoint_per_d is None:
            return (
                config.limits.dilution_min_per_d if supervisor.protecting else _advised(advice.plan, present)
            )
        planned = min(advice.plan.dilution_per_d[0], test.ceiling_per_d or math.inf) if advice.plan else None
        # A meter that died within this step still leaves a fair mean, so the last reading counts too.
        may_raise = believed and poll.values.get(signals.GAS, math.inf) > memory.screen.dead_gas_nm3_d
        allowance_s = 0.0 if poll.taken_over else min(span_s, poll.step_s)
        memory.setpoint_per_d = supervisor.next_feed(config, present, planned, may_raise, allowance_s)
        return memory.setpoint_per_d


def _advised(plan: Plan | None, present: float) -> float:
    """The plan's mean over the next hours. Its first move is one step of a ramp, and tells little."""
    if plan is None:
        return present
    ends = [min(ahead_s, ADVICE_S) for ahead_s in plan.ahead_s]
    lengths = [end - start for start, end in itertools.pairwise([0.0, *ends])]
    return sum(length * feed for length, feed in zip(lengths, plan.dilution_per_d, strict=True)) / ends[-1]
