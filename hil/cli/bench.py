"""`digester-hil bench NAME`. Each is a module of hil.bench with `add_arguments(parser)` and `run(args)`."""

import argparse

from edge.cli import dispatch

BENCHES = {
    "thesis": "tracking: the thesis's six cases, beside its tables and a tuned PI",
    "upsets": "staying alive: named and random upsets, beside the oracle and other controllers",
    "ordinary": "ordinary life: years on random plants, beside the oracle, a constant feed and an operator",
    "farm": "farm plants: the holder and the timetable, beside a constant ration and a PI on the level",
    "papers": "the observers of the other papers",
    "speed": "time and memory, beside do-mpc, filterpy and bsm2-python",
    "restarts": "kill the service again and again",
    "year": "a year of operation: disk and memory",
    "history": "replay and calibration on simulated histories",
    "real": "real plants' histories, walked forward with one lab value a week",
    "fleet": "the monitor under the load of many units",
    "pi": "tune the PI controllers that serve as yardsticks",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "\n".join(f"  {name:10}{summary}" for name, summary in BENCHES.items())
    parser.add_argument("name", choices=BENCHES, metavar="NAME", help="one of those below")
    options = parser.add_argument("options", nargs=argparse.REMAINDER, help="its own; NAME --help lists them")
    options.required = False


def run(args: argparse.Namespace) -> int:
    return dispatch("digester-hil bench", "hil.bench", BENCHES, [args.name, *args.options])
