"""Do the intervals hold the true parameters as often as they say, on data from AM2 itself?"""

import math
from typing import NamedTuple

import numpy as np

from edge import signals
from edge.config import load_config
from edge.config.loading import packaged
from edge.estimation.protocol import LAB_ALKALINITY, LAB_COD, LAB_VFA
from edge.history.feedstocks import FEEDSTOCKS
from edge.history.fit.calibration import calibrate
from edge.history.fit.priors import LOG_SD, priors_around
from edge.history.fit.simulation import simulate
from edge.history.series import History, Series
from hil.parallel import parallel_map
from hil.tables import number, table

FEEDS_PER_D = (0.2, 0.32, 0.12, 0.25, 0.38, 0.18, 0.3, 0.1, 0.35, 0.2)  # four days each
SUBSTEPS = 8  # in an hour: the truth is integrated five times as finely as the fit


class Trial(NamedTuple):
    covered: dict[str, bool]
    knowledge: dict[str, str]


def am2_history(
    values: dict[str, float], rng: np.random.Generator, feeds: tuple[float, ...] = FEEDS_PER_D
) -> History:
    """Hourly sensors and a daily lab on 100 m³, with the winery plant's noise."""
    feed = np.append(feeds[0], np.repeat(feeds, 4 * 24 * SUBSTEPS))
    inputs = np.column_stack([feed, np.zeros_like(feed), np.full_like(feed, 1 / 24 / SUBSTEPS)])
    true = {name: each[::SUBSTEPS] for name, each in simulate(values, inputs, 100).items()}
    time = np.arange(0, 3600 * len(true["gas"]), 3600, dtype=np.float64)
    sensors = {signals.GAS: ("gas", 6.5), signals.SHARE: ("share", 0.3), signals.PH: ("ph", 0.01)}
    series = {name: Series(time, rng.normal(true[output], sd)) for name, (output, sd) in sensors.items()}
    for name, output in ((LAB_VFA, "vfa"), (LAB_ALKALINITY, "alkalinity"), (LAB_COD, "cod")):
        series[name] = Series(time[10::24], rng.lognormal(np.log(true[output][10::24]), 0.05))
    return History(series, Series(time, feed[::SUBSTEPS]), calendar=False)


def trial(seed: int) -> Trial:
    """The truth is drawn from the priors, which is what an interval with a prior is a promise about."""
    rng, textbook = np.random.default_rng(seed), FEEDSTOCKS["winery"].textbook
    priors = priors_around(textbook)
    while True:
        truth = textbook | {name: rng.lognormal(math.log(p.median), p.log_sd) for name, p in priors.items()}
        history = am2_history(truth, rng)
        # A choice by the data alone keeps that promise: a plant that nobody would run so is drawn again.
        alive = (
            history.series[signals.PH].value.min() > 6.5 and history.series[signals.SHARE].value.max() < 90
        )
        if truth["alpha"] < 1 and alive and history.series[LAB_VFA].value.max() < 30:
            break
    found = calibrate(history, load_config(packaged("config.toml")), start=textbook)
    intervals = {name: found.fit.interval(name) for name in LOG_SD if name in priors}
    covered = {name: low <= truth[name] <= high for name, (low, high) in intervals.items()}
    return Trial(covered, {name: found.knowledge(name) for name in intervals})


def run(fits: int, first_seed: int, jobs: int | None) -> bool:
    trials = parallel_map(trial, range(first_seed, first_seed + fits), "fits", jobs)
    groups: dict[str, list[bool]] = {"all": [], "determined": [], "partly": [], "undetermined": []}
    for each in trials:
        for name, covered in each.covered.items():
            groups["all"].append(covered)
            groups[each.knowledge[name]].append(covered)
    rates = {
        name: 100 * float(np.mean([each.covered[name] for each in trials])) for name in trials[0].covered
    }
    print(f"The 95 % intervals of {fits} fits to AM2's own data\n")
    rows = [(name, len(hits), number(100 * sum(hits) / max(len(hits), 1))) for name, hits in groups.items()]
    print(table(("Parameters", "Intervals", "Hold the truth, %"), rows))
    print("\nBy parameter, %:", ", ".join(f"{name} {rate:.0f}" for name, rate in rates.items()))
    return 0.9 <= float(np.mean(groups["all"])) <= 0.99
