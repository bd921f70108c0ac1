"""Histories of the simulated plants, saved as a site would keep them: a sensor log and a lab sheet."""

import csv
import random
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from edge import signals
from edge.history.series import Array
from hil.farm_commissioning import before, fed_by_hand
from hil.plant.names import SOLIDS, SUBSTRATES
from hil.scenario import Scenario
from hil.scenario.loading import load_scenario
from hil.simulate import simulate
from hil.trace import Trace

FEED_COD_SD = 0.03
_DECIMALS = {signals.FEED: 2, signals.GAS: 1, signals.SHARE: 2, signals.PH: 3, signals.TEMPERATURE: 1}


class Stage(NamedTuple):
    days: float
    dilution_per_d: float
    strength: float = 1.0


# Steps both ways, up to near the VFA limit, and a stronger and a weaker feed.
COMMISSIONING = {
    "winery": (
        *((3, 0.2), (4, 0.35), (3, 0.1), (3, 0.3), (4, 0.45), (6, 0.53), (3, 0.25)),
        *((4, 0.25, 1.5), (4, 0.35, 1.5), (4, 0.35, 0.65), (4, 0.5, 0.65), (3, 0.2), (3, 0.42)),
        *((5, 0.15), (6, 0.48), (5, 0.28)),
    ),
    "sludge": (
        *((6, 0.05), (10, 0.07), (8, 0.03), (10, 0.06), (12, 0.085), (12, 0.1), (20, 0.115), (10, 0.05)),
        *((24, 0.05, 1.3), (24, 0.07, 0.7), (20, 0.06)),
        *((18, 0.08), (16, 0.04), (18, 0.065)),
    ),
}


def staged(base: Scenario, plan: Iterable[Sequence[float]], **changes: Any) -> Trace:
    """Feed the plant by a plan of (days, dilution rate, strength), from rest at its first feed."""
    stages = [Stage(*each) for each in plan]
    ends = np.cumsum([each.days for each in stages]).tolist()
    events = [
        {"kind": "strength", "day": end - each.days, "until_day": end, "factor": each.strength}
        for each, end in zip(stages, ends, strict=True)
        if each.strength != 1
    ]
    start = {"dilution_per_d": stages[0].dilution_per_d}
    scenario = base.changed(
        days=ends[-1], events=events, plant=start, pump={"heartbeat_timeout_s": 1e5}, **changes
    )
    return simulate(
        scenario, lambda site: stages[int(np.searchsorted(ends[:-1], site.day + 1e-9))].dilution_per_d
    )


def _moment(trace: Trace, row: int) -> datetime:
    return datetime.fromtimestamp(trace.scenario.start_s + row * trace.scenario.tick_s, UTC)


def _write(
    path: Path, rows: Iterable[Sequence[object]], separator: str = ",", encoding: str = "utf-8"
) -> Path:
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=separator, lineterminator="\n").writerows(rows)
    return path


def write_log(trace: Trace, path: Path) -> Path:
    names = [name for name in _DECIMALS if name in trace.scenario.sensors.fitted]
    rows = (
        [
            f"{_moment(trace, row):%Y-%m-%d %H:%M:%S}",
            *(f"{trace.readings[n][row]:.{_DECIMALS[n]}f}" for n in names),
        ]
        for row in range(len(trace.day))
    )
    return _write(path, [["time", *names], *rows])


def write_lab(trace: Trace, path: Path, feed_cod: bool = True) -> Path:
    scenario = trace.scenario
    assert scenario.lab is not None
    plant, noise = scenario.plant.values(), random.Random(f"{scenario.seed} feed COD")
    degradable = sum(plant[f"{name}_in"] for name in (*SUBSTRATES, *SOLIDS))
    rows = [["time", *scenario.lab.analyses, *[signals.FEED_COD] * feed_cod]]
    for _, result in trace.labs:
        row = round((result.drawn_at - scenario.start_s) / scenario.tick_s)
        strength = np.prod([e.factor_on(trace.day[row]) for e in scenario.events if e.kind == "strength"])
        total = (degradable * strength + plant["S_I_in"] + plant["X_I_in"]) * noise.lognormvariate(
            0, FEED_COD_SD
        )
        values = [*(getattr(result, name) for name in scenario.lab.analyses), *[total] * feed_cod]
        rows.append([f"{_moment(trace, row):%Y-%m-%d %H:%M:%S}", *(f"{value:.2f}" for value in values)])
    return _write(path, rows)


