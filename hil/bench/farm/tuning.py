"""Search the gains with which the PI on the level flares and misses least, on the same kind of farms."""

import functools
import statistics

from hil.controllers.level_pi import TUNED, LevelGains, LevelPI
from hil.parallel import parallel_map
from hil.scenario.random_farms import random_farm
from hil.score import score
from hil.simulate import simulate

FARMS = 16
FACTORS = (2.0, 1.4)

_farm = functools.cache(random_farm)


def search(seeds: range, jobs: int | None) -> str:
    """One gain at a time is moved for as long as that helps, first in large steps and then in small ones."""
    for seed in seeds:  # before the workers fork
        _farm(seed)

    @functools.cache
    def loss(gains: LevelGains) -> float:
        return statistics.mean(parallel_map(functools.partial(_lost, gains), seeds, "tuning", jobs))

    best = TUNED
    for factor in FACTORS:
        for name in LevelGains._fields:
            for step in (factor, 1 / factor):
                change = step**0.2 if name == "level_percent" else step
                while loss(
                    trial := best._replace(**{name: round(getattr(best, name) * change, 3)})
                ) < 0.99 * loss(best):
                    best = trial
    return f"{best} loses {loss(best):.2f} % on average, and the present gains {loss(TUNED):.2f} %."


def _lost(gains: LevelGains, seed: int) -> float:
    figures = score(simulate(scenario := _farm(seed), LevelPI(scenario, gains)))
    return figures.flared_percent + figures.missed_percent
