"""`digesterd init`"""

import argparse
import functools
import re
import shlex
import sys
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from edge import signals, units, week
from edge.config import MOST_STREAMS, Config, plausibility
from edge.config.feeds import Feed
from edge.config.loading import packaged, read_settings, validate
from edge.errors import UserError
from edge.history import arguments, farm_account, farm_flags, farm_log, first_farm, streams
from edge.history.feedstocks import FARM_METHANE_PERCENT, FARM_TEMPERATURE_C, FEEDSTOCKS
from edge.history.first_config import Plant, settings_for, steady
from edge.history.first_farm import Farm
from edge.history.series import History
from edge.history.settings import changed, rounded, with_own_comments
from edge.history.usual import usual_figures
from edge.output import check_target, replacing

_SYNONYMS = {"wine": "winery", "vinasse": "winery", "sewage": "sludge", "slurry": "manure", "silage": "farm"}


class Fact(NamedTuple):
    field: str  # of Plant
    about: str
    low: float
    high: float
    quantity: str | None = None  # of edge.units, if it is not the field


class Figure(NamedTuple):
    value: float  # in the unit of its field
    weighed: bool = False  # it was given in tonnes or in mg/L, or the like


FACTS = {
    "volume": Fact("volume_m3", "the liquid volume, m³", 1e-4, 1e6, signals.FEED),
    "feed": Fact("feed_m3_d", "the usual feed, m³/d or with t/d", 1e-7, 1e6),
    "gas": Fact("gas_nm3_d", "the usual biogas flow at that feed, Nm³/d", 1e-7, 1e7),
    "methane-percent": Fact("methane_percent", "the usual methane share of the gas", 35, 90),
    "ph": Fact("ph", "the usual pH", 6.2, 8.6),
    "vfa": Fact("vfa_mmol_l", "the usual VFA, mmol/L", 0.05, 150),
    "fos-tac": Fact("fos_tac", "the usual FOS/TAC, where VFA is not known", 0.02, 1),
    "temperature": Fact("temperature_c", "the usual temperature, °C; default: 35, on a farm 38", 10, 70),
    "max-feed": Fact(
        "max_feed_m3_d",
        "the most to feed, m³/d; default: twice the usual, on a farm thrice",
        1e-7,
        1e7,
        signals.FEED,
    ),
    "density": Fact("density_t_m3", "the feed's density, t/m³; default: 1", 0.1, 2.5),
}
NEEDED = ("feedstock", "volume", "feed", "gas")
_FROM_HISTORY: tuple[tuple[str, arguments.Need], ...] = (("feed", "feed"), ("gas", "gas flow"))
_MATCHED_WITHIN = {"gas": 0.05, "methane-percent": 0.05, "ph": 0.02, "vfa": 0.3}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        'A value may carry another unit, as in --gas "12 cfm". On a terminal, what is missing is asked for.'
    )
    about = "a history, from which the usual values that no flag gives are taken"
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE", help=about)
    parser.add_argument("--feedstock", metavar="KIND", help=", ".join(FEEDSTOCKS))
    for flag, fact in FACTS.items():
        parser.add_argument(f"--{flag}", dest=flag, metavar="N", help=fact.about)
    parser.add_argument("--no-analyser", action="store_true", help="the methane share is not measured")
    parser.add_argument("--id", metavar="NAME", help="the unit's name in MQTT topics; default: digester")
    parser.add_argument("--out", type=Path, metavar="TOML", help="default: --config, else config.toml")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    farm_flags.add_arguments(parser)
    arguments.add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    out = args.out or args.config or Path("config.toml")
    check_target(out, [*args.files, *filter(None, [args.mapping])])
    if out.is_file() and not args.force:
        raise UserError(f"{out} exists, and is left as it is. Choose another name with --out, or add --force")
    text, overrides = packaged("config.toml").read_text(encoding="utf-8"), _overrides(args.set)
    for_files = [each for each in args.set if each.strip().startswith("history")]
    reading = arguments.with_flags(
        validate(Config, read_settings(packaged("config.toml"), for_files), out), args
    )
    plant, farm, cautions = _plant(args, reading, overrides)
    if plant:
        settings = settings_for(plant) | first_farm.settings_for(farm, plant)
        text = changed(text, settings | {"unit.id": "digester"})
        text = with_own_comments(text, _describe(plant), FEEDSTOCKS[plant.feedstock].caveat)
        text = first_farm.with_tables(text, farm)
        overrides |= first_farm.other_units(overrides) if farm.streams else {}
    overrides = {key: value for key, value in overrides.items() if key.partition(".")[0] != "history"}
    mapping = reading.history.model_dump(mode="json", exclude_defaults=True)
    overrides |= {f"history.{key}": value for key, value in mapping.items()}
    text = changed(text, ({"unit.id": args.id} if args.id else {}) | overrides)
    config = validate(Config, tomllib.loads(text), out)
    with replacing(out) as file:
        file.write(text)

    if plant is None:
        print(
            f"Wrote {out} for the example plant. For yours, give {', '.join(f'--{each}' for each in NEEDED)}."
        )
        return 0
    # Beside the configuration, since the service cannot see a home folder.
    files = [*map(str, args.files)] or ["YOUR-HISTORY.csv"]
    words = shlex.join([*files, "--config", str(out), "--out", str(out.with_name("calibration.toml"))])
    last = f"The model is a first guess. Next: digesterd calibrate {words} --apply"
    print(*_account(plant, config, out), *cautions, last, sep="\n")
    return 0


