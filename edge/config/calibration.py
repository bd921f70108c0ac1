"""The file that `digesterd calibrate` writes."""

import tomllib
from pathlib import Path


def read_calibration(path: Path) -> dict[str, float]:
    """The fitted values, by the names of `model.parameters`."""
    return dict(tomllib.loads(path.read_text())["parameters"])
