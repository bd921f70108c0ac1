"""`digester-hil bench farm`. It prints its tables as docs/results.md holds them."""

import argparse
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hil.bench.farm import holders, runs, tuning
from hil.bench.farm.runs import CONTROLLERS, PRODUCT, Outcome
from hil.cli.options import positive
from hil.parallel import parallel_map
from hil.tables import number, table

PARTS = ("peer", "random", "holders")
COUNTS = {"peer": 20, "random": 200, "holders": 6}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, metavar="PART", help=f"of {', '.join(PARTS)}; default: all")
    about = ", ".join(f"{count} for {part}" for part, count in COUNTS.items())
    add("--count", type=_whole, metavar="N", help=f"how many seeds; default: {about}")
    add("--seed", type=int, default=1000, metavar="N", help="the first seed; default: 1000")
    add("--jobs", type=_whole, metavar="N", help="runs at a time; default: one for each core")
    add("--each", action="store_true", help="also print a row for each random farm")
    add("--tune", action="store_true", help="search the PI's gains instead, on farms from seed 0 on")


def run(args: argparse.Namespace) -> int:
    if args.tune:
        print(tuning.search(range(args.count or tuning.FARMS), args.jobs))
        return 0
    printers = {"peer": _peer, "random": _random, "holders": _holders}
    for part in args.only or PARTS:
        first = max(args.seed, 0)
        printers[part](range(first, first + (args.count or COUNTS[part])), args)
    return 0


def _whole(text: str) -> int:
    return max(round(positive(text)), 1)


def _peer(seeds: range, args: argparse.Namespace) -> None:
    found, rows = parallel_map(runs.peer, seeds, "the peer's case", args.jobs), []
    for case in found[0]:
        scores = [each[case] for each in found]
        inside = sum(each.min_holder_percent >= 5 and each.max_holder_percent <= 95 for each in scores)
        ends = (
            min(each.min_holder_percent for each in scores),
            max(each.max_holder_percent for each in scores),
        )
        lost = np.mean([each.flared_percent + each.missed_percent for each in scores])
        rows.append([*case, f"{inside} of {len(scores)}", *map(number, ends), number(float(lost), 2)])
    header = ["Feed", "Controller", "Within 5 to 95 %", "Lowest, %", "Highest, %", "Flared and missed, %"]
    print(f"The peer's case, seeds {seeds[0]} to {seeds[-1]}\n\n{table(header, rows)}\n", flush=True)


def _random(seeds: range, args: argparse.Namespace) -> None:
    found = parallel_map(runs.random, seeds, "random farms", args.jobs)
    print(f"Random farms, seeds {seeds[0]} to {seeds[-1]}\n")
    for title, farms in (
        ("All", found),
        ("Fast hydrolysis", [each for each in found if each.fast]),
        ("Slow hydrolysis", [each for each in found if not each.fast]),
        ("With an inhibition", [each for each in found if each.inhibited]),
    ):
        if farms:
            print(table([f"{title}, {len(farms)} farms", *CONTROLLERS], _figures(farms)), end="\n\n")
    print(table([PRODUCT, "Median", "Worst tenth"], _of_the_product(found)), end="\n\n", flush=True)
    if args.each:
        header = [
            "Seed",
            *(f"{name}: {what}" for name in CONTROLLERS for what in ("flared", "missed", "VFA")),
            "Alarms",
        ]
        rows = (
            [
                each.seed,
                *(
                    number(value, 2)
                    for s in each.scores.values()
                    for value in (s.flared_percent, s.missed_percent, s.peak_vfa_mmol_l)
                ),
                " ".join(each.alarms),
            ]
            for each in found
        )
        print(table(header, rows), end="\n\n", flush=True)


def _figures(farms: Sequence[Outcome]) -> Iterable[list[str]]:
    def row(title: str, figures: str, over: Callable[[list[float]], float], decimals: int = 2) -> list[str]:
        scores = ([each.scores[name] for each in farms] for name in CONTROLLERS)
        values = (
            [sum(getattr(score, figure) for figure in figures.split()) for score in each] for each in scores
        )
        return [title, *(number(float(over(each)), decimals) for each in values)]

    yield row("Soured", "soured", sum, 0)
    yield row("VFA over its limit at some time", "over_limit_percent", np.count_nonzero, 0)
    yield row("Highest VFA, mmol/L", "peak_vfa_mmol_l", max, 0)
    yield row("Flared gas, median, %", "flared_percent", np.median)
    yield row("Missed engine hours, median, %", "missed_percent", np.median)
    yield row("The two together, median, %", "flared_percent missed_percent", np.median)
    yield row("The two together, mean, %", "flared_percent missed_percent", np.mean)
    yield row("Feed cost, median, €/MWh", "cost_per_mwh", np.nanmedian, 1)


def _of_the_product(farms: Sequence[Outcome]) -> Iterable[list[str]]:
    def row(title: str, values: list[float], worst: int = 90) -> list[str]:
        return [title, *(number(float(np.nanpercentile(values, each))) for each in (50, worst))]

    scores = [each.scores[PRODUCT] for each in farms]
    yield row("VFA error, %", [each.vfa_error_percent for each in scores])
    yield row("True VFA in the 99 % band, % of time", [each.band_coverage_percent for each in scores], 10)
    yield row("Error of the estimated production, %", [each.gas_error_percent for each in farms])
    yield row("Error of the learned fast share, points", [each.fast_error_percent for each in farms])
    yield row("Alarms in a run, true ones too", [len(each.alarms) for each in farms])


def _holders(seeds: range, args: argparse.Namespace) -> None:
    cases = [(seed, fast) for fast in (True, False) for seed in seeds]
    found = parallel_map(holders.smallest, cases, "holders", args.jobs)
    rows = []
    for title, part in (("Fast", found[: len(seeds)]), ("Slow", found[len(seeds) :])):
        for name in CONTROLLERS:
            hours = [each[name] for each in part]
            rows.append(
                [title, name, holders.said(float(np.median(hours))), ", ".join(map(holders.said, hours))]
            )
    header = ["Hydrolysis", "Controller", "Median, hours of gas", "Each farm"]
    print(f"The smallest holder, seeds {seeds[0]} to {seeds[-1]}\n\n{table(header, rows)}\n", flush=True)
