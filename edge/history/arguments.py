"""The flags that `init`, `calibrate` and `replay` share, and the reading of the files that they name."""

import argparse
import math
import sys
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from tqdm import tqdm

from edge import signals
from edge.config import Config, load_config
from edge.config.history import COLUMN_NAMES, KINDS, column_name
from edge.config.history import History as Options
from edge.config.loading import find_config, packaged, read_toml, validate
from edge.errors import UserError
from edge.history import farm_log, streams
from edge.history.files import hints
from edge.history.files.reading import Files, read_files
from edge.history.files.sources import MAX_BYTES
from edge.history.files.words import key
from edge.history.files.zones import find_zone
from edge.history.series import History

_SETTINGS = ("date_order", "decimal", "timezone", "encoding", "sheet", "feed_timing", "merge", "good")

Need = Literal["gas flow", "feed"]


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help=f"CSV, TSV, xlsx, xls or ods; {MAX_BYTES // 10**6} MB in all",
    )
    parser.add_argument(
        "--methane-percent", type=float, metavar="N", help="the share to assume where no analyser is fitted"
    )
    add_reading_arguments(parser)


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reading the files", "All but the last four can also be set under [history] in the configuration."
    )

    def many(flag: str, metavar: str, about: str) -> None:
        group.add_argument(flag, action="append", default=[], metavar=metavar, help=about)

    add = group.add_argument
    many(
        "--column", "NAME=HEADING", f"what a column, or a long table's tag, holds: {', '.join(COLUMN_NAMES)}"
    )
    many("--unit", "NAME=UNIT", "as in gas_nm3_d=cfm, or HEADING=UNIT")
    many("--kind", "HEADING=KIND", f"what a column of feed or gas is: {', '.join(KINDS)}")
    many("--pick", "HEADING=LABEL", "read only these rows, as in digester=D1")
    add("--merge", action="store_true", help="take several digesters as one: flows summed, the rest averaged")
    many("--good", "CODE", "what a quality column says of a good value")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="settles 01/02/2026")
    add("--decimal", choices=("point", "comma"), help="settles 1,234")
    add("--timezone", metavar="ZONE", help="of times that state none, as in Europe/Madrid; default: UTC")
    add("--encoding", metavar="NAME", help="default: UTF-8, UTF-16 or cp1252, as found")
    add("--sheet", metavar="NAME", help="of a workbook; default: each that has known columns")
    add(
        "--feed-timing", choices=("before", "after"), help="whether a row's feed ran before or after its time"
    )
    add("--mapping", type=Path, metavar="TOML", help="a file that holds only a [history] table")
    add("--since", metavar="TIME", help="leave out all before this date, or elapsed day")
    add("--until", metavar="TIME", help="leave out all from this date, or elapsed day, on")
    add(
        "--progress", action=argparse.BooleanOptionalAction, help="show progress bars; default: on a terminal"
    )


def load(args: argparse.Namespace, needs: Sequence[Need] = ()) -> tuple[Config, Files]:
    """The configuration with the flags applied, and the history. Prints what was understood."""
    config = with_flags(load_config(args.config, overrides(args)), args)
    path = find_config(args.config)
    whose = "the example plant's configuration" if path == packaged("config.toml") else path
    files = read(args, config, needs, f"{whose}: {config.unit.id}, {config.unit.volume_m3:g} m³")
    say(*streams.notes(files.history, config))
    return config, files


def overrides(args: argparse.Namespace) -> list[str]:
    if args.methane_percent is None:
        return list(args.set)
    if not 1 < args.methane_percent <= 100:
        raise UserError("--methane-percent takes a percentage, such as 60")
    return [*args.set, f"sensors.assumed_methane_percent={args.methane_percent}"]


def with_flags(config: Config, args: argparse.Namespace) -> Config:
    """Flags go before --mapping, and that before the configuration."""
    settings = config.history.model_dump(exclude_unset=True)
    flags = _tables(args) | {name: value for name in _SETTINGS if (value := getattr(args, name))}
    for layer in (_mapping(args.mapping) if args.mapping else {}, flags):
        for name, value in layer.items():
            settings[name] = settings.get(name, {}) | value if isinstance(value, dict) else value
    options = validate(Options, {name: value for name, value in settings.items() if value}, Path("a flag"))
    return config.model_copy(update={"history": options})


def read(
    args: argparse.Namespace, config: Config, needs: Sequence[Need], title: str, configured: bool = True
) -> Files:
    size = sum(path.stat().st_size for path in args.files if path.is_file())
    required = [heading for table in _tables(args).values() for heading in table]
    try:
        with bar(args, "reading", size, unit="B", unit_scale=True) as shown:
            files = read_files(
                args.files, config, required, lambda done: shown.update(done - shown.n), configured
            )
    except MemoryError:
        files = None  # what was read is freed only once the error is
    if files is None:
        raise UserError(
            "the files do not fit in this computer's memory. Export a shorter period, fewer columns, or "
            "a row a minute; or use a larger computer"
        )
    say(title, *files.history.notes)
    if args.since or args.until:
        files = files._replace(history=_cut(files.history, args, config), export=None)
    if note := farm_log.production_note(files.history, config):
        say(note)
    _require(files, config, needs)
    return files