def _account(plant: Plant, config: Config, out: Path) -> Iterator[str]:
    yield f"Wrote {out}, in {config.control.mode} mode, for {_describe(plant)}."
    found = steady(config.model.parameters.model_dump(), plant.dilution_per_d, plant.volume_m3)
    limits, protect, feedstock = config.limits, config.protect, FEEDSTOCKS[plant.feedstock]
    ratio = f" (FOS/TAC {found['fos_tac']:.2g})" if limits.fos_tac else ""
    yield (
        f"At the usual feed its model gives {found['gas_nm3_d']:.4g} Nm³/d of gas with "
        f"{found['methane_percent']:.0f} % methane, pH {found['ph']:.2f} and "
        f"{config.say_vfa(found['vfa_mmol_l'])} of VFA{ratio}, from a feed of "
        f"{found['feed_cod_g_l']:.3g} g/L of COD."
    )
    yield from farm_account.describe(
        config, found["gas_nm3_d"], found["gas_nm3_d"] * found["methane_percent"] / 100
    )
    if config.engine and config.engine.timetable and not config.timezone:
        yield "Warning: the timetable is taken to be in UTC. For local time, add --timezone."
    if plant.strengths:
        each = ", ".join(f"{name} {feed.strength:g}" for name, feed in config.feeds.items())
        yield (
            f"The streams' strengths, where the usual mix has 1: {each}. The service needs a meter for each "
            "under [points]; without them, remove the [feeds] tables."
        )
    low, high = map(config.say_feed, (limits.dilution_min_per_d, limits.dilution_max_per_d))
    acids = f"VFA under {config.say_vfa(limits.vfa_mmol_l)}"
    yield (
        f"Check these limits: feed from {low} to {high}, "
        f"{f'FOS/TAC under {limits.fos_tac:g}' if limits.by_fos_tac else acids}, pH over {protect.ph_min:g}, "
        f"methane over {protect.methane_percent_min:g} %, and {protect.temperature_min_c:g} to "
        f"{protect.temperature_max_c:g} °C."
    )
    if plant.vfa_mmol_l and plant.vfa_limit_mmol_l > feedstock.vfa_limit_mmol_l:
        cure = ' If your lab reports mg/L, run this again with --force and the unit, as in --vfa "140 mg/L".'
        yield (
            f"Warning: {config.say_vfa(plant.vfa_mmol_l)} of VFA is high for {feedstock.title}, and "
            f"lifts the limit from {config.say_vfa(feedstock.vfa_limit_mmol_l)}."
            + cure
            * (plant.vfa_unit == "mmol_l")
        )
    missed = [
        f"--{flag}"
        for flag, within in _MATCHED_WITHIN.items()
        if (given := getattr(plant, FACTS[flag].field)) and abs(found[FACTS[flag].field] / given - 1) > within
    ]
    if missed:
        yield (
            f"Warning: no model of {feedstock.title} gives your {' and '.join(missed)} beside the other "
            "figures. Check them and their units, or choose another --feedstock."
        )
    if feedstock.caveat:
        yield f"Warning: {feedstock.caveat}"
    yield from (f"Warning: {warning}." for warning in plausibility.warnings(config))


