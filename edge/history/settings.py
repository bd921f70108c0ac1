"""Change values in a configuration file, and keep its comments."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from edge.config.loading import packaged
from edge.errors import UserError
from edge.history.output import replacing


def changed(text: str, settings: Mapping[str, Any]) -> str:
    """`settings` is keyed as `--set` is. None removes a key."""
    document = tomlkit.parse(text)
    for key, value in settings.items():
        *tables, name = key.split(".")
        table: Any = document
        for part in tables:
            table = table.setdefault(part, tomlkit.table())
        if value is None:
            table.pop(name, None)
        else:
            table[name] = value
    return tomlkit.dumps(document)


def writable_config(path: Path) -> str:
    """The file's text, if it is the user's own and can be edited."""
    if path.resolve() == packaged("config.toml").resolve():
        raise UserError(
            "--apply would change the built-in example. Write your own with `digesterd init` first"
        )
    try:
        return path.read_bytes().decode("utf-8-sig")
    except UnicodeError:
        raise UserError(
            f"--apply can only edit UTF-8, and {path} is not. Set model.file in it yourself"
        ) from None


def use_calibration(config: Path, calibration: Path) -> None:
    beside = Path(os.path.relpath(calibration.absolute(), config.absolute().parent))
    name = calibration.resolve() if ".." in beside.parts else beside
    text = changed(writable_config(config), {"model.file": name.as_posix()})
    with replacing(config) as file:
        file.write(text)
