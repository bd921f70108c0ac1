"""The file that `digesterd calibrate` writes."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from pydantic import ConfigDict, Field

from edge.config.base import Positive, Section
from edge.config.gas_side import Response
from edge.config.loading import read_toml, validate
from edge.config.model import Parameters
from edge.errors import ConfigError
from edge.models.am2_names import PARAMETERS, SOLUBLE_PARAMETERS

if TYPE_CHECKING:
    from edge.config import Config

FORMAT = "digesterd calibration"
VERSION = 2

Doubt = Literal[
    "sensors.gas_sd_nm3_d",
    "sensors.methane_sd_percent",
    "sensors.ph_sd",
    "sensors.cod_sd_percent",
    "estimator.activity_sd",
    "estimator.strength_drift",
    "estimator.ph_drift",
]
Spread = Literal["strength_swing", "alkalinity_swing", "carbon_swing", "gas_error", "share_error", "ph_error"]
SPREADS: tuple[str, ...] = get_args(Spread)


class Strength(Section):
    strength: Positive = 1.0


class Calibration(Section):
    """What the service takes from the file. Its other tables are a record for people."""

    model_config = ConfigDict(extra="ignore")

    parameters: Parameters
    # The configuration says which of them are in use.
    feeds: dict[str, Strength] = Field(default_factory=dict)
    # Where the history showed more noise or doubt than is configured, the filter must not be so sure.
    at_least: dict[Doubt, Positive] = Field(default_factory=dict)
    # What the filter learned on the history. It starts from these in place of the configured ones.
    spreads: dict[Spread, Positive] = Field(default_factory=dict)
    noise_factors: dict[str, Positive] = Field(default_factory=dict)
    response: Response | None = None  # the same, of the gas filter

    def apply(self, settings: dict[str, Any], config: "Config") -> None:
        """Change the settings from which `config` was made."""
        settings["model"]["parameters"] = self.parameters.model_dump()
        for name in self.feeds.keys() & settings.get("feeds", {}).keys():
            settings["feeds"][name]["strength"] = self.feeds[name].strength
        if self.response:
            settings["response"] = self.response.model_dump()
        for key, least in self.at_least.items():
            table, name = key.split(".")
            settings.setdefault(table, {})[name] = max(getattr(getattr(config, table), name), least)
        if config.estimator.learn_noise:
            factors = config.estimator.noise_factors | self.noise_factors
            settings.setdefault("estimator", {}).update(self.spreads, noise_factors=factors)


def load_calibration(path: Path) -> Calibration:
    content = read_toml(path)
    version = content.get("version")
    if content.get("format") != FORMAT or type(version) is not int:
        raise ConfigError(f"model.file: {path} is not a file from `digesterd calibrate`")
    if version > VERSION:
        raise ConfigError(
            f"model.file: {path} has version {version}, and this digesterd knows up to {VERSION}. "
            "Upgrade digesterd, or calibrate again with this one."
        )
    calibration = validate(Calibration, content, path)
    # Fitted values only hold together: a file that is cut short must not be mixed with other values.
    if missing := sorted(
        {*(PARAMETERS if version > 1 else SOLUBLE_PARAMETERS)} - calibration.parameters.model_fields_set
    ):
        raise ConfigError(f"model.file: {path} lacks parameters.{missing[0]}. Calibrate again.")
    return calibration