def _describe(plant: Plant) -> str:
    title, tonnes = FEEDSTOCKS[plant.feedstock].title, plant.feed_m3_d * (plant.density_t_m3 or 1)
    feed = f"{tonnes:.5g} t/d" if plant.feed_unit == "t_d" else f"{plant.feed_m3_d:.5g} m³/d"
    return f"{plant.volume_m3:.6g} m³, fed {feed} of {title}, making {plant.gas_nm3_d:.5g} Nm³/d of gas"


def _plant(
    args: argparse.Namespace, reading: Config, overrides: dict[str, Any]
) -> tuple[Plant | None, Farm, list[str]]:
    """With the warnings of its history. None if nothing is said of the plant, and nobody is there to ask."""
    density = overrides.get("unit.feed_density_t_m3")
    given = vars(args) | ({"density": str(density)} if density and not args.density else {})
    given["feedstock"] = args.feedstock or ("farm" if args.stream else None)
    missing = [flag for flag in (NEEDED[:2] if args.files or args.stream else NEEDED) if given[flag] is None]
    if missing and not sys.stdin.isatty():
        flags = (*NEEDED, *FACTS, *farm_flags.FLAGS)
        if args.no_analyser or args.files or any(vars(args)[flag] not in (None, []) for flag in flags):
            instead = ", or a --stream for each feed" * (given["feedstock"] == "farm" and "feed" in missing)
            raise UserError(f"init also needs {', '.join(f'--{flag}' for flag in missing)}{instead}")
        return None, Farm(), []

    def answer(flag: str, about: str, parse: Callable[[str], Any]) -> Any:
        return farm_flags.ask(f"What is {about}?", flag, parse) if given[flag] is None else parse(given[flag])

    feedstock = answer("feedstock", f"the feedstock ({', '.join(FEEDSTOCKS)})", _feedstock)
    density_t_m3 = _number("density", given["density"]).value if given["density"] else 1.0
    zone = overrides.get("unit.timezone") or reading.history.timezone
    farm = farm_flags.farm_of(args, zone and str(zone), density_t_m3, overrides, feedstock == "farm")
    if farm.streams and args.feed is not None:
        raise UserError(
            "the usual feed is the sum of the streams: leave --feed out, and give each its amount"
        )
    needed = NEEDED[:2] if args.files or farm.streams else NEEDED
    figures: dict[str, Figure] = {
        flag: answer(flag, fact.about, functools.partial(_number, flag, density_t_m3=density_t_m3))
        for flag, fact in FACTS.items()
        if flag in needed or given[flag] is not None
    }
    analyser, cautions, strengths = not args.no_analyser, list[str](), dict[str, float]()
    if args.files:
        shown, history = _from_history(args, reading, figures, farm)
        cautions, count = arguments.cautions(history), len(streams.names(history))
        if farm.streams:
            farm = _fed_as_logged(farm, history, shown)
        elif count > MOST_STREAMS:
            cautions.append(
                f"Warning: the {count} streams are summed: at most {MOST_STREAMS} are told apart."
            )
        elif count > 1:
            strengths = streams.first_strengths(history)
        analyser, figures = analyser and "methane-percent" in shown, shown | figures
    if "vfa" in figures and figures["vfa"].value < signals.TRACE_MMOL_L:
        # Kinetics that give so little at the usual feed are so abrupt that the fit and the filter fail.
        cautions.append(
            f"Warning: a usual VFA of {figures.pop('vfa').value:g} mmol/L is only a trace, so the model does "
            "without it. Check its unit. If the pump doses, draw samples in the first hours after a dose."
        )
    if feedstock == "farm":
        figures.setdefault("temperature", Figure(FARM_TEMPERATURE_C))
    if farm.streams:
        farm = _with_amounts(farm, cautions)
        share = figures.get("methane-percent", Figure(FARM_METHANE_PERCENT)).value
        figures.setdefault("gas", Figure(rounded(100 * farm.methane_nm3_d / share, 3)))
        figures["feed"] = Figure(farm.feed_m3_d, any(each.weighed for each in farm.streams))
    plant = Plant(
        feedstock,
        **{FACTS[flag].field: figure.value for flag, figure in figures.items()},
        analyser=analyser,
        strengths=strengths,
        feed_unit="t_d" if figures["feed"].weighed else "m3_d",
        vfa_unit="mmol_l" if "vfa" in figures and not figures["vfa"].weighed else "mg_l",
    )
    return plant, farm, cautions


