"""The one measured history: 164 days of a lab digester, from benmola/OpenAD-lib.

The file states no units. They are taken as days, 1/d, g/L of COD, mmol/L of VFA, and litres of gas for each
litre of digester and day; the gas as 60 % methane.
"""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge import signals
from edge.config import Config, load_config
from edge.core import Core
from edge.estimation.protocol import LAB_COD, LAB_VFA
from edge.history.files.reading import read_files
from edge.history.fit.experiment import prepare
from edge.history.replay.polls import polls_of
from edge.history.series import Array, History
from hil.bench.history.commands import digesterd
from hil.tables import number, table

TRAINING_SHARE, LAB_EVERY, METHANE_PERCENT = 0.6, 7, 60
COLUMNS = (
    'history.columns={D="dilution_per_d", SCODin="feed_cod_g_l", SCODout="cod_g_l", '
    'VFAout="vfa_mmol_l", Biogas="gas_nm3_d"}'
)


class Comparison(NamedTuple):
    title: str
    truth: Array
    product: Array
    last_known: Array
    training_mean: float


def _commission(path: Path, folder: Path) -> tuple[Config, History, int]:
    """A digester of 1 m³ makes as many m³ as a litre makes litres."""
    config = folder / "config.toml"
    example = ("--feedstock", "winery", "--volume", 1, "--feed", 0.5, "--gas", 1)
    digesterd("init", "--config", config, *example, "--set", COLUMNS)
    history = read_files([path], load_config(config)).history
    assert history.feed is not None
    first = round(TRAINING_SHARE * len(history.feed.time))
    usual = {"gas": signals.GAS, "ph": signals.PH, "vfa": LAB_VFA}
    flags = [f"--{flag}={np.median(history.series[name].value[:first]):.2g}" for flag, name in usual.items()]
    flags += [f"--feed={np.median(history.feed.value[:first]):.2g}", f"--methane-percent={METHANE_PERCENT}"]
    digesterd("init", "--config", config, *example[:4], *flags, "--no-analyser", "--set", COLUMNS, "--force")
    fitted = folder / "calibration.toml"
    digesterd("calibrate", path, "--config", config, "--holdback", 1 - TRAINING_SHARE, "--out", fitted)
    # It is used whatever the verdict, since that has seen the held-back days.
    return load_config(config, [f"model.file={fitted.name}"]), history, first


def _replayed(history: History, config: Config) -> tuple[Array, Array]:
    """For each day: the VFA estimate, and the gas as foreseen before any of that day's outputs are read."""
    polls = polls_of(history, config)
    core = Core(polls.config)
    state, vfa, gas = core.start(), [], []
    for readings, labs, _ in polls:
        inputs = {name: readings.values[name] for name in (signals.FEED, signals.FEED_COD)}
        _, ahead = core.step(core.restore(core.dump(state))[0], readings._replace(values=inputs))
        state, decision = core.step(state, readings, labs)
        assert ahead.record is not None and decision.record is not None
        gas.append(100 * ahead.record.estimates["methane_nm3_d"].value / METHANE_PERCENT)
        vfa.append(decision.record.estimates["vfa_mmol_l"].value)
    return np.array(vfa), np.array(gas)


def compare(path: Path) -> list[Comparison]:
    with tempfile.TemporaryDirectory() as folder:
        config, history, first = _commission(path, Path(folder))
    (time, vfa), gas = history.series[LAB_VFA], history.series[signals.GAS].value
    day = np.arange(len(time))
    late = day >= first
    given = ~late | ((day - first + 1) % LAB_EVERY == 0)
    weekly = {name: history.series[name].where(given) for name in (LAB_VFA, LAB_COD)}
    estimate, foreseen = _replayed(replace(history, series=history.series | weekly), config)
    experiment = prepare(history, config)
    outputs = experiment.run(config.model.parameters.model_dump())
    modelled = 100 * np.interp(time, experiment.grid, outputs["methane"]) / METHANE_PERCENT
    last_lab = np.maximum.accumulate(np.where(given, day, 0))
    vfa_mean, gas_mean = float(vfa[:first].mean()), float(gas[:first].mean())
    return [
        Comparison(
            "VFA between lab values, mmol/L", vfa[~given], estimate[~given], vfa[last_lab][~given], vfa_mean
        ),
        Comparison("Gas a day ahead, L/L/d", gas[late], foreseen[late], np.roll(gas, 1)[late], gas_mean),
        Comparison(
            "Gas from the feed alone, L/L/d", gas[late], modelled[late], gas[first - 1 : first], gas_mean
        ),
    ]


def run(path: Path) -> None:
    rows = []
    for title, truth, product, last_known, mean in compare(path):
        guesses = product, last_known, np.full(len(truth), mean)
        errors = [float(np.sqrt(np.mean(np.subtract(guess, truth) ** 2))) for guess in guesses]
        beaten = sum(errors[0] < each for each in errors[1:])
        rows.append(
            (title, len(truth), *(number(each, 2) for each in errors), ("neither", "one", "both")[beaten])
        )
    print("Root mean square errors on the last 40 % of the OpenAD history\n")
    print(table(("", "Days", "digesterd", "Last known value", "Training mean", "Beats"), rows))