def _cut(history: History, args: argparse.Namespace, config: Config) -> History:
    first = moment("--since", args.since, history, config) if args.since else -math.inf
    last = moment("--until", args.until, history, config) if args.until else math.inf
    cut = history.between(first, last)
    if not cut.series:
        span = " to ".join(map(history.moment, history.span()))
        raise UserError(f"--since and --until leave nothing of the history, which runs from {span}")
    say(f"used: {' to '.join(map(history.moment, cut.span()))}")
    return cut


def moment(flag: str, text: str, history: History, config: Config) -> float:
    """A flag's time, on the history's clock."""
    try:
        if not history.calendar:
            return signals.DAY_S * int(text) if text.isdigit() else round(signals.DAY_S * float(text))
        found, zone = datetime.fromisoformat(text), config.history.timezone
        return found.replace(tzinfo=found.tzinfo or (find_zone(zone) if zone else UTC)).timestamp()
    except (ValueError, OverflowError):
        form = (
            "2026-01-31 or 2026-01-31T06:00" if history.calendar else "elapsed days, as the history has them"
        )
        raise UserError(f"{flag} {text}: write it as {form}") from None


def _require(files: Files, config: Config, needs: Sequence[Need]) -> None:
    history = files.history
    gas = farm_log.has_meter(history) or farm_log.has_engine(history, config)
    gas = gas or bool(files.export and config.holder and signals.HOLDER in history.series)
    if "gas flow" in needs and not gas and signals.POWER in history.series:
        raise UserError(
            "the history has no gas flow, and the engine's power tells it only with its efficiency. Give "
            "`init` --engine and --efficiency, or add [engine] to the configuration"
        )
    if lacking := [need for need in needs if not {"gas flow": gas, "feed": history.feed}[need]]:
        names = (signals.FEED if need == "feed" else signals.GAS for need in lacking)
        flags = " and ".join(f"--column {name}=HEADING" for name in names)
        problem = f"the history has no {' and no '.join(lacking)}, which this command needs. Add {flags}"
        if "gas flow" in lacking and (config.holder or config.engine):
            problem += f". With no gas meter, name {signals.POWER} or {signals.ENGINE_GAS} in its place"
        raise hints.stop(problem, *hints.mapping(files.unused)) if files.unused else UserError(problem)


def cautions(history: History) -> list[str]:
    """What the reader doubts, as lines of the command's result."""
    return [printable(f"Warning: {line}") for line in history.warnings]


def bar(args: argparse.Namespace, title: str, total: int | None, **style: Any) -> tqdm:
    hidden = None if args.progress is None else not args.progress
    return tqdm(desc=title, total=total, disable=hidden, leave=False, **style)


def say(*lines: str) -> None:
    """Beside the result, so that standard output can be piped."""
    for line in lines:
        print(printable(line), file=sys.stderr)


def printable(line: str) -> str:
    """A file's text must not drive the terminal."""
    return "".join(each if each.isprintable() else " " for each in line)


def _mapping(path: Path) -> dict[str, Any]:
    settings = read_toml(path)
    if settings.keys() != {"history"} or not isinstance(settings["history"], dict):
        raise UserError(f"--mapping {path}: it should hold a [history] table, and nothing else")
    return validate(Options, settings["history"], path).model_dump(exclude_unset=True)


def _tables(args: argparse.Namespace) -> dict[str, dict[str, str]]:
    return {
        "columns": dict(map(_column, args.column)),
        "units": dict(_pair("--unit", text, "gas_nm3_d=cfm") for text in args.unit),
        "kinds": dict(map(_kind, args.kind)),
        "pick": dict(_pair("--pick", text, "digester=D1") for text in args.pick),
    }


def _pair(flag: str, text: str, example: str) -> tuple[str, str]:
    left, _, right = text.partition("=")
    if not left.strip() or not right.strip():
        raise UserError(f"{flag} {text}: write it as in {flag} {example}")
    return left.strip(), right.strip()


def _kind(text: str) -> tuple[str, str]:
    heading, _, kind = text.rpartition("=")
    if not heading.strip() or key(kind) not in KINDS:
        raise UserError(f"--kind {text}: write it as in --kind FT101=counter. The kinds: {', '.join(KINDS)}")
    return heading.strip(), key(kind)


def _column(text: str) -> tuple[str, str]:
    """The heading and its name, whichever way round they were typed."""
    left, right = _pair("--column", text, "gas_nm3_d=FT101")
    # A heading such as Value or Day is also a name, though not that of a quantity.
    pairs = sorted(((left, right), (right, left)), key=lambda pair: not _is_quantity(pair[0]))
    for written, heading in pairs:
        name, dot, stream = written.partition(".")
        if key(name) in COLUMN_NAMES:
            try:
                return heading, column_name(key(name) + dot + stream)
            except ValueError as error:
                raise UserError(f"--column {text}: {error}") from None
    raise UserError(f"--column {text}: {left!r} is not a plain name. They are {', '.join(COLUMN_NAMES)}")


def _is_quantity(name: str) -> bool:
    return key(name.partition(".")[0]) in (*COLUMN_NAMES[: COLUMN_NAMES.index("year")], "ignore")
