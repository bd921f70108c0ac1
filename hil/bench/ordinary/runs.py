"""Who feeds a plant through its year: the product in three ways, and the yardsticks."""

import json
import random
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from hil.bench.ordinary.cache import folder_of
from hil.bench.ordinary.cases import Case, year
from hil.bench.ordinary.commissioning import commissioned
from hil.bench.ordinary.figures import Figures, figures
from hil.controllers.constant import best_constant_trace, constant_trace
from hil.controllers.lab_operator import LabOperator
from hil.controllers.oracle import best_oracle_trace
from hil.controllers.pi import PI
from hil.controllers.product import Product
from hil.controllers.tuning import tuned_for
from hil.kept import kept
from hil.scenario import Scenario
from hil.score import SCORED
from hil.simulate import simulate
from hil.trace import Trace

LAB, NO_LAB, TARGET = PRODUCT_RUNS = ("lab", "no-lab", "target")
ORACLE, USUAL, CONSTANT = "oracle", "usual", "constant"
TARGET_SHARES = 0.7, 1.0  # of the methane that the usual feed makes

YARDSTICKS: dict[str, Callable[[Scenario], Trace]] = {
    ORACLE: best_oracle_trace,
    CONSTANT: best_constant_trace,
    USUAL: lambda scenario: constant_trace(scenario, scenario.plant.dilution_per_d),
    "operator": lambda scenario: simulate(scenario, LabOperator(scenario)),
    "pi": lambda scenario: simulate(scenario, PI(scenario, tuned_for(scenario, cutback=True))),
}


class Options(NamedTuple):
    """For the product's runs alone."""

    overrides: Sequence[str] = ()
    tick_s: int | None = None
    reuse_fits: bool = False


def yardstick(case: Case, name: str) -> Figures:
    def run(folder: Path) -> None:
        (folder / "figures.json").write_text(json.dumps(figures(YARDSTICKS[name](year(case)))))

    return Figures(
        *json.loads((kept(folder_of(case) / f"{name}-{case.days}", run) / "figures.json").read_text())
    )


def product_scenario(case: Case, name: str, options: Options) -> Scenario:
    """Without lab results in its year, a plant has none in its history either."""
    scenario = year(case, name == LAB)
    config_file = commissioned(case, name == LAB, options.reuse_fits)
    scenario = scenario.changed(config_file=config_file, tick_s=options.tick_s or scenario.tick_s)
    return with_target(case, scenario) if name == TARGET else scenario


def with_target(case: Case, scenario: Scenario) -> Scenario:
    share = random.Random(f"{case.name} target").uniform(*TARGET_SHARES)
    target = share * yardstick(case, USUAL).mean_methane_nm3_d
    return scenario.changed(targets=[{"day": 0, "methane_nm3_d": target}])


def product_trace(case: Case, name: str, options: Options, all_estimates: bool = False) -> Trace:
    scenario = product_scenario(case, name, options)
    return simulate(scenario, Product(scenario, options.overrides), None, None if all_estimates else SCORED)
