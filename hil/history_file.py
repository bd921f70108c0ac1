"""Write a run as a plant's own records would show it, in the plain columns that replay reads."""

import csv
import math
from datetime import UTC, datetime
from pathlib import Path

from edge.output import replacing
from hil.trace import Trace


def write_history(trace: Trace, path: Path) -> None:
    """A lab result stands in the row in which its sample was drawn."""
    scenario = trace.scenario
    sensors, analyses = scenario.sensors.fitted, scenario.lab.analyses if scenario.lab else ()
    labs = {result.drawn_at: result for _, result in trace.labs}
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", *sensors, *(f"lab_{name}" for name in analyses)])
        for row in range(len(trace.day)):
            time = scenario.start_s + row * scenario.tick_s
            values = [trace.readings[name][row] for name in sensors]
            values += [getattr(labs.get(time), name, math.nan) for name in analyses]
            cells = ["" if math.isnan(value) else f"{value:.7g}" for value in values]
            writer.writerow([f"{datetime.fromtimestamp(time, UTC):%FT%TZ}", *cells])
