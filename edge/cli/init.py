"""`digesterd init`"""

import argparse
import re
import shlex
import sys
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from edge import signals, units
from edge.config import Config
from edge.config.loading import packaged, read_settings, validate
from edge.errors import UserError
from edge.history.feedstocks import FEEDSTOCKS
from edge.history.first_config import Plant, settings_for, steady
from edge.history.settings import changed, with_own_comments
from edge.output import check_target, replacing

_SYNONYMS = {"wine": "winery", "vinasse": "winery", "sewage": "sludge", "slurry": "manure"}


class Fact(NamedTuple):
    field: str  # of Plant
    about: str
    low: float
    high: float
    quantity: str | None = None  # of edge.units, if it is not the field


FACTS = {
    "volume": Fact("volume_m3", "the liquid volume, m³", 1e-4, 1e6, signals.FEED),
    "feed": Fact("feed_m3_d", "the usual feed, m³/d", 1e-7, 1e6),
    "gas": Fact("gas_nm3_d", "the usual biogas flow at that feed, Nm³/d", 1e-7, 1e7),
    "methane-percent": Fact("methane_percent", "the usual methane share of the gas", 35, 90),
    "ph": Fact("ph", "the usual pH", 6.2, 8.6),
    "vfa": Fact("vfa_mmol_l", "the usual VFA, mmol/L", 0.05, 150),
    "temperature": Fact("temperature_c", "the usual temperature, °C; default: 35", 10, 70),
    "max-feed": Fact(
        "max_feed_m3_d", "the most to feed, m³/d; default: twice the usual", 1e-7, 1e7, signals.FEED
    ),
}
NEEDED = ("feedstock", "volume", "feed", "gas")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        'A value may carry another unit, as in --gas "12 cfm". On a terminal, what is missing is asked for.'
    )
    parser.add_argument("--feedstock", metavar="KIND", help=", ".join(FEEDSTOCKS))
    for flag, fact in FACTS.items():
        parser.add_argument(f"--{flag}", dest=flag, metavar="N", help=fact.about)
    parser.add_argument("--no-analyser", action="store_true", help="the methane share is not measured")
    parser.add_argument("--id", metavar="NAME", help="the unit's name in MQTT topics; default: digester")
    parser.add_argument("--out", type=Path, metavar="TOML", help="default: --config, else config.toml")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")


def run(args: argparse.Namespace) -> int:
    out = args.out or args.config or Path("config.toml")
    check_target(out, [])
    if out.is_file() and not args.force:
        raise UserError(f"{out} exists, and is left as it is. Choose another name with --out, or add --force")
    text, plant = packaged("config.toml").read_text(encoding="utf-8"), _plant(vars(args))
    if plant:
        text = changed(text, settings_for(plant) | {"unit.id": "digester"})
        text = with_own_comments(text, _describe(plant), FEEDSTOCKS[plant.feedstock].caveat)
    text = changed(text, ({"unit.id": args.id} if args.id else {}) | _overrides(args.set))
    config = validate(Config, tomllib.loads(text), out)
    with replacing(out) as file:
        file.write(text)

    if plant is None:
        print(
            f"Wrote {out} for the example plant. For yours, give {', '.join(f'--{each}' for each in NEEDED)}."
        )
    else:
        print(*_account(plant, config, out), sep="\n")
    return 0


