"""`digester-hil plant`: the plant alone, for a real box to connect to."""

import argparse
import contextlib
import itertools
import math
import time
from datetime import UTC, datetime

from edge.signals import SetMode
from hil.cli.options import SCENARIO_HELP, add_scenario_options, chosen_scenario, positive
from hil.plc import DEVICE_ID, Plc
from hil.process import LOOPBACK
from hil.scenario.product_config import as_overrides
from hil.scenario.register_map import extra_points
from hil.site import Site

_STATUS_S = 5.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It runs until Ctrl-C, also beyond the scenario's last day."
    parser.add_argument("scenario", nargs="?", default="calm", help=f"{SCENARIO_HELP} (default: calm)")
    parser.add_argument("--host", default=LOOPBACK, help=f"the address to listen on (default: {LOOPBACK})")
    parser.add_argument("--port", type=int, default=5020, help="default: 5020; 0 takes a free one")
    pace = parser.add_mutually_exclusive_group()
    pace.add_argument(
        "--speed", type=positive, default=1.0, metavar="N", help="run free at N times real time (default: 1)"
    )
    pace.add_argument("--lockstep", action="store_true", help="advance whenever the box echoes the time")
    add_scenario_options(parser, product=False)


def run(args: argparse.Namespace) -> int:
    scenario = chosen_scenario(args, product=False)
    if not args.lockstep and not any(each.startswith("tick_s") for each in args.set):
        # New readings every real second, or a box would find them frozen.
        scenario = scenario.changed(tick_s=min(math.ceil(args.speed), scenario.tick_s))
    with Plc(Site(scenario), args.host, args.port) as plc:
        pace = "in lockstep" if args.lockstep else f"at {args.speed:g} times real time"
        print(
            f"Plant at {plc.host}:{plc.port}, device {DEVICE_ID}: scenario {scenario.name} {pace}, "
            f"in ticks of {scenario.tick_s} s.",
            flush=True,
        )
        if args.lockstep or args.speed != 1:
            print(f"On the box, set clock.source=plant and clock.poll_s={scenario.tick_s}.", flush=True)
        if points := as_overrides(extra_points(scenario), "points."):
            print("Its wiring is devices.plc.default_map=true, with:", *points, sep="\n  ", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            _serve(plc, None if args.lockstep else scenario.tick_s / args.speed)
    return 0


def _serve(plc: Plc, period_s: float | None) -> None:
    began = status_at = time.monotonic()
    if period_s is None:
        plc.allow(math.inf)
    for turn in itertools.count(1):
        if period_s is None:
            with plc.changed:
                plc.changed.wait_for(lambda: plc.withheld or plc.failure, 1.0)
        else:
            time.sleep(min(max(began + turn * period_s - time.monotonic(), 0), 1e9))
            plc.step()
        if plc.failure:
            raise plc.failure
        with plc.changed:
            if plc.withheld:
                _print_arrivals(plc.site)
                plc.show()
            if time.monotonic() >= status_at:
                status_at = time.monotonic() + _STATUS_S
                _print_status(plc.site)


def _print_status(site: Site) -> None:
    truth, source = site.digester.truth, "the box" if site.pump.remote else "the PLC"
    print(
        f"day {site.day:.3f}: feed {site.pump.dilution_per_d:.3f} /d from {source}, methane "
        f"{truth.methane_nm3_d:.1f} Nm³/d, VFA {truth.vfa_mmol_l:.1f} mmol/L, pH {truth.ph:.2f}",
        flush=True,
    )


def _print_arrivals(site: Site) -> None:
    for command in site.commands:
        what = f"command {command.mode} mode" if isinstance(command, SetMode) else f"send {command}"
        print(f"day {site.day:.3f}: the scenario would now {what}", flush=True)
    for result in site.labs:
        assert site.scenario.lab is not None
        found = ", ".join(f"{name} {getattr(result, name):.3g}" for name in site.scenario.lab.analyses)
        print(f"lab: drawn {datetime.fromtimestamp(result.drawn_at, UTC):%FT%TZ}, {found}", flush=True)