def _fed_as_logged(farm: Farm, history: History, shown: dict[str, Figure]) -> Farm:
    """Amounts that no flag gives are the history's. Its gas in `shown` is moved to the new ration."""
    named, edges = [each.name for each in farm.streams], np.array(history.span())
    if extra := [name for name in streams.names(history) if name not in named]:
        raise UserError(
            f"the history also has the stream {extra[0]}. Add --stream {extra[0]}:SUBSTRATE; or, if it is "
            f"one of yours by another name, --column {signals.FEED}.{named[0]}=HEADING"
        )
    flows = streams.flows(history, streams.names(history), edges) if np.ptp(edges) else {}
    logged = {name: float(flow[0]) for name, flow in flows.items()}
    if len(named) == 1 and not logged and "feed" in shown:
        logged = {named[0]: shown["feed"].value}
    for stream in farm.lacking:
        if stream.name not in logged:
            raise UserError(
                f"the history has no column for {stream.name}. Name it with --column {signals.FEED}."
                f"{stream.name}=HEADING, or add its usual amount to its --stream, as in :12t/d"
            )
    farm = farm.fed({each.name: logged[each.name] for each in farm.lacking})
    if "gas" in shown and (then := farm.fed(logged).methane_nm3_d):
        if not logged and "feed" in shown and farm.feed_m3_d:
            then *= shown["feed"].value / farm.feed_m3_d
        shown["gas"] = Figure(rounded(shown["gas"].value * farm.methane_nm3_d / (then or 1.0), 3))
    return farm


def _with_amounts(farm: Farm, cautions: list[str]) -> Farm:
    """One stream's amount can follow from the timetable. Any others are asked for."""
    engine, lacking = farm.engine, farm.lacking
    if engine and len(lacking) == 1 and lacking[0].controlled:
        asked = week.mean(week.shifts_of(engine.timetable), engine.power_kw) * engine.methane_nm3_d_per_kw
        if asked > farm.methane_nm3_d:
            cautions.append(
                f"Warning: the usual amount of {lacking[0].name} is what the timetable needs. It counts as "
                "safe unwatched, so lower it if the digester has not been fed that much."
            )
            return farm.fed({lacking[0].name: (asked - farm.methane_nm3_d) / lacking[0].methane_nm3_m3})
    if lacking and not sys.stdin.isatty():
        raise UserError(
            f"init also needs the usual amount of {' and '.join(each.name for each in lacking)}: add it to "
            "--stream, as in maize:maize_silage:12t/d, or give a history"
        )
    found = tuple(
        farm_flags.ask(
            f"What is the usual amount of {each.name}, as in 12t/d or 20m3/d?",
            "stream",
            functools.partial(farm_flags.with_amount, each, density_t_m3=farm.density_t_m3),
        )
        if each in lacking
        else each
        for each in farm.streams
    )
    if not (farm := replace(farm, streams=found)).feed_m3_d:
        raise UserError("the usual ration is empty: give at least one --stream an amount above 0")
    return farm


