"""The planner as a stage: what it remembers from step to step, and the feed that it proposes."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from edge.config import Config
from edge.control.feed_test import FeedTest, worth_testing
from edge.control.make_up import MakeUp
from edge.control.nmpc.solver import NO_TANK
from edge.control.planner import Advice, Planner
from edge.control.proven_load import ProvenLoad
from edge.control.supervisor import within_limits
from edge.control.targets import Targets
from edge.decision import Band, Ceiling, Plan
from edge.estimation.estimator import Estimate
from edge.signals import DAY_S

ADVICE_S, CALM_S = DAY_S / 2, DAY_S / 4  # how far the advice looks ahead, and back
CALM_ON_SOLIDS = 0.1  # of the retention time
WELL = Band(1.0, None, None)
INHIBITED, SOME_ACIDS = 0.75, 0.4  # an activity, and a share of the limit
WELL_FED = 0.7  # of the usual feed


class Situation(NamedTuple):
    """What a plan has to start from."""

    time: float
    step_s: float  # the length of the coming control step
    span_s: float  # of the one that has ended
    present_per_d: float
    cycle_s: float
    ceiling: Ceiling | None
    steering: bool  # the plan will reach the pump
    looks_well: bool  # by the raw readings
    stalled: bool  # the pump seems to deliver nothing
    ph_lost: bool = False


class Proposal(NamedTuple):
    advice: Advice
    next_per_d: float | None  # for the coming step; None without a plan
    advised_per_d: float  # for a person to follow
    testing: bool
    making_up: float = 0.0  # the share by which the plan aims over the target


@dataclass(slots=True)
class Planning:
    guess: list[float] | None = None
    feed_test: FeedTest = field(default_factory=FeedTest)
    proven: ProvenLoad = field(default_factory=ProvenLoad)
    vouched: bool = True
    advised_per_d: float | None = None
    asked: float | Literal["max"] | None = None  # the target that it was for
    make_up: MakeUp = field(default_factory=MakeUp)

    def step(
        self, config: Config, planner: Planner, targets: Targets, estimate: Estimate, now: Situation
    ) -> Proposal:
        present, most = within_limits(config, now.present_per_d), config.limits.target_max_nm3_d or math.inf
        highest = now.ceiling.dilution_per_d if now.ceiling else math.inf

        more = self._owed(config, targets, estimate, now)

        def along(lengths_d: tuple[float, ...]) -> list[float]:
            asked = targets.along(now.time, lengths_d)
            if more:
                asked[1:] = [each * (1 + more) if each == asked[0] else each for each in asked[1:]]
            return asked if math.isinf(most) else [min(each, most) for each in asked]

        belief, cycle_d = estimate.belief, now.cycle_s / DAY_S
        # The dip of a feed test says nothing of what the plant can bear.
        if estimate.sighted and self.feed_test.ceiling_per_d is None:
            self.prove(config, estimate, now)
        advice = planner.advise(
            belief,
            present,
            now.step_s,
            along,
            self.guess,
            cycle_d,
            highest,
            self.proven if self.proven.borne and config.control.design == "guarded" else None,
            estimate.acids_measured,
            now.ph_lost,
        )
        self.vouched = advice.vouched
        plan, test = advice.plan, self.feed_test
        self.guess = plan.dilution_per_d if plan else None
        may_test = now.steering and estimate.sighted and plan is not None and now.ceiling is None
        may_test = may_test and not now.stalled  # the feed could not come back up
        test.update(
            config,
            now.span_s,
            present,
            now.cycle_s,
            may_test,
            worth_testing(advice.limit, belief.vfa_log_sd) and not estimate.acids_measured,
            belief.checked,
        )
        well_fed = self._least(config, planner, targets, belief.strength, now) if now.looks_well else 0.0
        least = max(well_fed, advice.draining_per_d)
        first = min(max(plan.dilution_per_d[0], least), test.ceiling_per_d or math.inf) if plan else None
        planned = max(_mean_ahead(plan), least) if plan else present
        self.advised_per_d = advised = min(self._calmed(config, planned, present, targets, now), highest)
        return Proposal(advice, first, advised, test.ceiling_per_d is not None, more)

    def _owed(self, config: Config, targets: Targets, estimate: Estimate, now: Situation) -> float:
        """What a guard has cut is not made up."""
        control, asked = config.control, targets.asked(now.time)
        counts = control.make_up and control.design == "guarded" and now.steering and now.ceiling is None
        made = estimate.metered_nm3_d if estimate.believed else None
        self.make_up.update(asked if counts and asked != "max" else None, made, now.span_s / DAY_S)
        return self.make_up.share(control.horizon_d)

    def _calmed(
        self, config: Config, planned_per_d: float, present_per_d: float, targets: Targets, now: Situation
    ) -> float:
        """One odd reading should send nobody to the pump. But a new target, or harm, does not wait."""
        asked_before, self.asked = self.asked, targets.asked(now.time)
        if self.asked != asked_before:
            return planned_per_d
        before = present_per_d if self.advised_per_d is None else self.advised_per_d
        calm = before - math.expm1(-now.span_s / _calm_s(config)) * (planned_per_d - before)
        return min(calm, planned_per_d) if self.proven.harmed else calm

    def prove(self, config: Config, estimate: Estimate, now: Situation) -> None:
        """Count the step that has ended toward the proven load."""
        belief = estimate.belief
        tank = belief.tank or NO_TANK
        vfa_share = belief.x[3] * tank.vfa_gain * tank.peak / config.limits.vfa_mmol_l
        retentions = now.span_s / DAY_S * config.control.usual_dilution_per_d
        feed = max(now.present_per_d, config.limits.dilution_min_per_d, 1e-6)
        activity = estimate.bands.get("activity", WELL).value
        # The filter takes part of a creeping inhibition for slow acids, and the belief counts both together.
        # A dose's peak passes, and is no sign of that.
        if belief.tank and not config.acids_hidden and vfa_share / tank.peak > SOME_ACIDS:
            activity = min(activity, belief.activity * tank.ammonia)
        inhibited = activity < INHIBITED * estimate.usual_activity and vfa_share > SOME_ACIDS
        harmed = now.ceiling is not None or vfa_share > 1 or (inhibited and estimate.model_share > 0.5)
        blind = config.acids_hidden and not estimate.acids_measured
        if blind and now.looks_well and not harmed and vfa_share <= self.proven.healthy:
            self.proven.regain(retentions)
        self.proven.update(
            retentions,
            feed,
            config.control.usual_dilution_per_d,
            belief.strength,
            vfa_share,
            now.steering,
            self.vouched,
            harmed,
        )

    def _least(
        self, config: Config, planner: Planner, targets: Targets, strength: float, now: Situation
    ) -> float:
        """The model alone cannot starve a plant whose readings look well.

        Starved, it could not prove that. Once a guard has spoken, the model is no longer alone, and a
        strong feed counts by its load. Else the feed would go back to what tripped, again and again.
        """
        if config.control.design != "guarded":
            return 0.0
        asked = min(targets.along(now.time, (config.control.horizon_d,)))
        share = min(asked, config.limits.target_max_nm3_d or math.inf) / planner.usual_methane_nm3_d
        usual = config.control.usual_dilution_per_d / (max(strength, 1.0) if now.ceiling else 1.0)
        return WELL_FED * usual * min(share, 1.0) ** 2


def _calm_s(config: Config) -> float:
    """Solids take days to become gas, so one day's gas says little of the feed's strength."""
    return max(CALM_S, config.acids_hidden * CALM_ON_SOLIDS * DAY_S / config.control.usual_dilution_per_d)


def _mean_ahead(plan: Plan) -> float:
    """The plan's mean over the next hours. Its first move is one step of a ramp, and tells little."""
    fed = start = 0.0
    for end, feed in zip(plan.ahead_s, plan.dilution_per_d, strict=True):
        if end >= ADVICE_S:
            return (fed + (ADVICE_S - start) * feed) / ADVICE_S
        fed, start = fed + (end - start) * feed, end
    return fed / start
