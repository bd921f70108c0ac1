"""`init`, then `calibrate` on 40 days of a plant that the product has never seen; then the four upsets."""

import random
import tempfile
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from edge.config import load_config
from edge.history.files.reading import read_files
from edge.history.fit.experiment import prepare
from edge.signals import DAY_S
from hil.bench.history.samples import staged, write_lab, write_log
from hil.commands import digesterd
from hil.controllers.oracle import Oracle
from hil.controllers.product import Product
from hil.parallel import parallel_map
from hil.plant import Digester
from hil.scenario import UPSETS, Scenario, load_scenario
from hil.scenario.random_plants import unfamiliar_parameters
from hil.score import Score, score
from hil.simulate import simulate
from hil.tables import number, table

DAYS, HELD_BACK_D = 40, 10


class Case(NamedTuple):
    feedstock: str
    seed: int
    labs: bool


class Outcome(NamedTuple):
    error_before_percent: float
    error_percent: float  # against the plant's true methane
    measured_error_percent: float  # as `calibrate` reports it, the meter's noise included
    vfa_limit_mmol_l: float
    upsets: list[Score]


def _limit(scenario: Scenario, parameters: dict[str, float]) -> tuple[float, float]:
    """The steady feed that brings VFA to its limit, and its methane."""
    usual = scenario.plant.dilution_per_d

    def excess(feed: float) -> float:
        return Digester.steady(parameters, feed).truth.vfa_mmol_l - scenario.vfa_limit_mmol_l

    feed = brentq(excess, usual / 2, 6 * usual, rtol=1e-3)
    return feed, Digester.steady(parameters, 0.99 * feed).truth.methane_nm3_d


def scenarios_for(case: Case) -> list[Scenario]:
    """The calm scenario and the four upsets, with feeds and targets scaled to what this plant can take."""
    prefix = "" if case.feedstock == "winery" else "bsm2-"
    known = [load_scenario(prefix + name) for name in ("calm", *UPSETS)]
    plant = known[0].plant
    parameters = unfamiliar_parameters(plant.preset, case.seed)
    feed, methane = np.divide(
        _limit(known[0], plant.values() | parameters), _limit(known[0], plant.values())
    ).tolist()
    return [
        each.changed(
            seed=case.seed,
            plant={"parameters": parameters, "dilution_per_d": plant.dilution_per_d * feed},
            pump={"min_per_d": each.pump.min_per_d * feed, "max_per_d": each.pump.max_per_d * feed},
            sensors={"gas_sd_nm3_d": each.sensors.gas_sd_nm3_d * methane},
            targets=[{"day": t.day, "methane_nm3_d": float(t.methane_nm3_d) * methane} for t in each.targets],
        )
        for each in known
    ]


def commission(case: Case, calm: Scenario, folder: Path) -> tuple[float, float, float]:
    """Leaves config.toml in the folder. Returns the held-back errors."""
    draw, usual, volume = random.Random(case.seed), calm.plant.dilution_per_d, calm.plant.values()["V_liq"]
    # Everyday operation: the feed changes every four days, and stays well under what the plant can take.
    plan = [(4, usual)] + [(4, usual * draw.uniform(0.6, 1.7)) for _ in range(DAYS // 4 - 1)]
    lab = {"every_d": 3.5, "delay_d": 0, "analyses": ["vfa_mmol_l", "alkalinity_mmol_l"]}
    trace = staged(calm, plan, tick_s=900, lab=lab, seed=1000 + case.seed)
    files = [write_log(trace, folder / "log.csv")]
    if case.labs:
        files.append(write_lab(trace, folder / "lab.csv", feed_cod=False))
    config, fitted = folder / "config.toml", folder / "calibration.toml"
    facts = {"volume": volume, "feed": usual * volume, "gas": trace.truth["gas_nm3_d"][0]}
    facts["max-feed"] = calm.pump.max_per_d * volume
    # An operator knows these to two digits.
    flags = [f"--{flag}={value:.{4 if flag == 'volume' else 2}g}" for flag, value in facts.items()]
    digesterd("init", "--config", config, "--feedstock", case.feedstock, *flags)

    def error_percent() -> float:
        settings = load_config(config)
        experiment = prepare(read_files(files, settings).history, settings)
        outputs = experiment.run(settings.model.parameters.model_dump())
        predicted = np.interp(calm.start_s + trace.day * DAY_S, experiment.grid, outputs["methane"])
        late = trace.day > DAYS - HELD_BACK_D
        return 100 * float(np.mean(np.abs(predicted / trace.truth["methane_nm3_d"] - 1)[late]))

    before = error_percent()
    digesterd("calibrate", *files, "--config", config, "--out", fitted, "--apply")
    return (
        before,
        error_percent(),
        tomllib.loads(fitted.read_text("utf-8"))["errors"]["methane_nm3_d"]["after"],
    )


def trial(case: Case) -> Outcome:
    calm, *upsets = scenarios_for(case)
    with tempfile.TemporaryDirectory() as folder:
        errors = commission(case, calm, Path(folder))
        runs = [each.changed(config_file=Path(folder, "config.toml")) for each in upsets]
        scores = [score(simulate(each, Product(each)), simulate(each, Oracle(each))) for each in runs]
    return Outcome(*errors, calm.vfa_limit_mmol_l, scores)


def run(plants: int, first_seed: int, jobs: int | None) -> bool:
    seeds = range(first_seed, first_seed + plants)
    cases = [
        Case(kind, seed, labs) for kind in ("winery", "sludge") for labs in (True, False) for seed in seeds
    ]
    outcomes = parallel_map(trial, cases, "plants", jobs)
    groups: dict[tuple[str, bool], list[Outcome]] = {}
    for case, outcome in zip(cases, outcomes, strict=True):
        groups.setdefault((case.feedstock, case.labs), []).append(outcome)

    def spread(values: list[float], worst: Callable[[list[float]], float] = max, decimals: int = 1) -> str:
        return f"{number(float(np.median(values)), decimals)} ({number(worst(values), decimals)})"

    errors, upsets = [], []
    for (feedstock, labs), group in groups.items():
        titles = feedstock, "twice a week" if labs else "none"
        errors.append((*titles, *(spread([outcome[i] for outcome in group]) for i in range(3))))  # type: ignore[misc]
        runs = [each for outcome in group for each in outcome.upsets]
        limit = group[0].vfa_limit_mmol_l
        upsets.append(
            (
                *titles,
                f"{sum(not each.soured for each in runs)} of {len(runs)}",
                spread([each.min_ph for each in runs], min, 2),
                spread([each.peak_vfa_mmol_l / limit for each in runs], max, 2),
                spread([each.final_vfa_mmol_l / limit for each in runs], max, 2),
                spread([each.oracle_percent for each in runs], min, 0),
            )
        )
    print(f"Held-back methane error in %, on {plants} unfamiliar plants of each kind: median (worst)\n")
    print(table(("Plant", "Lab values", "After init", "After calibrate", "Against the meter"), errors))
    print("\nThe four upsets on each, with no lab values: median (worst)\n")
    header = ("Not soured", "Least pH", "Peak VFA / limit", "Final VFA / limit", "Methane, % of oracle")
    print(table(("Plant", "Lab values in history", *header), upsets))
    return all(each.error_percent <= 3 and not any(run.soured for run in each.upsets) for each in outcomes)