def _from_history(
    args: argparse.Namespace, reading: Config, given: dict[str, Figure], farm: Farm
) -> tuple[dict[str, Figure], History]:
    volume_m3, share = given["volume"].value, given.get("methane-percent")
    unit = {"volume_m3": volume_m3, "feed_density_t_m3": farm.density_t_m3, "timezone": farm.timezone}
    tables: dict[str, object] = {
        "unit": reading.unit.model_copy(update=unit),
        "holder": farm.holder,
        "engine": farm.engine,
    }
    tables["feeds"] = {
        each.name: Feed.model_construct(controlled=True, substrate=each.substrate) for each in farm.streams
    }
    if share and (farm.holder or farm.engine):
        tables["sensors"] = reading.sensors.model_copy(update={"assumed_methane_percent": share.value})
    config = reading.model_copy(update=tables)
    needs = [
        need for flag, need in _FROM_HISTORY if flag not in given and not (flag == "feed" and farm.streams)
    ]
    files = arguments.read(args, config, needs, f"{volume_m3:g} m³", False)
    history = farm_log.with_production(files.history, config)
    usual, figures = usual_figures(history, volume_m3, share and share.value), {}
    if "gas flow" in needs and signals.GAS not in usual:
        raise UserError("the history has no day whose production is known. Give a longer one, or --gas")
    # The limit follows the user's flag, and else the acids, which the model knows better than a ratio.
    usual.pop(signals.VFA if "fos-tac" in given else units.FOS_TAC if signals.VFA in usual else "", None)
    for flag, fact in FACTS.items():
        if fact.field not in usual:
            continue
        if flag not in given and not fact.low <= usual[fact.field] <= fact.high:
            raise UserError(
                f"by the history, {fact.about.partition(';')[0]} is {usual[fact.field]:.3g}, which is not "
                f"between {fact.low:g} and {fact.high:g}. Check its unit, or give a sound one with --{flag}"
            )
        weighed = flag == "vfa" or (flag == "feed" and files.feed_by_weight)
        figures[flag] = Figure(rounded(usual[fact.field], 3), weighed)
    return figures, history


def _feedstock(text: str) -> str:
    kinds = {_SYNONYMS.get(word, word) for word in re.findall("[a-z]+", text.lower())} & FEEDSTOCKS.keys()
    if len(kinds) != 1:
        raise UserError(f"--feedstock {text}: choose the nearest of {', '.join(FEEDSTOCKS)}")
    return kinds.pop()


def _number(flag: str, text: str, density_t_m3: float = 1.0) -> Figure:
    fact = FACTS[flag]
    parts = re.fullmatch(r"\s*(\d*[.,]?\d+(?:[eE][+-]?\d+)?)\s*([^\d.,].*)?", text)
    if parts is None or re.fullmatch(r"[1-9]\d{0,2},\d{3}", parts[1]):
        raise UserError(f"--{flag} {text}: give {fact.about} as a positive number with no thousands mark")
    value, unit = float(parts[1].replace(",", ".")), (parts[2] or "").strip()
    try:
        if flag == "density" and unit not in ("", "t/m3", "t/m³", "kg/L", "kg/l"):
            raise units.UnitError("give it in t/m3, in which water has 1")
        # A volume converts as that volume a day does.
        spelling = f"{unit}/d" if unit and flag == "volume" else unit or None
        found = units.conversion(
            fact.quantity or fact.field, None if flag == "density" else spelling, density_t_m3
        )
    except units.UnitError as error:
        cure = "use m3, L, ft3 or gal" if flag == "volume" else error
        raise UserError(f"--{flag} {text}: {cure}") from None
    if not fact.low <= found.apply(value) <= fact.high:
        raise UserError(f"--{flag} {text}: {fact.about} must lie between {fact.low:g} and {fact.high:g}")
    weighed = found.by_weight or (flag == "vfa" and bool(re.search(r"(?i)g|ppm", unit)))
    return Figure(float(found.apply(value)), weighed)


def _overrides(texts: list[str]) -> dict[str, Any]:
    """`--set` goes into the file."""
    found = {}
    for text in texts:
        key, value = text.partition("=")[0].strip(), read_settings(packaged("config.toml"), [text])
        for part in key.split("."):
            value = value[part]
        found[key] = value
    return found
