"""The file that `digesterd calibrate` writes."""

from pathlib import Path

from pydantic import ConfigDict

from edge.config.base import Positive, Section
from edge.config.loading import read_toml, validate
from edge.config.model import Parameters
from edge.errors import ConfigError

FORMAT = "digesterd calibration"
VERSION = 1


class Calibration(Section):
    """What the service takes from the file. Its other tables are a record for people."""

    model_config = ConfigDict(extra="ignore")

    parameters: Parameters
    activity_sd: Positive | None = (
        None  # how well the methanogens' rate at the VFA limit is known, as a share
    )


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
    if missing := sorted(Parameters.model_fields.keys() - calibration.parameters.model_fields_set):
        raise ConfigError(f"model.file: {path} lacks parameters.{missing[0]}. Calibrate again.")
    return calibration


def read_calibration(path: Path) -> dict[str, float]:
    """The fitted values, by the names of `model.parameters`."""
    return load_calibration(path).parameters.model_dump()
