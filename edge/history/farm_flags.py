"""The flags by which `init` learns of a farm's streams, gas holder and engine."""

import argparse
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

from edge import signals, units, week
from edge.config import MOST_STREAMS
from edge.config.gas_meter import normal_share
from edge.config.gas_side import Engine, Holder
from edge.config.loading import validate
from edge.config.substrates import SUBSTRATES, SubstrateName
from edge.errors import UserError
from edge.history.first_farm import Farm, Stream

FLAGS = ("stream", "holder", "engine", "efficiency", "timetable")
STREAM_FORM = "NAME:SUBSTRATE[:AMOUNT][:measured]"
HOLDER_C = 30.0  # of the wet gas in a holder, unless it is stated

Answer = TypeVar("Answer")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "a farm", "With --stream, the feedstock is farm unless stated."
    ).add_argument
    add(
        "--stream",
        action="append",
        default=[],
        metavar=STREAM_FORM,
        help="one for each feed, as in maize:maize_silage:12t/d. SUBSTRATE is one of "
        f"{', '.join(SUBSTRATES)}, or its methane, as in 95Nm3/t. AMOUNT is the usual one; default: as in "
        "the history. A stream that is only measured gets no setpoint",
    )
    add("--holder", metavar="N", help='the gas holder, in Nm³ of dry gas, or wet, as in "3000 m3 at 30 C"')
    add("--engine", metavar="KW", help="its electrical power at full load")
    add("--efficiency", metavar="PERCENT", help="the engine's, electrical; default: 38")
    add(
        "--timetable",
        action="append",
        default=[],
        metavar="HOURS",
        help='when the engine runs, by --timezone, as in "Mon-Fri 7-15, 16-22"; repeat it for other days',
    )


def ask(question: str, flag: str, parse: Callable[[str], Answer]) -> Answer:
    """Until the answer can be used."""
    while True:
        try:
            return parse(input(f"{question} "))
        except UserError as error:
            print(error)
        except EOFError:
            raise UserError(f"init needs --{flag}") from None


def farm_of(
    args: argparse.Namespace, zone: str | None, density_t_m3: float, overrides: Mapping[str, Any], whole: bool
) -> Farm:
    """With `whole`, all that a farm has is asked for on a terminal. The streams' amounts may still lack."""
    asks, streams = whole and sys.stdin.isatty(), list[Stream]()

    def add_stream(text: str) -> bool:
        found = stream_of(text, density_t_m3)
        if any(found.name == each.name for each in streams) or len(streams) == MOST_STREAMS:
            raise UserError(f"--stream {text}: give each name once, and at most {MOST_STREAMS} streams")
        streams.append(found)
        return True

    def fact(flag: str, question: str, parse: Callable[[str], float], wanted: bool = True) -> float | None:
        if (text := getattr(args, flag)) is not None or not (asks and wanted):
            return None if text is None else parse(text)
        return ask(question, flag, lambda text: parse(text) if text.strip() else None)

    def add_hours(text: str) -> bool:
        try:
            week.shifts_of((*timetable, text))
        except ValueError as error:
            raise UserError(f"--timetable: {error}") from None
        timetable.append(text)
        return True

    for text in args.stream:
        add_stream(text)
    if asks and not streams and args.feed is None:
        print(f"Give each feed as {STREAM_FORM}. The substrates: {', '.join(SUBSTRATES)}.")
        while ask("Which feed (Enter if no more)?", "stream", lambda text: text.strip() and add_stream(text)):
            pass
    volume_nm3 = fact("holder", "How many Nm³ does the gas holder take (Enter if it has no sensor)?", _holder)
    power_kw = fact("engine", "What is the engine's power, kW (Enter if there is none)?", _power)
    percent = fact("efficiency", "What is its efficiency, % (Enter for 38)?", _efficiency, bool(power_kw))
    timetable, controlled = list[str](), any(each.controlled for each in streams)
    for text in args.timetable:
        add_hours(text)
    if asks and not timetable and power_kw and volume_nm3 and controlled:
        question = "When does it run, as in Mon-Fri 7-15, 16-22 (Enter if no more)?"
        while ask(question, "timetable", lambda text: text.strip() and add_hours(text)):
            pass
    if asks and timetable and not zone:
        zone = ask("In which time zone, as in Europe/Berlin?", "timezone", _zone)
    needs = {"--engine": power_kw, "--holder": volume_nm3, "a --stream that is not only measured": controlled}
    if timetable and (lacking := [what for what, given in needs.items() if not given]):
        raise UserError(f"--timetable also needs {' and '.join(lacking)}")
    if percent and not power_kw:
        raise UserError("--efficiency also needs --engine")

    def table(name: str, given: dict[str, Any]) -> dict[str, Any]:
        own = {key.partition(".")[2]: each for key, each in overrides.items() if key.startswith(f"{name}.")}
        return {key: value for key, value in given.items() if value} | own

    engine = table("engine", {"power_kw": power_kw, "efficiency_percent": percent, "timetable": timetable})
    return Farm(
        tuple(streams),
        validate(Holder, table("holder", {"volume_nm3": volume_nm3}), Path("holder")) if volume_nm3 else None,
        validate(Engine, engine, Path("engine")) if power_kw else None,
        _zone(zone) if zone and (streams or power_kw) else None,
        density_t_m3,
    )


