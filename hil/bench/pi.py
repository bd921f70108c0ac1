"""`digester-hil bench pi`: search for the PI controllers' gains again, beside those in use."""

import argparse
import dataclasses

from hil.controllers.pi import Gains
from hil.controllers.tuning import TUNED, tune
from hil.parallel import parallel_map
from hil.tables import table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", action="append", choices=TUNED, help="default: all, which takes minutes")


def run(args: argparse.Namespace) -> int:
    names = args.only or list(TUNED)
    rows = [
        [name, source, *("" if value is None else f"{value:g}" for value in dataclasses.astuple(gains))]
        for name, found in zip(names, parallel_map(tune, names, "tuning"), strict=True)
        for source, gains in (("in use", TUNED[name]), ("found", found))
    ]
    print(table(["PI", "Gains", *(field.name for field in dataclasses.fields(Gains))], rows))
    return 0
