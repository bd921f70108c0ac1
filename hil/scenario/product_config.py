"""The product's configuration for a scenario, the same in process and over Modbus."""

import json
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from edge.config import Config, load_config
from edge.config.loading import packaged
from hil.process import LOOPBACK
from hil.scenario.register_map import extra_points
from hil.scenario.schema import Scenario


def config_path(scenario: Scenario) -> Path:
    """Never the working folder's config.toml, which may be that of a real plant."""
    return scenario.config_file or packaged("config.toml")


def config_overrides(scenario: Scenario) -> list[str]:
    """As `--set` takes them: what the scenario implies, then its own [config]."""
    schedule = [
        {"at": scenario.start + timedelta(days=each.day), "methane_nm3_d": each.methane_nm3_d}
        for each in scenario.targets
    ]
    implied: dict[str, Any] = {
        "unit.volume_m3": scenario.plant.values()["V_liq"],
        "clock.poll_s": scenario.tick_s,
        "control.mode": scenario.mode,
        "control.schedule": schedule,
        "limits.vfa_mmol_l": scenario.vfa_limit_mmol_l,
    }
    # The file may be a real plant's. Its devices and its broker must never hear of a simulation.
    unwired = [f'devices={{plc={{host="{LOOPBACK}"}}}}', "points={}", "gas_meter={}", "mqtt={}"]
    if points := extra_points(scenario):
        unwired += ["devices.plc.default_map=true", f"points={_toml(points)}"]
    return unwired + as_overrides(implied) + as_overrides(scenario.config)


def product_config(scenario: Scenario, overrides: Sequence[str] = ()) -> Config:
    return load_config(config_path(scenario), [*config_overrides(scenario), *overrides])


def as_overrides(settings: Mapping[str, Any], prefix: str = "") -> list[str]:
    overrides = []
    for key, value in settings.items():
        if isinstance(value, dict):
            overrides += as_overrides(value, f"{prefix}{key}.")
        else:
            overrides.append(f"{prefix}{key}={_toml(value)}")
    return overrides


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)}={_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return (
        value.isoformat() if isinstance(value, date) else json.dumps(value, ensure_ascii=False, default=str)
    )
