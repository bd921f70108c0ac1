"""A JSON Schema for each MQTT payload, generated from its model."""

import json
from pathlib import Path
from typing import Any

from edge.errors import UserError
from edge.telemetry.messages import COMMANDS, PUBLISHED, topic


def schemas() -> dict[str, dict[str, Any]]:
    """By file name: `estimate.json`, `cmd-lab.json` and so on."""
    return {
        f"{name.replace('/', '-')}.json": {
            "$schema": "https://json-schema.org/draft/2020-12/schema",
            "$comment": f"Topic: {topic('<unit.id>', name)}",
            **model.model_json_schema(),
        }
        for name, model in {**PUBLISHED, **COMMANDS}.items()
    }


def write_schemas(folder: Path) -> list[Path]:
    files = {folder / name: json.dumps(schema, indent=2) + "\n" for name, schema in schemas().items()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in files.items():
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise UserError(
            f"cannot write to {folder}: {error.strerror}. Give --schemas another folder."
        ) from None
    return list(files)
