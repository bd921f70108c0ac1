"""Take every measurement, and print the tables."""

import os
import platform
import re
import sys
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from edge.errors import UserError
from hil.bench.speed import PARTS, farm, pairs, service
from hil.bench.speed.environment import ask, peers_python
from hil.bench.speed.peers.measure import timed
from hil.controllers.oracle import Oracle
from hil.controllers.product import Product
from hil.parallel import cores, parallel_map
from hil.scenario import random_upset
from hil.simulate import simulate
from hil.tables import table

_STAGES = (20, 50, 100, 200)


def measure_and_print(peers: Path | None, upsets: int, parts: Collection[str] = PARTS) -> None:
    if sys.platform != "linux":
        raise UserError("this benchmark reads memory and processor time from /proc: run it on Linux")
    compared: list[pairs.Pair] = []
    print(f"{_machine()}\n", flush=True)

    def asking(peer: str, task: dict[str, Any]) -> dict[str, Any]:
        return ask(peers_python(peers), peer, task)

    _note("the product beside its peers")
    if "nmpc" in parts:
        solve, simulated = pairs.nmpc(asking)
        published = simulated._replace(work="`step_ms` of the service", ours_ms=service.published_step_ms())
        compared += [published, simulated, solve]
    if "farm" in parts:
        compared += farm.ration(asking)
    compared += [pair(asking) for name, pair in (("ekf", pairs.ekf), ("adm1", pairs.adm1)) if name in parts]
    header = ["Work", "Median, ms", "p99, ms", "Peer", "Median, ms", "p99, ms", "Times faster", "Same answer"]
    if compared:
        print(table(header, map(_row, compared)), end="\n\n", flush=True)

    _note("the service")
    rows = _service(compared[0].peer["peak_mb"] if "nmpc" in parts else None) if "service" in parts else []
    if "rest" in parts:
        rows.append(["Processor use at rest", f"{service.idle_percent():.2g} % of one core"])
    if "ekf" in parts:
        ekf, samples = pairs.filtered("guarded")
        rows.append(
            ["The shipped filter's step", "{} ms, p99 {} ms".format(*_spread(timed(ekf.step, samples)[1]))]
        )
    if upsets > 0:
        began = time.perf_counter()
        parallel_map(_upset, range(upsets), "upsets")
        rows.append([f"{upsets} random upsets, each with its oracle", f"{time.perf_counter() - began:.0f} s"])
    if rows:
        print(table(["Figure", "Measured"], rows), end="\n\n", flush=True)

    if "stages" in parts:
        _note("longer horizons")
        print(table(["Stages", "Median solve, ms", "p99, ms"], map(_growth, _STAGES)))


def _service(peer_mb: float | None) -> list[list[str]]:
    loop = service.closed_loop()
    rows = [["The service's peak memory", f"{loop.peak_mb:.0f} MB"]]
    if peer_mb:
        rows.append(["do-mpc's process", f"{peer_mb:.0f} MB, {peer_mb / loop.peak_mb:.1f} times as much"])
    return [
        *rows,
        ["Start to first cycle", f"{np.median(loop.start_s):.2f} s, at worst {max(loop.start_s):.2f} s"],
        ["Closed loop over Modbus TCP", f"{loop.days_per_s:.1f} simulated days a second"],
    ]


def _note(what: str) -> None:
    if sys.stderr.isatty():
        print(f"measuring {what} ...", end="\r", file=sys.stderr)


def _machine() -> str:
    names = re.findall(r"^(?:model name|Model)\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    name = names[0] if names else "an unnamed processor"
    return (
        f"Measured on {cores()} cores of {name} ({platform.machine()}), "
        f"Python {platform.python_version()}, with a load average of {os.getloadavg()[0]:.1f} at the start."
    )


def _figure(value: float) -> str:
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


def _spread(times_ms: Sequence[float]) -> tuple[str, str]:
    return _figure(float(np.median(times_ms))), _figure(float(np.percentile(times_ms, 99)))


def _row(pair: pairs.Pair) -> list[str]:
    ratio = f"{np.median(pair.peer['ms']) / np.median(pair.ours_ms):.1f}"
    return [
        pair.work,
        *_spread(pair.ours_ms),
        pair.peer["name"],
        *_spread(pair.peer["ms"]),
        ratio,
        pair.agreement,
    ]


def _growth(stages: int) -> list[object]:
    product, _, calls = pairs.recorded(stages)
    return [stages, *_spread(pairs.solves(product, calls)[1])]


def _upset(seed: int) -> None:
    scenario = random_upset(seed)
    for controller in (Product, Oracle):
        simulate(scenario, controller(scenario))
