"""Which alarms and statuses a control step's results call for."""

import math
from typing import NamedTuple

from edge.alarms.rules import SENSOR_CODES
from edge.config import Config
from edge.control.planning import Proposal
from edge.control.supervisor import Caution
from edge.decision import Z99, Mode, Record, Status
from edge.estimation.estimator import Estimate
from edge.estimation.lab_anchor import FAR_APART
from edge.guards import RECOVERING
from edge.guards.acids import Result
from edge.ledger import Feed, pump_watch
from edge.sensing.poll import Poll
from edge.signals import DAY_S, FEED

CAUTIONS = {
    "last_setpoint": "at its last setpoint, which it never passes when it resumes",
    "ceiling": "at a guard's ceiling",
    "max_feed": "at the upper limit of the feed",
    "unknown_feed": "at a low guess, because no meter has shown the mean feed",
}
DOUBT = (
    "Nothing shows harm, but the acids are not known well enough to feed more. "
    "A lab VFA result would narrow the doubt."
)
AWAITING_LAB = (
    "The last lab result was a little over the limit, and the acids seem to have fallen since the feed was "
    "cut. It stays down until a new result shows that."
)
ANSWERED_AFTER_D, ANSWERED_UNDER = 2.0, 0.85  # from the drawing; of the limit
MAKING_UP = 0.03  # of the target
SAMPLE_EVERY_D, SAMPLE_IN_DOUBT_D = 7.0, 3.0


class Results(NamedTuple):
    """Of the stages, in their order."""

    lost: list[str]  # sensors
    serviced: list[str]
    feed: Feed
    estimate: Estimate
    causes: list[str]  # of a protective cut
    acids_high: bool  # as measured
    acids_answered: bool  # and the cut has brought them down, as far as the estimate can tell
    just_sampled: bool  # too lately to ask for another lab VFA
    surging: bool  # the methane is far more than the booked feed explains
    cut_unheeded: bool  # pH keeps falling at the least feed
    proposal: Proposal
    target_chosen: bool  # by a person
    waiting: bool  # it is to feed, and does not
    caution: Caution | None
    companion_failed: bool


def _surely_off(record: Record, name: str, rising: bool = True) -> float:
    """How far from normal an estimate lies, less one standard deviation."""
    value, _, high = record.estimates.get(name, (0.0, None, None))
    if high is None:
        return 0.0
    if name != "ph_bias":
        value, high = math.log(value), math.log(high)
    return (abs(value) if rising else -value) - (high - value) / Z99


def inhibition(record: Record, estimate: Estimate) -> float:
    """How far the activity has surely fallen, as a logarithm."""
    return _surely_off(record, "activity", rising=False) + math.log(estimate.usual_activity)


def alarms(config: Config, record: Record, results: Results, known: float) -> tuple[set[str], set[str]]:
    """The alarms whose threshold is passed, and those that are still too near it to clear.

    `known` is the part of the inhibition that is no news.
    """

    def estimate(name: str, otherwise: float) -> float:
        return record.estimates[name].value if name in record.estimates else otherwise

    # What only the model sees counts as far as the lab has found the model right.
    heard = min(2 * results.estimate.model_share, 1.0)
    unseen = (
        heard
        * estimate("slow_acids_mmol_l", 0)
        / record.vfa_limit_mmol_l
        * (not (results.estimate.acids_measured or results.just_sampled))
    )
    inhibited = inhibition(record, results.estimate) - known
    acids = estimate("vfa_mmol_l", 0) / record.vfa_limit_mmol_l
    feed, guarded = results.feed, record.ceiling is not None
    pursued = record.limit and record.mode in (Mode.AUTO, Mode.ADVISORY) and results.target_chosen
    pursued = pursued and not (guarded or results.proposal.advice.rising or config.controlled)
    missed = (
        abs(record.safe_target_nm3_d / record.target_nm3_d - 1) if pursued and record.target_nm3_d else 0.0
    )
    # Once the plant shows the feed, a meter that reads impossibly high is right after all, and nobody can
    # wait for a second dose to make sure.
    harmed = acids > 1 or bool(results.causes)
    stuck = feed.overruns or (feed.meter_high and (harmed or results.surging)) or (feed.overdosed and harmed)
    stuck = stuck or (feed.unseen and results.cut_unheeded)
    # Each is (how far it has gone, where it trips, where it clears).
    levels = {
        "vfa_high": (acids, 1.0, 0.9),
        "activity_low": (heard * inhibited * (acids > 0.3), 0.4, 0.3),
        "buffer_falling": (unseen, 0.4, 0.3),
        "target_unreachable": (missed, 0.05, 0.02),
        "ph_drift": (_surely_off(record, "ph_bias"), 0.15, 0.1),
        "gas_drift": (_surely_off(record, "methane_gain"), 0.15, 0.1),
        "pump_mismatch": (0.0 if stuck else feed.mismatch, pump_watch.TOLERANCE, pump_watch.CLEARS_WITHIN),
    }
    holding = {
        "pump_stuck": stuck,
        SENSOR_CODES[FEED]: feed.meter_failed and FEED not in results.serviced,
        "lab_mismatch": any(outcome in ("rejected", "forced") for _, outcome in record.labs)
        and not results.acids_high,
        "estimator_reset": results.estimate.reset,
        "solver_failed": record.plan is None,
        "companion_failed": results.companion_failed,
    }
    tripping = {code for code, (level, trips, _) in levels.items() if level > trips}
    tripping.update(results.causes, (code for code, holds in holding.items() if holds))
    tripping.update(SENSOR_CODES[name] for name in results.lost)
    lingering = {code for code, (level, _, clears) in levels.items() if level > clears}
    # The dip between two doses must not clear what the next dose would raise again.
    tank = results.estimate.belief.tank
    if tank and acids * tank.peak / tank.ripple > levels["vfa_high"][2]:
        lingering.add("vfa_high")
    return tripping, lingering | {"pump_stuck"} if feed.meter_high else lingering


