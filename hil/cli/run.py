"""`digester-hil run SCENARIO`."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from edge.errors import UserError
from edge.history.arguments import add_reading_arguments
from edge.output import check_target
from edge.report import Report, require_matplotlib
from hil.cli.options import SCENARIO_HELP, add_scenario_options, chosen_scenario, scenario_files
from hil.controllers.lab_operator import LabOperator
from hil.controllers.level_pi import LevelPI
from hil.controllers.oracle import Oracle, oracle_trace
from hil.controllers.pi import PI
from hil.controllers.product import Product
from hil.controllers.tuning import tuned_for
from hil.history_file import write_history
from hil.own.controller import FORM, OwnController, feed_notes
from hil.own.feed import FeedLog, from_profile, profile_or_file
from hil.progress import following
from hil.results import add_results, print_results
from hil.scenario import Scenario, load_scenario
from hil.scenario.events import BoxEvent
from hil.scenario.loading import own_settings
from hil.score import judge, score
from hil.simulate import Controller, simulate
from hil.site import Site
from hil.trace import Trace

_CONTROLLERS: dict[str, Callable[[Scenario], Controller]] = {
    "digesterd": Product,
    "oracle": Oracle,
    "pi": lambda scenario: LevelPI(scenario) if scenario.farm else PI(scenario, tuned_for(scenario)),
    "pi-cutback": lambda scenario: PI(scenario, tuned_for(scenario, cutback=True)),
    "operator": LabOperator,
}
_OF_THE_PRODUCT = (
    *("vfa_error_percent", "band_coverage_percent", "band_width_percent"),
    *("sour_advice_percent", "final_advice_percent"),
)


class Run(NamedTuple):
    label: str
    scenario: Scenario
    play: Callable[[Callable[[Site], object]], Trace]  # takes what follows its progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status 1 means that a criterion failed."
    parser.add_argument("scenario", help=SCENARIO_HELP)
    add_scenario_options(parser)
    parser.add_argument("--in-process", action="store_true", help="the same run without sockets, and faster")
    who = parser.add_mutually_exclusive_group()
    who.add_argument(
        "--controller",
        type=_controller,
        default="digesterd",
        metavar="NAME",
        help=f"{', '.join(_CONTROLLERS)}, or your own as MODULE:NAME; any but digesterd runs in process",
    )
    who.add_argument(
        "--feed",
        type=profile_or_file,
        action="append",
        metavar="FILE|DAY:RATE,...",
        help="no controller and no criteria: the feed of a history, for each of whose files you repeat "
        "this; or these dilution rates in 1/d, each from its day on",
    )
    parser.add_argument("--report", type=Path, metavar="HTML", help="write a page with plots")
    parser.add_argument(
        "--history", type=Path, metavar="CSV", help="write the readings, for digesterd replay or calibrate"
    )
    parser.add_argument("--truth", action="store_true", help="add the plant's true values to --history")
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="a new folder for the service's state and log"
    )
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    product = args.controller == "digesterd" and not args.feed
    logs = [each for each in args.feed or () if isinstance(each, Path)]
    if not logs:
        _check_reading_flags(args)
    elif len(logs) < len(args.feed):
        raise UserError("--feed takes files, or days and rates, but not both; keep one kind")
    # With a log, --config says how to read it.
    chosen = argparse.Namespace(**vars(args) | {"config": None}) if logs else args
    scenario, in_process = chosen_scenario(chosen, product), args.in_process or not product
    _check_outputs(args, scenario, in_process, logs)
    label, scenario, play = _open_loop(args, scenario, logs) if args.feed else _closed_loop(args, scenario)
    print(
        f"{scenario.name}, seed {scenario.seed}: {label} {'in process' if in_process else 'over Modbus TCP'}"
    )

    with following(scenario, label) as on_progress:
        trace = play(on_progress)
    oracle = None if scenario.farm else trace if args.controller == "oracle" else oracle_trace(scenario)

    print_results({label: trace}, oracle)
    if isinstance(args.controller, OwnController):
        for note in feed_notes(trace):
            print(note)
    if args.history:
        write_history(trace, args.history, args.truth)
        print(f"History: {args.history}")
    if args.report:
        report = Report(f"Scenario {scenario.name}")
        add_results(report, {label: trace}, oracle)
        report.write(args.report)
        print(f"Report: {args.report}")
    return 0 if all(verdict.passed for verdict in judge(trace, score(trace, oracle))) else 1


def _closed_loop(args: argparse.Namespace, scenario: Scenario) -> Run:
    who = args.controller
    if isinstance(who, OwnController):
        # These judge digesterd's estimate and advice, which another controller does not give.
        criteria = {name: each for name, each in scenario.criteria.items() if name not in _OF_THE_PRODUCT}
        scenario = scenario.model_copy(update={"criteria": criteria})
        return Run(who.label, scenario, partial(who.trace, scenario))
    if scenario.farm and who not in ("digesterd", "pi"):
        raise UserError(
            f"--controller {who} knows no gas holder; on a farm, choose digesterd, pi or your own"
        )
    if args.in_process or who != "digesterd":
        return Run(who, scenario, partial(simulate, scenario, _CONTROLLERS[who](scenario)))
    from hil.live import run_live  # pymodbus's server takes half a second to import

    return Run(who, scenario, lambda on_progress: run_live(scenario, (), on_progress, args.keep))


def _open_loop(args: argparse.Namespace, scenario: Scenario, logs: list[Path]) -> Run:
    def unattended(scenario: Scenario) -> Scenario:
        events = tuple(event for event in scenario.events if not isinstance(event, BoxEvent))
        return scenario.model_copy(update={"criteria": {}, "mode": "auto", "events": events})

    if not logs:
        scenario = unattended(scenario)
        return Run("open loop", scenario, partial(simulate, scenario, from_profile(args.feed[-1], scenario)))
    log, own = FeedLog(logs, args, scenario), own_settings(args.scenario, args.set)
    implied = log.implied(scenario.tick_s * scenario.ticks_per_step)
    overrides = [*args.set, *(f"{key}={value}" for key, value in implied.items() if key not in own)]
    scenario = unattended(load_scenario(args.scenario, overrides))
    log.check(scenario)
    return Run("open loop", scenario, partial(log.trace, scenario))


def _check_outputs(args: argparse.Namespace, scenario: Scenario, in_process: bool, logs: list[Path]) -> None:
    if args.truth and not args.history:
        raise UserError("--truth adds columns to a history; add --history FILE")
    taken = [*scenario_files(args, scenario), *logs, *filter(None, [args.config, args.mapping])]
    if isinstance(args.controller, OwnController):
        taken.append(args.controller.folder / f"{args.controller.module.replace('.', '/')}.py")
    for path in filter(None, [args.report, args.history]):
        check_target(path, taken)
        taken.append(path)
    if args.report:
        require_matplotlib()
    if args.keep and in_process:
        raise UserError("--keep is for a run over Modbus: in process there is no service, so no state or log")
    if args.keep and args.keep.exists() and (not args.keep.is_dir() or any(args.keep.iterdir())):
        raise UserError(f"--keep {args.keep} is in use; name a new or empty folder")


def _check_reading_flags(args: argparse.Namespace) -> None:
    parser = argparse.ArgumentParser()
    add_reading_arguments(parser)
    for name, default in vars(parser.parse_args([])).items():
        if getattr(args, name) != default:
            flag = name.replace("_", "-")
            raise UserError(f"--{flag} says how to read a log; add --feed FILE, or leave it out")


def _controller(text: str) -> str | OwnController:
    if text in _CONTROLLERS:
        return text
    if ":" not in text:
        raise argparse.ArgumentTypeError(f"{text!r} is none of {', '.join(_CONTROLLERS)}, and not {FORM}")
    return OwnController.parse(text)
