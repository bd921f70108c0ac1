"""`digester-hil bench papers`: each observer on its paper's own experiment, then all of them on ADM1."""

import argparse
from pathlib import Path

from edge.errors import UserError
from hil.bench.papers import show_dewasme, show_others
from hil.bench.papers.page import Page

PARTS = {
    "dewasme": show_dewasme.show,
    "didi": show_others.show_didi,
    "bernard": show_others.show_bernard,
    "particles": show_others.show_filters,
    "adm1": show_others.show_adm1,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits 1 if an interval observer loses the truth while its assumptions hold."
    parser.add_argument("--only", action="append", choices=PARTS, help="run this part alone; may be repeated")
    parser.add_argument("--quick", action="store_true", help="few and short runs: a trial, not the figures")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    parser.add_argument(
        "--report",
        type=Path,
        default=Path("reports/papers.html"),
        metavar="HTML",
        help="default: %(default)s",
    )


def run(args: argparse.Namespace) -> int:
    if args.seed < 0:
        raise UserError(f"--seed {args.seed}: give a whole number from 0 up")
    if args.report.is_dir():
        raise UserError(
            f"--report {args.report} is a folder: name a file, such as {args.report / 'papers.html'}"
        )
    args.report.parent.mkdir(parents=True, exist_ok=True)
    page = Page("The observers, beside their papers")
    if args.quick:
        page.text("This is a quick trial, with fewer runs than the papers'.")
    failures = [PARTS[name](page, args.seed, args.quick) for name in PARTS if name in (args.only or PARTS)]
    page.write(args.report)
    print(f"Plots: {args.report}")
    return int(any(failures))
