"""One poll of the controller, without I/O. The service, replay and the in-process simulation all call it.

docs/architecture.md describes the stages. Each keeps its own state, and sees only what is passed to it here.
"""

import math
import time
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from edge import state as stored
from edge.alarms import findings
from edge.alarms.sentence import sentence
from edge.config import Config
from edge.config.base import MAX_STEP_S
from edge.control.commands import Addressees, Answer, obey
from edge.control.planner import Advice, Planner
from edge.control.planning import Proposal, Situation
from edge.decision import Band, Decision, Mode, Orders, Record
from edge.estimation.estimator import Estimate
from edge.estimation.protocol import Sample
from edge.guards import ACIDS, HELD, REDUCED, SAGGING, Watch
from edge.ledger import Feed
from edge.ledger.stream import streams
from edge.sensing import SensingSetup
from edge.sensing.poll import Poll
from edge.signals import DAY_S, FEED, GAS, Command, Readings, Target
from edge.state import State, UnusableState

__all__ = ["Core", "State", "UnusableState"]


NONE: Mapping[str, float] = MappingProxyType({})


class Step(NamedTuple):
    """What the stages have made of one control step."""

    began: float
    sample: Sample
    lost: list[str]  # sensors
    watched_s: float
    feed: Feed
    estimate: Estimate
    proposal: Proposal


