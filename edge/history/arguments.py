"""The flags that `replay` and `calibrate` share, and the reading of the files that they name."""

import argparse
import sys
from pathlib import Path
from typing import Any

from tqdm import tqdm

from edge.config import Config, load_config
from edge.config.history import COLUMN_NAMES
from edge.config.loading import find_config, packaged
from edge.errors import UserError
from edge.history.files.headings import key
from edge.history.files.reading import Files, read_files
from edge.history.files.sources import MAX_BYTES

_SETTINGS = ("date_order", "decimal", "timezone", "encoding", "sheet", "feed_timing")


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help=f"CSV, TSV or xlsx; {MAX_BYTES // 10**6} MB in all",
    )
    group = parser.add_argument_group(
        "reading the files", "Each can also be set under [history] in the configuration."
    )
    add = group.add_argument
    names = ", ".join(COLUMN_NAMES)
    add("--column", action="append", default=[], metavar="NAME=HEADING", help=f"what a column holds: {names}")
    add(
        "--unit",
        action="append",
        default=[],
        metavar="NAME=UNIT",
        help="as in gas_nm3_d=cfm, or HEADING=UNIT",
    )
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="settles 01/02/2026")
    add("--decimal", choices=("point", "comma"), help="settles 1,234")
    add("--timezone", metavar="ZONE", help="of times that state none, as in Europe/Madrid; default: UTC")
    add("--encoding", metavar="NAME", help="default: UTF-8, UTF-16 or cp1252, as found")
    add("--sheet", metavar="NAME", help="of a workbook; default: each that has known columns")
    add(
        "--feed-timing", choices=("before", "after"), help="whether a row's feed ran before or after its time"
    )
    add("--methane-percent", type=float, metavar="N", help="the share to assume where no analyser is fitted")
    add(
        "--progress", action=argparse.BooleanOptionalAction, help="show progress bars; default: on a terminal"
    )


def load(args: argparse.Namespace) -> tuple[Config, Files]:
    """The configuration with the flags applied, and the history. Prints what was understood."""
    overrides = [f"history.{name}={_quoted(value)}" for name in _SETTINGS if (value := getattr(args, name))]
    if args.methane_percent is not None:
        if not 1 < args.methane_percent <= 100:
            raise UserError("--methane-percent takes a percentage, such as 60")
        overrides.append(f"sensors.assumed_methane_percent={args.methane_percent}")
    config = load_config(args.config, [*args.set, *overrides])
    columns = dict(map(_column, args.column))
    units = dict(_pair("--unit", text, "gas_nm3_d=cfm") for text in args.unit)
    options = config.history.model_copy(
        update={"columns": config.history.columns | columns, "units": config.history.units | units}
    )
    config = config.model_copy(update={"history": options})
    size = sum(path.stat().st_size for path in args.files if path.is_file())
    with bar(args, "reading", size, unit="B", unit_scale=True) as shown:
        files = read_files(args.files, config, [*columns, *units], lambda done: shown.update(done - shown.n))
    path = find_config(args.config)
    whose = "the example plant's configuration" if path == packaged("config.toml") else path
    say(f"{whose}: {config.unit.id}, {config.unit.volume_m3:g} m³", *files.history.notes)
    return config, files


def bar(args: argparse.Namespace, title: str, total: int | None, **style: Any) -> tqdm:
    hidden = None if args.progress is None else not args.progress
    return tqdm(desc=title, total=total, disable=hidden, leave=False, **style)


def say(*lines: str) -> None:
    """Beside the result, so that standard output can be piped. A file's text must not drive the terminal."""
    for line in lines:
        print("".join(each if each.isprintable() else " " for each in line), file=sys.stderr)


def _quoted(text: str) -> str:
    return '"' + "".join(f"\\U{ord(each):08x}" for each in text) + '"'


def _pair(flag: str, text: str, example: str) -> tuple[str, str]:
    left, _, right = text.partition("=")
    if not left.strip() or not right.strip():
        raise UserError(f"{flag} {text}: write it as in {flag} {example}")
    return left.strip(), right.strip()


def _column(text: str) -> tuple[str, str]:
    """The heading and its name, whichever way round they were typed."""
    left, right = _pair("--column", text, "gas_nm3_d=FT101")
    for name, heading in ((left, right), (right, left)):
        if key(name) in COLUMN_NAMES:
            return heading, key(name)
    raise UserError(f"--column {text}: {left!r} is not a plain name. They are {', '.join(COLUMN_NAMES)}")
