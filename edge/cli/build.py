"""`digesterd build`: compile all that the configuration needs."""

import argparse

from edge.codegen.cache import cache_dir
from edge.config import load_config
from edge.core import Core


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The cache is the folder in DIGESTERD_CACHE, or else ~/.cache/digesterd."


def run(args: argparse.Namespace) -> int:
    Core(load_config(args.config, args.set)).start()
    print(f"The filter and the solver are ready in {cache_dir()}")
    return 0
