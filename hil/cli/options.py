"""The options that choose a scenario and change it."""

import argparse
import json
import math
import re
from pathlib import Path

from edge.config import Config
from edge.errors import UserError
from hil.scenario import BUILT_IN, Scenario, load_scenario

SCENARIO_HELP = (
    f"a TOML file; {', '.join(BUILT_IN)}; [bsm2-|manure-][ordinary-]random-N, the upset of seed N; "
    "or farm-random-N"
)


def add_scenario_options(parser: argparse.ArgumentParser, product: bool = True) -> None:
    whose = "the scenario, or of digesterd's configuration" if product else "the scenario"
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help=f"override a key of {whose}"
    )
    parser.set_defaults(config=None)
    if product:
        parser.add_argument(
            "--config",
            type=Path,
            metavar="PATH",
            help="digesterd's configuration; its devices, broker and storage are replaced by the harness's",
        )


def chosen_scenario(args: argparse.Namespace, product: bool = True) -> Scenario:
    """`product` tells whether digesterd takes part in the run."""
    products = Config.model_fields.keys() - Scenario.model_fields.keys()
    overrides = ["config." * (re.split("[.=]", each)[0] in products) + each for each in args.set]
    if not product:
        unused = [f"--set {each}" for each, key in zip(args.set, overrides, strict=True) if _configures(key)]
        if unused := unused + ["--config"] * bool(args.config):
            raise UserError(f"{unused[0]} is for digesterd, which this command does not start; leave it out")
    if args.config:
        overrides.append(f"config_file={json.dumps(str(args.config.absolute()), ensure_ascii=False)}")
    return load_scenario(args.scenario, overrides)


def _configures(override: str) -> bool:
    return re.match(r"config(_file)?[.=]", override) is not None


def scenario_files(args: argparse.Namespace, scenario: Scenario) -> list[Path]:
    """What the run reads, and so must not write over."""
    return [Path(args.scenario), *filter(None, [scenario.config_file])]


def positive(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above zero")
    return number
