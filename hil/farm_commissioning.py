"""Commission a farm as its farmer would: `init` from what is known of it, and `calibrate` on its own log."""

import functools
import hashlib
import random
from datetime import timedelta
from pathlib import Path

from edge.codegen.cache import cache_dir
from edge.errors import UserError
from hil.commands import digesterd
from hil.controllers.level_pi import LevelGains, LevelPI
from hil.history_file import write_history
from hil.kept import kept, source_digest
from hil.scenario import Scenario
from hil.scenario.farm import Farm
from hil.scenario.product_config import as_overrides
from hil.simulate import simulate
from hil.site import Site
from hil.trace import Trace

HISTORY_D = 42
# Before digesterd, a person sets the ration each morning by the level of the last day, and not exactly.
BY_HAND, BY_HAND_SD = LevelGains(0.8, 0.1, 0.0, 0.5, 50.0), 0.1
CONFIG = "config.toml"


def commissioned(scenario: Scenario) -> Scenario:
    """With a configuration of its own, if it is a farm that has none. That is kept in the build cache."""
    if scenario.farm is None or scenario.config_file is not None:
        return scenario
    past = before(scenario)
    name = hashlib.sha256(past.model_dump_json().encode()).hexdigest()[:16]
    folder = kept(cache_dir() / "farms" / _source() / name, functools.partial(_commission, past))
    return scenario.model_copy(update={"config_file": folder / CONFIG})


def before(scenario: Scenario) -> Scenario:
    """The same farm in the weeks before, without the scenario's events."""
    start = scenario.start - timedelta(days=HISTORY_D)
    plain = {"name": "history", "description": "", "events": (), "criteria": {}, "config": {}, "mode": "auto"}
    return scenario.model_copy(update=plain | {"start": start, "days": float(HISTORY_D)})


def fed_by_hand(past: Scenario) -> Trace:
    rule, luck, days = LevelPI(past, BY_HAND), random.Random(f"{past.seed} by hand"), dict[int, float]()

    def by_hand(site: Site) -> float:
        wanted, day = rule(site), int(site.day + 0.75)
        return days.get(day) or days.setdefault(day, wanted * luck.lognormvariate(0, BY_HAND_SD))

    return simulate(past, by_hand)


def facts(past: Scenario, farm: Farm) -> list[str]:
    """As `init` takes them. It finds the usual amounts, gas, pH and acids in the log."""
    streams = [
        f"--stream={name}:{feed.substrate}{':measured' * (not feed.controlled)}"
        for name, feed in farm.feeds.items()
    ]
    settings = {
        "holder": {"blind_percent": farm.blind_percent, "flare_nm3_h": farm.flare_nm3_h * farm.stated_flare},
        "feeds": {
            name: feed.settings | ({"hours": feed.hours} if feed.hours and feed.controlled else {})
            for name, feed in farm.feeds.items()
        },
    }
    return [
        *("--feedstock=farm", "--id=farm", f"--volume={past.plant.values()['V_liq']:.5g}", *streams),
        f"--holder={farm.holder_nm3 * farm.stated_holder:.1f}",
        f"--engine={farm.engine_kw:g}",
        f"--efficiency={farm.efficiency_percent * farm.stated_efficiency:.3g}",
        *(f"--timetable={line}" for line in farm.timetable),
        f"--timezone={farm.timezone}",
        *(f"--set={each}" for each in as_overrides(settings)),
    ]


@functools.cache
def _source() -> str:
    root = Path(__file__).parents[1]
    beside = {"api", "fieldbus", "monitor", "service", "store", "telemetry"}
    product = [each for each in (root / "edge").iterdir() if each.name not in beside]
    return source_digest([*product, Path(__file__), *(root / "hil" / part for part in ("plant", "site"))])


def _commission(past: Scenario, folder: Path) -> None:
    assert past.farm is not None
    log, config = folder / "log.csv", folder / CONFIG
    write_history(fed_by_hand(past), log)
    try:
        digesterd("init", log, "--config", config, *facts(past, past.farm))
        digesterd("calibrate", log, "--config", config, "--out", folder / "calibration.toml", "--apply")
    except UserError as error:
        raise UserError(f"the farm could not be commissioned from its own history: {error}") from None
    log.unlink()