class Core:
    """Holds what the configuration fixes. All that changes is in the `State`, updated in place."""

    def __init__(self, config: Config, plans: bool = True) -> None:
        """Without `plans` it only estimates, which is faster. It then proposes no feed."""
        self.config, self._plans = config, plans
        self.planner = Planner(config)
        self._sensing = SensingSetup(config, self.planner.usual_gas_nm3_d)
        self._streams = streams(config)
        self._header = stored.header(config)

    def step(
        self, state: State, readings: Readings, commands: Sequence[Command] = ()
    ) -> tuple[State, Decision]:
        config, memory, farm = self.config, state.memory, state.farm
        sensing, ledger, guards, supervisor = memory.sensing, memory.ledger, memory.guards, memory.supervisor

        # At each poll: what to believe, what was fed and burned, what people have said, and who feeds.
        poll = sensing.poll(self._sensing, readings, state.resumed, ledger.digesting_per_d)
        ledger.poll(self._streams, poll, supervisor.followed_per_d, farm.setpoints if farm else NONE)
        feed = ledger.feed(self._streams)
        if farm:
            farm.poll(poll)
        answers = [self._obey(state, feed, command) for command in commands]
        supervisor.hand_over(config, poll, feed, guards.ceiling(config))

        # At each control step: guard, estimate, plan, and move the setpoint.
        step = self._control(state, poll, feed) if sensing.step_due(self._sensing) else None
        if farm and farm.rationing:
            farm.rationing.deal(
                poll.time, supervisor, guards.ceiling(config), step.feed if step else feed, bool(step)
            )
        record = self._explain(state, poll, step) if step else None
        state.resumed = False
        return state, self._decision(state, poll, answers, record)

    def start(self, mode_known: bool = True) -> State:
        """Without `mode_known` it writes nothing until a person chooses a mode."""
        state = stored.fresh(self.config, self.planner, mode_known)
        if state.farm and not self._plans:
            state.farm.rationing = None
        return state

    def dump(self, state: State) -> dict[str, str]:
        """Named JSON texts, most of which stay the same from one step to the next."""
        return stored.dump(state, self._header)

    def restore(self, parts: dict[str, str], estimates: bool = True) -> tuple[State, list[str]]:
        """The state, and notes for the log.

        Without `estimates`, all that rests on the model starts afresh.
        """
        return stored.restore(self.config, self.planner, parts, estimates)

    def schedule(self, state: State) -> tuple[Target, ...]:
        """The entries still ahead."""
        return tuple(state.targets.ahead_of(state.memory.time))

    def orders(self, state: State, now: float) -> Orders:
        """What people have asked for, and is in force."""
        supervisor, sensing = state.memory.supervisor, state.memory.sensing
        left = {
            name: until - sensing.clock_s
            for name, until in sensing.in_service.items()
            if until > sensing.clock_s
        }
        bookings = state.farm and state.farm.bookings
        booked = bookings.ahead(now) if bookings else ()
        return Orders(supervisor.requested, supervisor.manual_per_d, state.targets.asked(now), left, *booked)

    def _obey(self, state: State, feed: Feed, command: Command) -> Answer:
        memory, limits = state.memory, self.config.limits
        reach = (
            self.planner.usual_methane_nm3_d
            * limits.dilution_max_per_d
            / self.config.control.usual_dilution_per_d
        )
        stages = memory.sensing, state.estimators, memory.guards, state.targets, memory.supervisor
        bookings = state.farm.bookings if state.farm else None
        return obey(
            self.config, Addressees(*stages, memory.supervisor.borne_per_d(feed), reach, bookings), command
        )

    def _control(self, state: State, poll: Poll, feed: Feed) -> Step:
        began, memory = time.perf_counter(), state.memory
        raw, watched_s = self._sample(state, poll, feed)
        sample = memory.sensing.believed(raw)
        lost = memory.sensing.lost(sample)
        if state.farm:
            feed, sample = memory.ledger.feed(self._streams), state.farm.complete(poll.time, sample)
            raw = sample if GAS in sample.values else raw
        borne, manual = memory.supervisor.borne_per_d(feed), memory.supervisor.requested == "manual"
        asked = memory.supervisor.followed_per_d
        least = asked is not None and asked <= self.config.limits.dilution_min_per_d
        now = Watch(poll.clock_s, watched_s, borne, feed.cycle_s, sample is not raw, manual, least)
        memory.guards.step(self.config, raw, now)
        estimate = state.estimators.step(poll.clock_s, sample, memory.guards.sag.ph.fall)
        proposal = self._plan(state, poll, sample, feed, estimate)
        self._move(state, poll, watched_s, feed, estimate, proposal)
        return Step(began, sample, lost, watched_s, feed, estimate, proposal)

    def _sample(self, state: State, poll: Poll, feed: Feed) -> tuple[Sample, float]:
        sensing, ledger = state.memory.sensing, state.memory.ledger
        fed = ledger.close_step(self._streams, first=not sensing.started)
        sample, watched_s = sensing.close_step(
            self._sensing, poll, ledger.digesting_per_d, feed.cycle_s, feed.stalled
        )
        if fed.metered:
            sample.values[FEED] = fed.per_d * self.config.unit.volume_m3
        gas_sd = self._sensing.noise[GAS] / math.sqrt(sample.counts.get(GAS, 1))
        fed = ledger.timed_by_gas(fed, sample.values.get(GAS), gas_sd, sample.span_d * DAY_S)
        asked = state.memory.supervisor.followed_per_d
        mean = feed.mean_per_d if asked is None or feed.overruns or feed.stalled else asked
        known = fed.per_d, sample.values, sample.counts, sample.age_d, fed.doubt_per_d
        return Sample(sample.span_d, *known, feed.cycle_s / DAY_S, feed.phase, mean, fed.shares), watched_s

    def _step_s(self, state: State, poll: Poll) -> float:
        """The coming step. A plant in lockstep, or a sparse history, may tick more slowly than configured."""
        return min(
            max(self._sensing.step_s, 0.0 if state.memory.supervisor.fresh else poll.watched_s), MAX_STEP_S
        )

    def _plan(self, state: State, poll: Poll, sample: Sample, feed: Feed, estimate: Estimate) -> Proposal:
        memory, supervisor = state.memory, state.memory.supervisor
        if not self._plans:
            return Proposal(Advice(None, 0.0, None, Band(0.0, None, None)), None, feed.mean_per_d, False)
        steering = supervisor.requested == "auto"
        state.targets.follow(poll.time, poll.jumped, steering, estimate.methane_nm3_d)
        now = Situation(
            poll.time,
            self._step_s(state, poll),
            sample.span_d * DAY_S,
            supervisor.present_per_d(feed),
            feed.cycle_s,
            memory.guards.ceiling(self.config),
            supervisor.mode is Mode.AUTO,
            memory.guards.health.looks_well,
            feed.stalled,
            memory.guards.ph_lost,
        )
        if (farm := state.farm) and farm.rationing:
            return farm.rationing.propose(
                memory.planning, state.targets, estimate, farm.gas, farm.methane_share, feed, now
            )
        return memory.planning.step(self.config, self.planner, state.targets, estimate, now)

    def _move(
        self, state: State, poll: Poll, watched_s: float, feed: Feed, estimate: Estimate, proposal: Proposal
    ) -> None:
        config, memory, supervisor = self.config, state.memory, state.memory.supervisor
        planned, ceiling = proposal.next_per_d, memory.guards.ceiling(config)
        cutting = ceiling is not None and bool(memory.guards.thresholds.tripped)
        supervisor.observe(watched_s, cutting, estimate.sighted and planned is not None)
        # A meter that died within this step still leaves a fair mean, so the last reading counts too.
        gas_alive = poll.values.get(GAS, float("inf")) > memory.sensing.screen.dead_gas_nm3_d
        may_raise = estimate.believed and gas_alive and not feed.stalled
        if state.farm and not state.farm.level_lost and config.holder:  # the holder shows the gas as well
            may_raise = estimate.sighted and not feed.stalled
        # The rest between two doses looks like a weak feed.
        if feed.untimed and (supervisor.setpoint_per_d or 0.0) >= config.control.usual_dilution_per_d:
            may_raise = False
        supervisor.move(config, min(watched_s, self._step_s(state, poll)), planned, may_raise, ceiling)

    def _explain(self, state: State, poll: Poll, step: Step) -> Record:
        began, sample, lost, watched_s, feed, estimate, proposal = step
        config, memory, advice = self.config, state.memory, proposal.advice
        supervisor, guards, setpoint = memory.supervisor, memory.guards, memory.supervisor.setpoint_per_d
        record = Record(
            time=poll.time,
            mode=supervisor.mode,
            target_nm3_d=state.targets.at(poll.time),
            safe_target_nm3_d=advice.safe_target_nm3_d,
            limit=advice.limit,
            dilution_per_d=proposal.advised_per_d if setpoint is None else setpoint,
            vfa_limit_mmol_l=config.limits.vfa_mmol_l,
            reason="",
            step_ms=(time.perf_counter() - began) * 1000,
            measured=sample.values,
            estimates=estimate.bands | {"capacity_nm3_d": advice.capacity_nm3_d},
            outcomes=estimate.outcomes,
            labs=estimate.labs,
            plan=advice.plan,
            companions=state.estimators.accompany(sample, estimate),
            fed_per_d=feed.mean_per_d if feed.known else None,
            ceiling=guards.ceiling(config),
            report_card=estimate.report_card,
            lab_due_at=findings.lab_due_at(poll, estimate, advice.doubt),
        )
        if (slight := guards.slight_excess(config)) and findings.answered(poll, slight, record, feed):
            memory.alarms.answered_at = slight.lab.drawn_at
        results = findings.Results(
            lost=lost,
            serviced=memory.sensing.being_serviced(),
            feed=feed,
            estimate=estimate,
            causes=guards.thresholds.tripped,
            acids_high=guards.acids_high,
            acids_answered=self._acids_answered(state),
            just_sampled=findings.just_sampled(poll, estimate),
            surging=guards.methane.surging,
            cut_unheeded=guards.unheeded.on,
            proposal=proposal,
            target_chosen=state.targets.chosen,
            waiting=setpoint is None and record.mode is not Mode.ADVISORY,
            caution=supervisor.caution,
            companion_failed=state.estimators.companion_failed,
        )
        supervisor.caution = None
        record.reason, record.statuses = (
            sentence(config, record, results),
            findings.statuses(config, record, results),
        )
        retentions = watched_s / DAY_S * config.control.usual_dilution_per_d
        memory.alarms.get_used_to(findings.inhibition(record, estimate), retentions)
        tripping, lingering = findings.alarms(config, record, results, memory.alarms.known_inhibition)
        if state.farm:
            tripping |= state.farm.explain(record, results)
        memory.alarms.update(poll.time, watched_s, tripping, lingering)
        return record

    def _acids_answered(self, state: State) -> bool:
        slight = state.memory.guards.slight_excess(self.config)
        return slight is not None and slight.lab.drawn_at == state.memory.alarms.answered_at

    def _decision(self, state: State, poll: Poll, answers: list[Answer], record: Record | None) -> Decision:
        supervisor, guards, alarms = state.memory.supervisor, state.memory.guards, state.memory.alarms
        trip = (
            guards.trip
            if guards.trip and self.config.protect.enabled and not guards.thresholds.tripped
            else None
        )
        # These follow from commands, so they do not wait for a control step.
        changed = alarms.switch(
            poll.time,
            {
                "mode_unknown": supervisor.requested is None,
                ACIDS: guards.acids_high and not self._acids_answered(state),
                SAGGING: guards.sag.latch.on,
                HELD: trip is not None and trip.held,
                REDUCED: trip is not None and trip.by_hand and not trip.held,
            },
        )
        if changed or record:
            state.active_alarms = alarms.active()
        return Decision(
            supervisor.mode,
            supervisor.setpoint_per_d,
            poll.quality,
            state.active_alarms,
            [answer.refusal for answer in answers],
            record,
            [answer.warning for answer in answers],
            guards.ceiling(self.config),
            dict(state.farm.setpoints) if state.farm else {},
        )
