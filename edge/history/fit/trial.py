"""Run the filter over a history, for what it learns of the noise and for its report card."""

import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

from edge.config import Config
from edge.config.calibration import SPREADS
from edge.config.gas_side import Response
from edge.core import Core
from edge.decision import Band, ReportCard
from edge.history.replay.polls import Polls, pacing, polls_of
from edge.history.series import History
from edge.history.settings import rounded
from edge.signals import DAY_S, LabResult

# The step grows with the history, and then only its end is taken, so that the cost is bounded.
MOST_STEPS, LONGEST_STEP_S = 1200, 3 * 3600.0
# The filter's figures waver with each week's luck, so their medians are kept: of all but the first third.
LEARNING_SHARE = 1 / 3
SETTLED_SHARE = 3 / 4  # the gas filter learns constants, which takes it longer
DENSE_LAB_S = 2 * DAY_S  # results further apart cannot tell the lab's scatter from the plant's swings


class Trial(NamedTuple):
    spreads: dict[str, float]  # by their keys under [estimator]
    noise_factors: dict[str, float]  # by channel
    report_card: ReportCard | None
    response: Response | None = None  # on a farm
    fast_percent: Band | None = None  # at the end; None if the history cannot show it


def trial_polls(history: History, config: Config) -> Polls:
    gas = pacing(history, config)
    first, last = history.span()[0], gas.time[-1]
    step_s = max(config.control.step_s, min((last - first) / MOST_STEPS, LONGEST_STEP_S))
    since = last - MOST_STEPS * max(step_s, gas.spacing_s())
    control = config.control.model_copy(update={"step_s": float(step_s)})
    return polls_of(history.between(since, math.inf), config.model_copy(update={"control": control}))


def run_trial(polls: Polls, progress: Callable[[], object] = lambda: None) -> Trial:
    dense = _lab_spacing_s(polls) <= DENSE_LAB_S
    core = Core(_lab_as_stated(polls.config) if dense else polls.config, plans=False)
    card, learned = None, defaultdict[str, list[float]](list)
    state = core.start()
    responses, fast = list[Response](), None
    spreads = getattr(state.estimators.driver, "spreads", dict)  # only the EKF learns
    for row, (readings, commands, _) in enumerate(polls):
        state, decision = core.step(state, readings, commands)
        progress()
        if decision.record:
            card = decision.record.report_card or card
            for name, value in spreads().items() if row >= LEARNING_SHARE * len(polls) else ():
                learned[name].append(value)
            if state.farm and row >= SETTLED_SHARE * len(polls):
                responses.append(state.farm.learned())
                fast = decision.record.estimates["fast_percent"]
    found = {name: statistics.median(each) for name, each in learned.items()}
    # A factor stays at 1 where nothing was measured.
    factors = {name: value for name, value in found.items() if name not in SPREADS and value != 1}
    factors.pop("vfa", None)
    if dense and "vfa" in found:
        factors["vfa"] = found["vfa"]
    kept = {name: found[name] for name in SPREADS if name in found}
    if not responses or polls.config.step_s > LONGEST_STEP_S:  # daily figures hide the answer to a dose
        return Trial(kept, factors, card)
    return Trial(kept, factors, card, _median(responses), fast)


def _lab_as_stated(config: Config) -> Config:
    """The filter never trusts the lab's VFA more than it did at the start, so it starts without a factor."""
    factors = config.estimator.noise_factors | {"vfa": 1.0}
    estimator = config.estimator.model_copy(update={"noise_factors": factors})
    return config.model_copy(update={"estimator": estimator})


def _lab_spacing_s(polls: Polls) -> float:
    labs = (each for commands in polls.rows.commands.values() for each in commands)
    drawn = sorted(each.drawn_at for each in labs if isinstance(each, LabResult) and each.vfa_mmol_l)
    return statistics.median([after - before for before, after in pairwise(drawn)] or [math.inf])


def _median(responses: list[Response]) -> Response:
    def middle(values: Iterable[float]) -> float:
        return rounded(statistics.median(values), 3)

    yields = {name: middle(each.yields[name] for each in responses) for name in responses[0].yields}
    keys = Response.model_fields.keys() - {"yields"}
    return Response(**{key: middle(getattr(each, key) for each in responses) for key in keys}, yields=yields)
