"""`digester-hil demo`: an upset on real parts, beside another controller in the same upset."""

import argparse
import contextlib
import math
import secrets
import tempfile
from pathlib import Path

from edge.codegen.cache import compiler
from edge.output import check_target
from edge.report import Report
from hil.cli.options import SCENARIO_HELP, add_scenario_options, chosen_scenario, positive, scenario_files
from hil.controllers.level_pi import LevelPI
from hil.controllers.oracle import oracle_trace
from hil.controllers.product import THESIS_CONTROLLER, Product
from hil.live import Rig
from hil.process import LOOPBACK, Process, digesterd, free_port, listening
from hil.progress import following
from hil.results import add_results, print_results, story
from hil.scenario import Scenario
from hil.scenario.product_config import as_overrides
from hil.simulate import simulate

_REPORT = Path("reports", "demo.html")
_OURS = "digesterd"
_THESIS = (
    "thesis's controller",
    "Beside it is the controller of Azúa Poblete's 2025 thesis, run in process on the same plant with the "
    "same noise. That one answers less methane with more feed.",
)
_LEVEL_PI = (
    "PI on the level",
    "It was commissioned by the commands init and calibrate on six weeks of this farm's log. Beside it is "
    "a tuned PI "
    "that scales the usual ration by the holder's level, run in process on the same plant with the same "
    "noise.",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", default="demo", help=f"{SCENARIO_HELP} (default: demo)")
    parser.add_argument("--report", type=Path, default=_REPORT, metavar="HTML", help=f"default: {_REPORT}")
    parser.add_argument("--watch", action="store_true", help="run slowly, and serve the monitor's web page")
    parser.add_argument(
        "--days-per-minute",
        type=positive,
        metavar="N",
        help="the pace (default: 6 with --watch, else no limit)",
    )
    add_scenario_options(parser)


def run(args: argparse.Namespace) -> int:
    scenario, report = chosen_scenario(args), Report("digesterd: the demo")
    compiler()
    if args.report == _REPORT:
        _REPORT.parent.mkdir(exist_ok=True)
    check_target(args.report, scenario_files(args, scenario))
    label, beside = _LEVEL_PI if scenario.farm else _THESIS
    days_per_s = (args.days_per_minute or (6 if args.watch else math.inf)) / 60

    _say(f"{story(scenario)}\n\nStarting. The first run also compiles plant, filter and solver.")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="digester-hil-")))
        rig = stack.enter_context(Rig(scenario, folder, ["mqtt.readings_s=1"]))
        _say(f"  plant    ADM1, Modbus TCP at {LOOPBACK}:{rig.plc.port}")
        _say(f"  broker   {rig.broker.name}, MQTT at {LOOPBACK}:{rig.broker.port}")
        if args.watch:
            _start_monitor(rig, stack)
        rig.service.start()
        _say(f"  service  digesterd run, process {rig.service.pid}")

        # These two use the time in which the service compiles.
        with following(scenario, label) as on_progress:
            rival = LevelPI(scenario) if scenario.farm else Product(scenario, THESIS_CONTROLLER)
            theirs = simulate(scenario, rival, on_progress)
        oracle = None if scenario.farm else oracle_trace(scenario)

        _say(_programme(scenario, days_per_s, args.watch))
        with following(scenario, _OURS) as rig.on_progress:
            rig.run(days_per_s=days_per_s)
        runs = {_OURS: rig.finish(), label: theirs}

    print_results(runs, oracle)
    report.text(
        "The digesterd service controlled a simulated digester (ADM1) over Modbus TCP, and its estimates "
        f"came over MQTT through {rig.broker.name}. {beside}"
    )
    add_results(report, runs, oracle)
    report.write(args.report)
    _say(f"Report: {args.report.absolute()}")
    return 0


def _programme(scenario: Scenario, days_per_s: float, watched: bool) -> str:
    text = f"Running {scenario.days:g} days."
    if math.isfinite(days_per_s):
        text += f" That takes {scenario.days / days_per_s:.0f} s"
        later = [event for event in scenario.events if event.day]
        text += "".join(f"\n  after {each.day / days_per_s:.0f} s, {each.describe()}" for each in later[:5])
    return text + "\nOn the page, try a lab result or another target." * watched


def _start_monitor(rig: Rig, stack: contextlib.ExitStack) -> None:
    port, password, password_file = free_port(), secrets.token_hex(5), rig.folder / "password"
    password_file.touch(0o600)
    password_file.write_text(password)
    settings = {"port": port, "commands": True, "password_file": str(password_file)}
    command = digesterd("monitor", *rig.arguments("monitor={}", *as_overrides(settings, "monitor.")))
    monitor = Process("the monitor", command, rig.folder / "monitor.log")
    stack.callback(monitor.stop)
    monitor.start()
    monitor.wait_for(lambda: listening(port), "the monitor to listen")
    _say(f"  monitor  http://{LOOPBACK}:{port}/#/unit/{rig.unit_id}   (password for its forms: {password})")


def _say(text: str) -> None:
    print(text, flush=True)