def _account(plant: Plant, config: Config, out: Path) -> Iterator[str]:
    yield f"Wrote {out}, in {config.control.mode} mode, for {_describe(plant)}."
    found = steady(config.model.parameters.model_dump(), plant.dilution_per_d, plant.volume_m3)
    yield (
        f"At the usual feed its model gives {found['gas_nm3_d']:.4g} Nm³/d of gas with "
        f"{found['methane_percent']:.0f} % methane, pH {found['ph']:.2f} and "
        f"{found['vfa_mmol_l']:.3g} mmol/L of VFA, from a feed of {found['feed_cod_g_l']:.3g} g/L of COD."
    )
    limits, feedstock = config.limits, FEEDSTOCKS[plant.feedstock]
    low, high = (plant.volume_m3 * each for each in (limits.dilution_min_per_d, limits.dilution_max_per_d))
    yield (
        f"Check these limits: feed from {low:.4g} to {high:.4g} m³/d, "
        f"VFA under {limits.vfa_mmol_l:g} mmol/L, pH over {config.protect.ph_min:g}."
    )
    if plant.vfa_limit_mmol_l > feedstock.vfa_limit_mmol_l:
        yield (
            f"Warning: {plant.vfa_mmol_l:.3g} mmol/L of VFA is high for {feedstock.title}, and lifts the "
            f"limit from {feedstock.vfa_limit_mmol_l:g}. If your lab reports mg/L, run this again with "
            '--force and the unit, as in --vfa "140 mg/L".'
        )
    if feedstock.caveat:
        yield f"Warning: {feedstock.caveat}"
    # Beside the configuration, since the service cannot see a home folder.
    files = shlex.join(["--config", str(out), "--out", str(out.with_name("calibration.toml"))])
    yield f"The model is a first guess. Next: digesterd calibrate YOUR-HISTORY.csv {files} --apply"


def _describe(plant: Plant) -> str:
    title = FEEDSTOCKS[plant.feedstock].title
    feed, gas = f"{plant.feed_m3_d:.5g} m³/d of {title}", f"{plant.gas_nm3_d:.5g} Nm³/d of gas"
    return f"{plant.volume_m3:.6g} m³, fed {feed}, making {gas}"


def _plant(given: dict[str, Any]) -> Plant | None:
    """None if nothing is said of the plant, and nobody is there to ask."""
    missing = [flag for flag in NEEDED if given[flag] is None]
    if missing and not sys.stdin.isatty():
        if given["no_analyser"] or any(given[flag] is not None for flag in (*NEEDED, *FACTS)):
            raise UserError(f"init also needs {', '.join(f'--{flag}' for flag in missing)}")
        return None

    def answer(flag: str, about: str, parse: Callable[[str], Any]) -> Any:
        while given[flag] is None:
            try:
                return parse(input(f"What is {about}? "))
            except UserError as error:
                print(error)
            except EOFError:
                raise UserError(f"init needs --{flag}") from None
        return parse(given[flag])

    feedstock = answer("feedstock", f"the feedstock ({', '.join(FEEDSTOCKS)})", _feedstock)
    numbers = {
        fact.field: answer(flag, fact.about, lambda text, flag=flag: _number(flag, text))  # type: ignore[misc]
        for flag, fact in FACTS.items()
        if flag in NEEDED or given[flag] is not None
    }
    return Plant(feedstock, **numbers, analyser=not given["no_analyser"])


def _feedstock(text: str) -> str:
    kinds = {_SYNONYMS.get(word, word) for word in re.findall("[a-z]+", text.lower())} & FEEDSTOCKS.keys()
    if len(kinds) != 1:
        raise UserError(f"--feedstock {text}: choose the nearest of {', '.join(FEEDSTOCKS)}")
    return kinds.pop()


def _number(flag: str, text: str) -> float:
    fact = FACTS[flag]
    parts = re.fullmatch(r"\s*(\d*[.,]?\d+(?:[eE][+-]?\d+)?)\s*([^\d.,].*)?", text)
    if parts is None or re.fullmatch(r"[1-9]\d{0,2},\d{3}", parts[1]):
        raise UserError(f"--{flag} {text}: give {fact.about} as a positive number with no thousands mark")
    value, unit = float(parts[1].replace(",", ".")), (parts[2] or "").strip()
    try:
        # A volume converts as that volume a day does.
        spelling = f"{unit}/d" if unit and flag == "volume" else unit or None
        value = units.conversion(fact.quantity or fact.field, spelling).apply(value)
    except units.UnitError as error:
        cure = "use m3, L, ft3 or gal" if flag == "volume" else error
        raise UserError(f"--{flag} {text}: {cure}") from None
    if not fact.low <= value <= fact.high:
        raise UserError(f"--{flag} {text}: {fact.about} must lie between {fact.low:g} and {fact.high:g}")
    return float(value)


def _overrides(texts: list[str]) -> dict[str, Any]:
    """`--set` goes into the file."""
    found = {}
    for text in texts:
        key, value = text.partition("=")[0].strip(), read_settings(packaged("config.toml"), [text])
        for part in key.split("."):
            value = value[part]
        found[key] = value
    return found