def statuses(config: Config, record: Record, results: Results) -> tuple[Status, ...]:
    found = [
        Status("sensor_in_service", f"{name} is being worked on, and is not used.")
        for name in results.serviced
    ]
    if results.waiting and results.feed.learning:
        found.append(
            Status(
                "learning_feed",
                "The PLC keeps the feed until its mean is known: that takes one cycle of doses, or up to a "
                "day.",
            )
        )
    if results.caution:
        found.append(Status("cautious_start", f"digesterd took over the feed {CAUTIONS[results.caution]}."))
    if record.ceiling and record.ceiling.cause == RECOVERING:
        most = config.say_feed(record.ceiling.dilution_per_d)
        found.append(
            Status(
                RECOVERING,
                f"After a protective cut, the feed may be {most} at most. That rises as the methane comes "
                "back, and at once with a lab VFA under the limit.",
            )
        )
    if results.acids_answered:
        found.append(Status("awaiting_lab", AWAITING_LAB))
    if results.proposal.advice.doubt:
        found.append(Status("doubt", DOUBT))
    if results.feed.cycle_s / DAY_S * config.control.usual_dilution_per_d > FAR_APART:
        found.append(
            Status(
                "pulses_far_apart",
                "The doses lie far apart. Smaller and more frequent ones would let the plant take more feed.",
            )
        )
    if abs(more := results.proposal.making_up) > MAKING_UP and not record.limit:
        what = "more than the target, for what was missed" if more > 0 else "less, after a surplus"
        found.append(Status("making_up", f"For a few days the aim is a little {what}."))
    if results.proposal.testing:
        found.append(Status("feed_test", "The feed is eased for a few hours, to measure the acids."))
    return tuple(found)


def answered(poll: Poll, result: Result, record: Record, feed: Feed) -> bool:
    """A result slightly over the limit needs a person only until the cut has been made, and has worked."""
    cut = (
        record.ceiling is not None and feed.known and feed.mean_per_d <= 1.05 * record.ceiling.dilution_per_d
    )
    fallen = record.estimates["vfa_mmol_l"].value < ANSWERED_UNDER * record.vfa_limit_mmol_l
    return cut and fallen and poll.clock_s - result.drawn_s >= ANSWERED_AFTER_D * DAY_S


def just_sampled(poll: Poll, estimate: Estimate) -> bool:
    return estimate.sampled_s is not None and poll.clock_s - estimate.sampled_s < DAY_S * SAMPLE_IN_DOUBT_D


def lab_due_at(poll: Poll, estimate: Estimate, doubt: bool) -> float | None:
    """Weekly, and sooner while a result would pay. A plant without a lab is asked only then."""
    if estimate.sampled_s is None:
        return poll.time if doubt else None
    return (
        poll.time
        - poll.clock_s
        + estimate.sampled_s
        + DAY_S * (SAMPLE_IN_DOUBT_D if doubt else SAMPLE_EVERY_D)
    )
