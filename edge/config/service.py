"""The clock, the broker and the disk."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from edge.config.base import ConfigPath, Port, Positive, Section


class Clock(Section):
    source: Literal["system", "plant"] = "system"
    poll_s: Annotated[Positive, Field(le=8640)] = 10.0


class Mqtt(Section):
    host: str = "127.0.0.1"
    port: Port = 1883
    commands: bool = False


class Storage(Section):
    dir: ConfigPath = Path("state")
