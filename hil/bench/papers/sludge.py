"""Bernard et al.'s activated-sludge plant. The models and the experiment are those of examples/."""

import functools
import runpy
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from edge.config.loading import packaged
from edge.decision import Z99

WRONG = {
    "mu_H": "the heterotrophs' growth rate",
    "Y_H": "the heterotrophs' yield",
    "mu_A": "the nitrifiers' growth rate",
    "S_O_sat": "the oxygen's saturation",
}
FACTORS = (0.8, 1.2)


class Score(NamedTuple):
    """The errors of the COD in g/m³, by plant."""

    filter: np.ndarray
    alone: np.ndarray
    held: float  # the share of the time in which the filter's band held the truth


@functools.cache
def example() -> SimpleNamespace:
    return SimpleNamespace(**runpy.run_path(str(packaged("examples") / "activated_sludge" / "study.py")))


def wrong(name: str, factor: float) -> dict[str, float]:
    return {name: factor * example().REDUCED.parameters[name]}


def score(logs: list[Any], **case: Any) -> Score:
    study, rows = example(), []
    for log in logs:
        filtered, alone = (study.estimate(log, corrected=each, **case) for each in (True, False))
        held = np.abs(filtered.value["COD"] - log.truth["COD"]) <= Z99 * filtered.sd["COD"]
        rows.append([study.cod_error(log, filtered), study.cod_error(log, alone), held.mean()])
    columns = np.array(rows).T
    return Score(columns[0], columns[1], float(columns[2].mean()))
