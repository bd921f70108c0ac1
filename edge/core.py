"""One poll of the controller, without I/O. The service, replay and the in-process simulation all call it."""

import functools
import itertools
import math
import time
from collections.abc import Sequence

from edge import signals
from edge import state as stored
from edge.config import Config
from edge.control.commands import obey
from edge.control.diagnosis import findings, reason
from edge.control.planner import Planner
from edge.control.supervisor import FALLBACK_AFTER_S, within_limits
from edge.decision import Decision, Mode, Plan, Record
from edge.estimation.journal import with_labs
from edge.estimation.sampling import Window
from edge.estimation.screening import checks
from edge.signals import DAY_S, Command, Quality, Readings, Target
from edge.state import Memory, State, UnusableState

__all__ = ["Core", "State", "UnusableState"]

MAX_STEP_S = 8640.0
MAX_GAP_S = 366 * DAY_S
HAND_OVER_S = 60.0
SAME_FEED = 0.03  # a feed meter's noise, as a share
ADVICE_S = DAY_S / 2


class Core:
    """Holds what the configuration fixes. All that changes is in the `State`, which `step` updates in place."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.planner = Planner(config)
        sensors, poll_s = config.sensors, config.clock.poll_s
        self._step_s = poll_s * max(1, round(config.control.step_s / poll_s))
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
            memory.pump.poll(min(elapsed_s, MAX_STEP_S), memory.setpoint_per_d, feed)
        taken_over = self._take_or_hand_over(state, feed, quality, elapsed_s)
        if feed is None:
            feed = self._assumed_feed(memory)
        else:
            memory.measured_per_d = feed

        record = None
        if memory.started or values:
            memory.window.add(elapsed_s if memory.started else 0.0, feed, values)
            if not memory.started or memory.window.span_s >= self._step_s - config.clock.poll_s / 2:
                # A plant in lockstep, or a sparse history, may tick more slowly than the configured poll.
                step_s = self._step_s if taken_over else max(self._step_s, min(elapsed_s, MAX_STEP_S))
                record = self._control(state, now, step_s, feed, values, quality, may_move=not taken_over)
        mode = memory.supervisor.mode
        if mode is Mode.AUTO and memory.setpoint_per_d is None:
            mode = Mode.FALLBACK
        return state, Decision(mode, memory.setpoint_per_d, quality, state.active_alarms, refusals, record)

    def _assumed_feed(self, memory: Memory) -> float:
        if memory.setpoint_per_d is not None:
            return memory.setpoint_per_d
        if memory.measured_per_d is not None and not memory.pump.pulses:
            return within_limits(self.config, memory.measured_per_d)
        return self.config.control.usual_dilution_per_d

    def _take_or_hand_over(
        self, state: State, feed: float | None, quality: dict[str, Quality], elapsed_s: float
    ) -> bool:
        """Decide who feeds: this controller or the PLC. Returns whether control begins with this poll."""
        memory, supervisor = state.memory, state.memory.supervisor
        cut_off = Quality.FAILED in (quality.get(signals.FEED), quality.get(signals.GAS)) and feed is None
        memory.unreachable_s = (
            memory.unreachable_s + (0.0 if state.resumed else elapsed_s) if cut_off else 0.0
        )
        blind = cut_off and quality.get(signals.GAS) is Quality.FAILED
        if supervisor.requested == "advisory" or (
            blind and supervisor.mode in (Mode.AUTO, Mode.FALLBACK) and memory.unreachable_s >= HAND_OVER_S
        ):
            memory.setpoint_per_d, memory.pump.buckets, state.resumed = None, [], False
            return False
        if memory.setpoint_per_d is not None and not state.resumed:
            return False
        if supervisor.protecting:
            memory.setpoint_per_d = self.config.limits.dilution_min_per_d
        elif feed is None or memory.pump.pulses:
            # Give a silent feed meter time to tell where the pump stands.
            waiting = cut_off and (
                memory.unreachable_s < FALLBACK_AFTER_S or (blind and supervisor.requested == "auto")
            )
            memory.setpoint_per_d = None if waiting else self._assumed_feed(memory)
        elif memory.setpoint_per_d is None or not any(
            known is not None
            and abs(feed - known) <= SAME_FEED * known
            and self._pump_explains(memory, known)
            for known in (memory.setpoint_per_d, memory.measured_per_d)
        ):
            memory.setpoint_per_d = within_limits(self.config, feed)
        state.resumed = False
        return True

    def _pump_explains(self, memory: Memory, known: float) -> bool:
        return known == memory.setpoint_per_d or "pump_mismatch" in memory.alarms.since

    def _control(
        self,
        state: State,
        now: float,
        step_s: float,
        feed: float,
        polled: dict[str, float],
        quality: dict[str, Quality],
        may_move: bool,
    ) -> Record:
        began = time.perf_counter()
        config, memory, estimators = self.config, state.memory, state.estimators
        supervisor, usual = memory.supervisor, config.control.usual_dilution_per_d
        sample, memory.window = memory.window.sample(feed, self._noise), Window()
        span_s, values = sample.span_d * DAY_S, sample.values
        no_gas = memory.screen.step(
            span_s,
            sample.dilution_per_d,
            values.get(signals.GAS),
            usual,
            self.planner.usual_gas_nm3_d / usual,
        )
        if signals.GAS in values:
            if memory.screen.gas_dead:
                del values[signals.GAS]
            if signals.GAS in polled:
                quality[signals.GAS] = Quality.IMPLAUSIBLE if memory.screen.gas_dead else Quality.GOOD
        causes = memory.protection.update(config, sample)

        faults = set(causes)
        try:
            estimators.journal.step(memory.clock_s, sample)
        except ArithmeticError:
            faults.add("estimator_reset")
        labs = [(lab, estimators.journal.file(drawn_s, lab)) for drawn_s, lab in memory.labs]
        memory.labs.clear()
        estimates, outcomes = estimators.driver.estimates(), dict(getattr(estimators.driver, "outcomes", {}))

        targets = state.targets
        if abs(now - memory.time - span_s) < self._stale_s or not memory.started:
            targets.hold(now)
        if not targets.chosen and (targets.held is None or supervisor.requested != "auto"):
            targets.held = estimates["methane_nm3_d"].value
        present = memory.setpoint_per_d
        if present is None:
            present = within_limits(config, memory.screen.feed_per_d)
        belief, along = estimators.driver.belief(), functools.partial(targets.along, now)
        advice = self.planner.advise(belief, present, step_s, along, memory.guess)
        plan = advice.plan
        memory.guess = plan.dilution_per_d if plan else None
        estimates["capacity_nm3_d"] = advice.capacity_nm3_d
        if plan is None:
            faults.add("solver_failed")

        sighted = plan is not None and signals.GAS in values and "estimator_reset" not in faults
        supervisor.observe(span_s, bool(causes) and config.protect.enabled, sighted)
        steering = supervisor.mode is Mode.AUTO and sighted
        memory.feed_test.update(config, span_s, present, advice.limit, belief.vfa_log_sd, steering)
        testing = memory.feed_test.ceiling_per_d is not None
        if memory.setpoint_per_d is None:
            dilution = config.limits.dilution_min_per_d if supervisor.protecting else _advised(plan, present)
        else:
            believed = (
                outcomes.get(signals.GAS, "used") == "used" and polled.get(signals.GAS, math.inf) > no_gas
            )
            planned = min(plan.dilution_per_d[0], memory.feed_test.ceiling_per_d or math.inf) if plan else None
            allowance_s = min(span_s, step_s) if may_move else 0.0
            dilution = supervisor.next_feed(config, present, planned, sighted and believed, allowance_s)
            memory.setpoint_per_d = dilution
        step_ms = (time.perf_counter() - began) * 1000

        record = Record(
            *(now, supervisor.mode, targets.at(now), advice.safe_target_nm3_d, advice.limit, dilution),
            *(config.limits.vfa_mmol_l, "", step_ms, values, estimates, outcomes, labs, plan),
            estimators.step_companions(with_labs(sample, [lab for lab, _ in labs])),
        )
        record.reason = reason(record, causes if supervisor.protecting else [], testing)
        if estimators.companion_failed:
            faults.add("companion_failed")
        lost = {name: quality[name] for name in memory.screen.fitted if name not in values}
        tripping, lingering = findings(record, lost, memory.pump.mismatch(usual))
        memory.alarms.update(now, span_s, tripping | faults, lingering)
        state.active_alarms, memory.started, memory.time = memory.alarms.active(), True, now
        return record


def _advised(plan: Plan | None, present: float) -> float:
    """The plan's mean over the next hours. Its first move is one step of a ramp, which tells an operator little."""
    if plan is None:
        return present
    ends = [min(ahead_s, ADVICE_S) for ahead_s in plan.ahead_s]
    lengths = [end - start for start, end in itertools.pairwise([0.0, *ends])]
    return sum(length * feed for length, feed in zip(lengths, plan.dilution_per_d, strict=True)) / ends[-1]
