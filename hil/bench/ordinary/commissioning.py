"""Commission a plant as its user would: `init` from the usual figures, and `calibrate` on its history."""

import json
from pathlib import Path

import numpy as np

from edge import signals
from edge.cli import init
from edge.errors import UserError
from hil.bench.history.samples import write_lab, write_log
from hil.bench.ordinary.cache import fit_source, folder_of
from hil.bench.ordinary.cases import Case, history
from hil.commands import digesterd
from hil.kept import kept

CONFIG, FACTS = "config.toml", "facts.json"


def commissioned(case: Case, lab: bool, reuse: bool = False) -> Path:
    """Its configuration file. `reuse` takes the latest fit, even if the product has changed since."""
    name = "lab" if lab else "no-lab"
    records = kept(folder_of(case) / f"history-{name}", lambda folder: _write_records(case, lab, folder))
    if reuse and (fits := list(folder_of(case).glob(f"fit-{name}-*"))):
        return max(fits, key=lambda fit: fit.stat().st_mtime) / CONFIG
    return kept(folder_of(case) / f"fit-{name}-{fit_source()}", lambda to: _fit(case, records, to)) / CONFIG


def _write_records(case: Case, lab: bool, folder: Path) -> None:
    """The facts are what the plant's own instruments show, and the size of its tank and pump."""
    trace = history(case, lab)
    write_log(trace, folder / "log.csv")
    volume_m3 = trace.scenario.plant.values()["V_liq"]
    sensors = {
        "feed": signals.FEED,
        "gas": signals.GAS,
        "methane-percent": signals.SHARE,
        "ph": signals.PH,
        "temperature": signals.TEMPERATURE,
    }
    facts = {flag: float(trace.readings[name].mean()) for flag, name in sensors.items()}
    facts["max-feed"] = trace.scenario.pump.max_per_d * volume_m3
    if lab:
        write_lab(trace, folder / "lab.csv", feed_cod=False)
        facts["vfa"] = float(np.median(np.array([result.vfa_mmol_l for _, result in trace.labs], float)))
    (folder / FACTS).write_text(json.dumps([f"--volume={volume_m3:.5g}", *flags_for(facts)]))


def flags_for(facts: dict[str, float]) -> list[str]:
    """Told that a true figure is out of range, a user gives `init` the nearest one that it takes."""
    return [
        f"--{flag}={np.clip(value, init.FACTS[flag].low, init.FACTS[flag].high):.3g}"
        for flag, value in facts.items()
    ]


def _fit(case: Case, records: Path, folder: Path) -> None:
    config, flags = folder / CONFIG, json.loads((records / FACTS).read_text())
    try:
        digesterd("init", "--config", config, "--feedstock", case.kind, *flags)
        digesterd(
            "calibrate",
            *sorted(records.glob("*.csv"), reverse=True),
            "--config",
            config,
            "--out",
            folder / "calibration.toml",
            "--apply",
        )
    except UserError as error:
        raise UserError(f"{case.name} could not be commissioned from {records}: {error}") from None
