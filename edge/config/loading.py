"""From a TOML file and `--set` flags to validated settings, with errors that name the key."""

import codecs
import difflib
import re
import tomllib
import typing
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from edge.config.quantities import synonyms
from edge.errors import ConfigError

SYSTEM_CONFIG = Path("/etc/digesterd/config.toml")
MAX_BYTES = 4_000_000
SLIPS = {
    "[\u00a0\u2009\u200b\u202f]": "That line has a no-break or other special space: type a plain one",
    "[“”„‘’]": 'That line has curly quotes: type straight ones (")',
    r"=\s*-?\d+,\d": "Write numbers with a decimal point, and no separator of thousands",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case",
    r"=\s*[A-Za-z]": 'Put text in quotes, as in mode = "auto"',
    r"^[^=\[]+$": "That line is no setting: begin a title or remark with #",
}

Settings = TypeVar("Settings", bound=BaseModel)


def packaged(name: str) -> Path:
    """`config.toml` or `systemd`: inside the package when installed from a wheel, else in the checkout."""
    package = Path(__file__).parents[1]
    installed = package / "data" / name
    return installed if installed.exists() else package.parent / name


def find_config(path: Path | None) -> Path:
    if path is not None:
        return path
    return next((p for p in (Path("config.toml"), SYSTEM_CONFIG) if p.is_file()), packaged("config.toml"))


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}. Check the path and its rights.") from None
    if len(raw) > MAX_BYTES:
        raise ConfigError(f"{path} is over {MAX_BYTES // 10**6} MB: is it the right file?")
    text = raw.decode("utf-8", "replace")
    try:
        text = _decode(raw).replace("\r\n", "\n").replace("\r", "\n")
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        raise ConfigError(f"{path} is not valid TOML: {error}. {_cure(text, str(error))}.") from None


def _cure(text: str, error: str) -> str:
    """Name the usual slips. The line itself is not shown, since it might hold a secret."""
    number = re.search(r"line (\d+)", error)
    if number is None:
        return "Mend it, and save it as UTF-8"
    line = text.split("\n")[int(number[1]) - 1].partition("#")[0]
    return next((cure for slip, cure in SLIPS.items() if re.search(slip, line)), "Mend that line")


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        # An editor's legacy code page does no harm while it touches comments alone.
        settings = [tomllib.loads(raw.decode(page, "replace")) for page in ("ascii", "latin-1")]
        if settings[0] != settings[1]:
            raise
        return raw.decode("latin-1")


def read_settings(path: Path, overrides: Sequence[str] = ()) -> dict[str, Any]:
    settings = read_toml(path)
    apply_overrides(settings, overrides)
    return settings


def apply_overrides(settings: dict[str, Any], overrides: Sequence[str], whole_tables: bool = True) -> None:
    """An override replaces what came before it, also where that gave the quantity in another unit."""
    for override in overrides:
        key, equals, text = override.partition("=")
        *tables, name = key.strip().split(".")
        if not equals or not name:
            raise ConfigError(f"--set {override}: write it as key=value, such as control.mode=auto")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            value = text
        if isinstance(value, dict) and not whole_tables:
            continue
        table = settings
        for part in tables:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise ConfigError(f"--set {override}: {part} is a value, not a table; set it whole")
        for other in synonyms(".".join(tables), name):
            table.pop(other, None)
        table[name] = value


def validate(schema: type[Settings], settings: dict[str, Any], path: Path) -> Settings:
    # The built-in example must not keep state inside the installed package.
    folder = Path() if path == packaged("config.toml") else path.parent
    try:
        return schema.model_validate(settings, context={"folder": folder})
    except ValidationError as error:
        problems: dict[str, list[str]] = {}
        for problem in error.errors():
            key = _key(problem["loc"], settings, problem["type"] == "missing")
            problems.setdefault(key, []).append(_explain(schema, problem))
        lines = [f"{key}: " * bool(key) + "; or ".join(texts) for key, texts in problems.items()]
        raise ConfigError("\n  ".join([f"bad settings in {path} or --set:", *lines])) from None


def _key(location: Sequence[int | str], settings: Any, missing: bool) -> str:
    """The key as the user wrote it, without the names that pydantic adds for a union's members."""
    key = ""
    for index, part in enumerate(location):
        if isinstance(settings, list) and isinstance(part, int):
            key, settings = f"{key}[{part}]", settings[part] if part < len(settings) else None
        elif isinstance(settings, dict) and (part in settings or (missing and index == len(location) - 1)):
            key, settings = f"{key}.{part}", settings.get(part)
    return key.lstrip(".")


def _explain(schema: type[BaseModel], problem: Any) -> str:
    if problem["type"] == "extra_forbidden":
        *tables, name = problem["loc"]
        known = {key.lower(): key for key in _known_keys(schema, tables)}
        close = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
        return f"unknown key; did you mean {known[close[0]]}?" if close else "unknown key; remove it"
    if problem["type"] == "missing":
        return "this key is required; add it"
    text: str = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    secret = any("password" in str(part) for part in problem["loc"])
    if secret or isinstance(problem["input"], dict | list):
        return text
    return f"{text} (got {problem['input']!r:.60})"


def _known_keys(schema: Any, tables: Sequence[int | str]) -> list[str]:
    if not (isinstance(schema, type) and issubclass(schema, BaseModel)):
        if typing.get_origin(schema) in (dict, list, tuple):
            tables = tables[1:]
        return [key for inner in typing.get_args(schema) for key in _known_keys(inner, tables)]
    if not tables:
        return list(schema.model_fields)
    field = schema.model_fields.get(str(tables[0]))
    return _known_keys(field.annotation, tables[1:]) if field else _known_keys(schema, tables[1:])