def _write_as_operators_do(trace: Trace, folder: Path) -> list[Path]:
    """With other names and units, a title, decimal commas, and local times across the end of summer time."""
    zone, readings = ZoneInfo("Europe/Berlin"), trace.readings
    log = [
        ["Digester 1, hourly values (simulated)"],
        [],
        ["Date", "Time", "FT-101", "FT-201", "CH4", "pH", "Temp"],
    ]
    log.append(["", "", "L/h", "Nm³/h", "%", "", "°C"])
    for row in range(len(trace.day)):
        flows = [f"{readings[signals.FEED][row] * 1000 / 24:.0f}", f"{readings[signals.GAS][row] / 24:.2f}"]
        others = [f"{readings[n][row]:.{digits}f}" for n, digits in ((signals.SHARE, 1), (signals.PH, 2))]
        cells = [*flows, *others, f"{readings[signals.TEMPERATURE][row]:.1f}"]
        if 5 < trace.day[row] < 5.3:
            cells[2] = "n/a"
        local = _moment(trace, row).astimezone(zone)
        log.append([f"{local:%d.%m.%Y}", f"{local:%H:%M}", *(cell.replace(".", ",") for cell in cells)])
    lab = [["Sample date", "VFA (mg/L)", "Alkalinity (mg/L as CaCO3)"]]
    for _, result in trace.labs:
        acids, buffer = 60.052 * (result.vfa_mmol_l or 0), 50.043 * (result.alkalinity_mmol_l or 0)
        drawn = f"{datetime.fromtimestamp(result.drawn_at, zone):%d %b %Y %H:%M}"
        lab.append([drawn, "<100" if acids < 100 else f"{acids:.0f}", f"{buffer:.0f}"])
    return [
        _write(folder / "operator-log.csv", log, ";", "cp1252"),
        _write(folder / "operator-lab.tsv", lab, "\t"),
    ]


def write_farm_log(path: Path) -> Path:
    """The six weeks before the scenario `farm`, as a plant's hourly report: means, amounts and FOS/TAC."""
    trace = fed_by_hand(before(load_scenario("farm")))
    scenario, ticks = trace.scenario, round(3600 / trace.scenario.tick_s)

    def means(values: Array) -> Array:
        return np.asarray(values[1:].reshape(-1, ticks).mean(axis=1))

    streams = {"Maize (t)": "maize", "Grass (t)": "grass", "Slurry (m3)": "slurry"}
    columns = {
        heading: (np.diff(trace.farm[f"{signals.FEED_TOTAL}.{name}"][::ticks]), 2)
        for heading, name in streams.items()
    }
    columns |= {
        "Gas holder level (%)": (trace.farm[signals.HOLDER][ticks::ticks], 1),
        "CHP power (kW)": (means(trace.farm[signals.POWER]), 0),
        "Flare": (means(trace.farm[signals.FLARE]), 2),
        "CH4 (%)": (means(trace.readings[signals.SHARE]), 1),
        "pH": (means(trace.readings[signals.PH]), 2),
        "Temperature (C)": (means(trace.readings[signals.TEMPERATURE]), 1),
    }
    labs = {round((each.drawn_at - scenario.start_s) / 3600): each for _, each in trace.labs}
    rows = [["Time", *columns, "FOS (mg/L)", "TAC (mg/L)"]]
    for hour in range(1, round(24 * scenario.days) + 1):
        cells, titrated = (
            [f"{round(each[hour - 1], digits):g}" for each, digits in columns.values()],
            ["", ""],
        )
        if (lab := labs.get(hour)) and lab.vfa_mmol_l and lab.alkalinity_mmol_l:
            tac = (lab.alkalinity_mmol_l - lab.vfa_mmol_l) * signals.BUFFER_MG_PER_MMOL
            titrated = [f"{lab.vfa_mmol_l * signals.ACID_MG_PER_MMOL:.0f}", f"{tac:.0f}"]
        rows.append([f"{_moment(trace, hour * ticks):%Y-%m-%dT%H:%MZ}", *cells, *titrated])
    return _write(path, rows)


def write_samples(folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    for name, base, tick_s, lab_d in (("winery", "calm", 3600, 1), ("sludge", "bsm2-calm", 7200, 2)):
        lab = {"every_d": lab_d, "delay_d": 0}
        trace = staged(load_scenario(base), COMMISSIONING[name], tick_s=tick_s, lab=lab)
        written += [
            write_log(trace, folder / f"{name}-log.csv"),
            write_lab(trace, folder / f"{name}-lab.csv"),
        ]
    # An operator who pushes too far, so that a replay has something to warn of.
    plan = ((4, 0.25), (3, 0.15), (6, 0.4), (2.5, 0.6), (5.5, 0.2))
    start = datetime(2026, 10, 15, 7, tzinfo=UTC)
    trace = staged(load_scenario("calm"), plan, tick_s=3600, start=start, lab={"every_d": 2, "delay_d": 0})
    return [*written, *_write_as_operators_do(trace, folder), write_farm_log(folder / "farm-log.csv")]
