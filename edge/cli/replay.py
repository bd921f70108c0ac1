"""`digesterd replay`"""

import argparse
import contextlib
import math
import sys
from pathlib import Path

from edge.config.loading import find_config
from edge.errors import UserError
from edge.history.arguments import add_file_arguments, bar, load, moment, say
from edge.history.replay import feeding_plan
from edge.history.replay.findings import findings
from edge.history.replay.polls import Polls, polls_of
from edge.history.replay.report import TITLE, write_report
from edge.history.replay.running import Course, replay
from edge.history.replay.scores import score
from edge.history.replay.table import write_steps
from edge.output import check_target, replacing
from edge.report import require_matplotlib
from edge.signals import DAY_S


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, metavar="CSV", help="a row a control step; default: standard output")
    add("--report", type=Path, metavar="HTML", help="default: beside --out, with its name")
    add("--no-report", action="store_true", help="write the CSV alone")
    add("--target", metavar="N", help='the methane to advise for, in Nm³/d, or "max"; default: as configured')
    add(
        "--lab-delay", type=float, default=0.0, metavar="DAYS", help="from a sample to its result; default: 0"
    )
    add("--lab-every", type=float, default=0.0, metavar="DAYS", help="give only one lab result in this time")
    add(
        "--score-from", metavar="TIME", help="score VFA, gas, alarms and advice from this date or elapsed day"
    )
    add("--withhold-labs", action="store_true", help="show the lab values, but estimate without them")
    add_file_arguments(parser)


def run(args: argparse.Namespace) -> int:
    for flag, days in (("--lab-delay", args.lab_delay), ("--lab-every", args.lab_every)):
        if not 0 <= days <= 365:
            raise UserError(f"{flag} takes days, such as 7")
    if args.target is not None:
        args.set = [*args.set, f"control.methane_nm3_d={_target(args.target)}", "control.schedule=[]"]
    out, inputs = None if args.out == Path("-") else args.out, [*args.files, find_config(args.config)]
    if out:
        check_target(out, inputs)
    report = _report_path(args, out, inputs)
    config, (history, export, *_) = load(args, ["gas flow"])
    timetabled = bool(config.engine and config.engine.timetable)
    if timetabled and args.target is not None:
        raise UserError(
            "engine.timetable sets the gas that is wanted. To try --target, add --set engine.timetable=[]"
        )
    since = moment("--score-from", args.score_from, history, config) if args.score_from else math.inf
    # These flags ask "what if", which the service's own polls cannot answer.
    if export and not (
        args.withhold_labs or args.lab_delay or args.lab_every or args.score_from or args.target
    ):
        polls = Polls(config, export)
    else:
        delay_s = None if args.withhold_labs else args.lab_delay * DAY_S
        polls = polls_of(history, config, delay_s, args.lab_every * DAY_S)

    course = Course()
    with (
        replacing(out) if out else contextlib.nullcontext(sys.stdout) as file,
        bar(args, "replaying", len(polls), unit=" rows", unit_scale=True) as shown,
    ):
        steps = replay(polls, course, lambda done: shown.update(done - shown.n), since)
        write_steps(steps, file, history, config)
        if not course.numbers:
            raise UserError("no reading in the history can be used. Check the units, and unit.volume_m3")
    lines = findings(course, history, polls.config)
    if args.score_from:
        lines += [f"Scored from {history.moment(since)}:", *score(course, history, polls, since).lines()]
    if (
        export is None
        and config.control.methane_nm3_d is None
        and not (config.control.schedule or timetabled)
    ):
        lines.append("With no target, the advice holds the methane where it is. Try --target max.")
    if timetabled and polls.config.holder is None:
        lines.append(
            "The history has no level of the holder, so the advice is for the timetable's mean power."
        )
    if course.last:
        lines += feeding_plan.lines(course.last, history, polls.config)
    if report:
        write_report(report, course, history, polls.config)
    if written := " and ".join(str(path) for path in (out, report) if path):
        lines.append(f"Wrote {written}.")
    if out and out.is_file():
        print("\n".join(lines))
    else:
        say(*lines)
    return 0


def _target(text: str) -> str:
    with contextlib.suppress(ValueError):
        if text.lower() == "max" or 0 <= float(text) < math.inf:
            return "max" if text.lower() == "max" else str(float(text))
    raise UserError(f"--target {text}: give the methane in Nm³/d, or max")


def _report_path(args: argparse.Namespace, out: Path | None, inputs: list[Path]) -> Path | None:
    if args.no_report:
        return None
    if args.report:
        require_matplotlib()
        check_target(args.report, [*inputs, *([out] if out else [])])
        return Path(args.report)
    if out is None or out.suffix.lower() == ".html" or out.absolute().is_relative_to("/dev"):
        return None
    beside = out.with_suffix(".html")
    try:
        require_matplotlib()
        check_target(beside, inputs)
        if beside.is_file() and f"<title>{TITLE}".encode() not in beside.read_bytes()[:1000]:
            raise UserError(f"{beside} is another page; name one with --report")
    except UserError as reason:
        say(f"No report: {reason}")
        return None
    return beside
