"""Write a run as a plant's own records would show it, in the plain columns that replay reads."""

import csv
import math
from datetime import UTC, datetime
from pathlib import Path

from edge.output import replacing
from edge.signals import COUNTERS, DAY_S
from hil.trace import Trace


def write_history(trace: Trace, path: Path, truth: bool = False) -> None:
    """A lab result stands in the row nearest to when its sample was drawn.

    With `truth`, the plant's true values follow, in columns that replay does not read.
    """
    true = trace.truth if truth else {}
    scenario = trace.scenario
    sensors, analyses = scenario.sensors.fitted, scenario.lab.analyses if scenario.lab else ()
    yard = {name: each for name, each in trace.farm.items() if truth or not name.startswith("true_")}
    times = scenario.start_s + (trace.day * DAY_S).round()
    labs = {int(abs(times - result.drawn_at).argmin()): result for _, result in trace.labs}
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(
            [
                "time",
                *sensors,
                *(f"lab_{name}" for name in analyses),
                *(f"true_{name}" for name in true),
                *yard,
            ]
        )
        for row, time in enumerate(times.tolist()):
            values = [trace.readings[name][row] for name in sensors]
            values += [getattr(labs.get(row), name, None) for name in analyses]
            # A counter needs more digits than a sensor has, since its differences are what counts.
            cells = [
                "" if value is None or math.isnan(value) else f"{value:.{12 if name in COUNTERS else 7}g}"
                for name, value in zip((*sensors, *analyses), values, strict=True)
            ]
            cells += [f"{column[row]:.7g}" for column in true.values()]
            cells += [f"{column[row]:.10g}" for column in yard.values()]
            writer.writerow([f"{datetime.fromtimestamp(time, UTC):%FT%TZ}", *cells])
