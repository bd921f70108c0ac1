"""What MkDocs adds to docs/: the list of settings, from the code, and the files that the pages link to."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

from edge.config import Config

ROOT = Path(__file__).parent.parent
OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")
EXPLAINED_IN = {
    "unit": "configuration.md",
    "clock": "faults.md#the-clock",
    "devices": "modbus.md#devices",
    "points": "modbus.md#points",
    "gas_meter": "modbus.md#a-gas-meter-that-reads-actual-volume",
    "control": "control.md#settings",
    "limits": "control.md#settings",
    "protect": "control.md#guards",
    "model": "model.md#am2",
    "sensors": "model.md#settings",
    "estimator": "model.md#settings",
    "feeds": "configuration.md#several-feeds",
    "ration": "farm-reference.md#streams",
    "holder": "farm-reference.md#holder-and-engine",
    "engine": "farm-reference.md#holder-and-engine",
    "response": "farm-reference.md#the-gas-filter",
    "companions": "observers.md#keys",
    "mqtt": "brokers.md",
    "storage": "storage.md",
    "history": "files.md",
    "monitor": "monitor.md#settings",
}
BOUNDS = {"exclusiveMinimum": "over", "minimum": "from", "maximum": "up to", "exclusiveMaximum": "under"}
TYPES = {"string": "text", "integer": "whole number", "boolean": "true or false", "array": "list"}

Schema = dict[str, Any]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = [page.content_string for page in files.documentation_pages()]
    for path in {path for page in pages for path in OUTSIDE.findall(page)}:
        files.append(File.generated(config, path, abs_src_path=str(ROOT / path)))
    files.append(File.generated(config, "settings.md", content=settings_page()))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return OUTSIDE.sub(r"](\1)", markdown)


def settings_page() -> str:
    schema = Config.model_json_schema()
    lines = ["# All settings", "", "This page is generated from the code that checks the configuration."]
    for table, each in schema["properties"].items():
        rows = sorted(set(_rows(table, each, schema["$defs"])))
        lines += ["", f"## {table}", "", f"[What these mean]({EXPLAINED_IN[table]})", ""]
        lines += ["| Key | Takes | Default |", "|---|---|---|", *rows]
    return "\n".join(lines)


def _forms(schema: Schema, known: dict[str, Schema]) -> list[Schema]:
    """Each form that a value may take."""
    if "$ref" in schema:
        return _forms(known[schema["$ref"].rpartition("/")[2]], known)
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return [form for choice in choices for form in _forms(choice, known)]
    return [] if schema.get("type") == "null" else [schema]


def _rows(key: str, schema: Schema, known: dict[str, Schema], required: bool = False) -> Iterator[str]:
    plain = []
    for form in _forms(schema, known):
        named = [form.get("additionalProperties"), *form.get("patternProperties", {}).values()]
        if "properties" in form:
            for name, each in form["properties"].items():
                yield from _rows(f"{key}.{name}", each, known, name in form.get("required", ()))
        elif entry := next((each for each in named if isinstance(each, dict)), None):
            yield from _rows(f"{key}.NAME", entry, known)
        else:
            plain.append(_takes(form))
    if plain:
        default = "none" if schema.get("default") is None else f"`{json.dumps(schema['default'])}`"
        yield f"| `{key}` | {'; or '.join(plain)} | {'required' if required else default} |"


def _takes(form: Schema) -> str:
    if "enum" in form or "const" in form:
        return ", ".join(f"`{json.dumps(each)}`" for each in form.get("enum") or [form["const"]])
    kind: str = form.get("type", "anything")
    bounds = [f"{word} {form[name]:,.10g}" for name, word in BOUNDS.items() if name in form]
    return ", ".join([TYPES.get(kind, kind), *bounds])
