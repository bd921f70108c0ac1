"""Find and read a scenario: its own file, over its base, over its plant's defaults."""

import difflib
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from edge.config.loading import read_settings, read_toml
from edge.errors import ConfigError
from hil.plant.presets import PRESETS
from hil.scenario.everyday import scenario_from, twins
from hil.scenario.schema import VERSION, Scenario, merged

_HERE = Path(__file__).parent
BUILT_IN = {path.stem: path for path in sorted(_HERE.glob("builtin/*.toml"))}
UPSETS = ("greedy", "toxic", "weak", "strong")  # for another plant than the winery, with its prefix
HIDDEN_UPSETS = ("propionate", "creeping")  # the same; gas and pH show these late


def prefix(preset: str) -> str:
    """What the names of this plant's scenarios begin with."""
    return "" if preset == "winery" else f"{preset}-"


def load_scenario(name: str | Path, overrides: Sequence[str] = ()) -> Scenario:
    """`name` is a built-in's, a random upset's or a path. An override is `key=value`."""
    if isinstance(overrides, str):
        raise ConfigError(f"give the overrides as a list, as in [{overrides!r}]")
    own = own_settings(name, overrides)
    if drawn := _drawn(name):
        # These build on the built-in ones.
        from hil.scenario.random_farms import random_farm
        from hil.scenario.random_upsets import random_upset

        seed, plant = int(drawn[3]), drawn[1] or "winery"
        settings = (
            random_farm(seed) if plant == "farm" else random_upset(seed, plant, bool(drawn[2]))
        ).model_dump()
        return scenario_from(merged(settings, own), own, Path(name))
    path = _path(name)
    settings = _with_base(_overridden(path, overrides), path)
    table = settings.get("plant")
    preset = table.get("preset") if isinstance(table, dict) else None
    # An unknown preset is left to the validation, which names the key.
    defaults = _HERE / "plants" / f"{preset if preset in list(PRESETS) else 'winery'}.toml"
    below = _with_base(read_toml(defaults), defaults)
    if "farm" in settings:  # each farm is commissioned for itself
        below.pop("config_file", None)
    whole = merged(below, {"name": path.stem} | settings)
    return scenario_from(whole, own, path)


def own_settings(name: str | Path, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """What the user has written: the overrides, and the scenario's file unless it is built in."""
    built_in = _drawn(name) or _path(name) in BUILT_IN.values()
    return _overridden(Path(os.devnull) if built_in else _path(name), overrides)


def _drawn(name: str | Path) -> re.Match[str] | None:
    pattern = r"(?:(bsm2|manure|farm(?!-ordinary))-)?(ordinary-)?random-(\d{1,18})"
    return re.fullmatch(pattern, name) if isinstance(name, str) else None


def _path(name: str | Path) -> Path:
    path = BUILT_IN.get(name, Path(name)) if isinstance(name, str) else name
    if not path.exists():
        raise ConfigError(f"there is no scenario file {name}. {_choices(str(name))}")
    return path


def _overridden(path: Path, overrides: Sequence[str]) -> dict[str, Any]:
    """An override also replaces the same feed in another unit."""
    settings = read_settings(path, overrides)
    for override in reversed(overrides):
        table, _, key = override.partition("=")[0].strip().partition(".")
        if isinstance(settings.get(table), dict) and key in settings[table]:
            for twin in twins(table, key):
                settings[table].pop(twin, None)
    return settings


def _with_base(settings: dict[str, Any], path: Path) -> dict[str, Any]:
    version = settings.pop("version", None)
    if version is None:
        raise ConfigError(f"{path} has no version: if it is a scenario, begin it with version = {VERSION}")
    if version != VERSION:
        raise ConfigError(f"{path} has version {version}, and this digesterd reads {VERSION}: upgrade it")
    if isinstance(settings.get("config_file"), str):
        settings["config_file"] = path.absolute().parent / Path(settings["config_file"]).expanduser()
    base = settings.pop("base", None)
    if base is None:
        return settings
    if base not in list(BUILT_IN):
        raise ConfigError(f"{path}: base: {base} is not built in. {_choices(str(base))}")
    inherited = _with_base(read_toml(BUILT_IN[base]), BUILT_IN[base])
    return merged(inherited | {"description": ""}, settings)


def _choices(name: str) -> str:
    close = difflib.get_close_matches(name, BUILT_IN, n=1)
    return f"Did you mean {close[0]}?" if close else f"Built in are: {', '.join(BUILT_IN)}."
