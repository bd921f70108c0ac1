"""Replay a steady, healthy plant: the advice should be the feed that it has."""

import csv
import tempfile
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge import signals
from hil.commands import digesterd
from hil.plant import Digester
from hil.scenario import Scenario

NEAR_PERCENT = 5.0


class Drift(NamedTuple):
    """How far the advice strays from the feed."""

    worst_percent: float  # signed
    away_percent: float  # of the time, that in which it is more than NEAR_PERCENT off


def advice_drift(scenario: Scenario, config: Path, spacing_s: int, overrides: Sequence[str] = ()) -> Drift:
    """The log has the sensors' white noise in each row, and there are no lab results and no target."""
    values, feed, noise = scenario.plant.values(), scenario.plant.dilution_per_d, scenario.sensors
    truth = Digester.steady(values, feed).truth
    columns = {
        signals.GAS: (truth.gas_nm3_d, noise.gas_sd_nm3_d),
        signals.SHARE: (truth.methane_percent, noise.methane_sd_percent),
        signals.PH: (truth.ph, noise.ph_sd),
        signals.TEMPERATURE: (truth.temperature_c, noise.temperature_sd_c),
        signals.FEED: (feed * values["V_liq"], 0.0),
    }
    times = range(scenario.start_s, scenario.start_s + round(scenario.days * signals.DAY_S) + 1, spacing_s)
    means, spreads = np.transpose(list(columns.values()))
    rows = np.random.default_rng(scenario.seed).normal(means, spreads, (len(times), len(columns)))
    with tempfile.TemporaryDirectory(prefix="digester-hil-") as folder:
        log, out = Path(folder, "log.csv"), Path(folder, "advice.csv")
        with log.open("w", encoding="utf-8") as file:
            print("time", *columns, sep=",", file=file)
            layout = "%s" + ",%.6g" * len(columns) + "\n"
            for time, row in zip(times, rows, strict=True):
                file.write(layout % (datetime.fromtimestamp(time, UTC).isoformat(), *row.tolist()))
        digesterd("replay", log, "--config", config, "--out", out, *(f"--set={each}" for each in overrides))
        with out.open(encoding="utf-8", newline="") as file:
            advice = np.array([float(row["dilution_per_d"]) for row in csv.DictReader(file)])
    off_percent = 100 * (advice / feed - 1)
    worst = float(off_percent[np.abs(off_percent).argmax()])
    return Drift(worst, 100 * float((np.abs(off_percent) > NEAR_PERCENT).mean()))