def stream_of(text: str, density_t_m3: float) -> Stream:
    name, *parts = (each.strip() for each in text.split(":"))
    measured = bool(parts) and parts[-1].lower() == "measured"
    kind, *amount = parts[: len(parts) - measured] or [""]
    if not re.fullmatch(r"[\w-]{1,40}", name) or not kind or len(amount) > 1:
        raise UserError(
            f"--stream {text}: write it as {STREAM_FORM}, as in maize:maize_silage:12t/d, with a name of "
            "letters and digits"
        )
    substrate: str | None = re.sub(r"[\s-]+", "_", kind.lower())
    if substrate in SUBSTRATES:
        methane, weighed = SUBSTRATES[substrate].methane_nm3_t * density_t_m3, "slurry" not in substrate
    elif (own := _figure(kind)) and (per := re.fullmatch(r"n?m[3³]/(t|m[3³])", own[1].lower())):
        if not 0 < own[0] <= 1100:
            raise UserError(f"--stream {text}: fresh matter gives up to 1100 Nm³/t of methane, as fat does")
        substrate, weighed = None, per[1] == "t"
        methane = own[0] * (density_t_m3 if weighed else 1.0)
    else:
        raise UserError(
            f"--stream {text}: the substrate is one of {', '.join(SUBSTRATES)}; or give the methane of its "
            "fresh matter, as in 95Nm3/t or 20Nm3/m3"
        )
    stream = Stream(name, cast(SubstrateName | None, substrate), methane, None, weighed, not measured)
    return with_amount(stream, amount[0], density_t_m3) if any(amount) else stream


def with_amount(stream: Stream, text: str, density_t_m3: float) -> Stream:
    try:
        if (found := _figure(text)) and found[1]:
            unit = units.conversion(signals.FEED, found[1], density_t_m3)
            if (m3_d := float(unit.apply(found[0]))) <= 1e6:
                return stream._replace(usual_m3_d=m3_d, weighed=unit.by_weight)
    except units.UnitError:
        pass
    raise UserError(f"--stream {stream.name}: {text!r:.40} is no usual amount. Write it as 12t/d or 20m3/d")


def _figure(text: str) -> tuple[float, str] | None:
    """The number and its unit. 1,234 could be read in two ways, and is none."""
    parts = re.fullmatch(r"\s*(\d*[.,]?\d+)\s*([^\d.,].*)?", text)
    if parts is None or re.fullmatch(r"[1-9]\d{0,2},\d{3}", parts[1]):
        return None
    return float(parts[1].replace(",", ".")), (parts[2] or "").strip()


def _holder(text: str) -> float:
    size, at, warmth = text.partition(" at ")
    found, degrees = _figure(size), _figure(warmth) if at else (HOLDER_C, "C")
    try:
        if found and found[0] and degrees:
            unit = units.conversion(signals.GAS_TOTAL, found[1] or ("m3" if at else None))
            celsius = units.conversion(signals.TEMPERATURE, degrees[1] or None).apply(degrees[0])
            if 0 <= celsius <= 70:
                share = 1.0 if unit.normal else normal_share(celsius, units.NORMAL_BAR, 100.0)
                return float(f"{unit.apply(found[0]) * share:.4g}")
    except units.UnitError:
        pass
    raise UserError(
        f'--holder {text}: give its size with no thousands mark, in dry Nm³, or as in "3000 m3 at 30 C"'
    )


def _power(text: str) -> float:
    try:
        if (found := _figure(text)) and found[0]:
            return float(units.conversion(signals.POWER, found[1] or None).apply(found[0]))
    except units.UnitError:
        pass
    raise UserError(f"--engine {text}: give its electrical power in kW, with no thousands mark")


def _efficiency(text: str) -> float:
    if (found := _figure(text)) and found[1] in ("", "%") and 10 <= found[0] <= 100:
        return found[0]
    raise UserError(f"--efficiency {text}: give the engine's electrical efficiency in percent, such as 38")


def _zone(text: str) -> str:
    try:
        week.zone_of(text.strip())
    except ValueError as error:
        raise UserError(f"--timezone {text}: {error}") from None
    return text.strip()
