"""`digester-hil bench speed`. It prints its tables as docs/speed.md holds them."""

import argparse
from pathlib import Path

PARTS = ("nmpc", "farm", "ekf", "adm1", "service", "rest", "stages")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--peers",
        type=Path,
        metavar="DIR",
        help="a virtual environment with do-mpc, filterpy and bsm2-python (default: make one in the cache)",
    )
    parser.add_argument(
        "--upsets",
        type=int,
        default=200,
        metavar="N",
        help="the timed campaign's size; 0 skips it (default: 200)",
    )
    parser.add_argument(
        "--only",
        nargs="+",
        choices=PARTS,
        metavar="PART",
        help=f"measure only these, and no campaign: {', '.join(PARTS)}",
    )


def run(args: argparse.Namespace) -> int:
    # Not at the top: the peers import this package too, and have none of the product's dependencies.
    from hil.bench.speed.summary import measure_and_print

    measure_and_print(args.peers, 0 if args.only else args.upsets, args.only or PARTS)
    return 0
