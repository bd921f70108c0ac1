"""What all sections of the configuration share."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo

MAX_STEP_S = 8640.0
# The id is a level of each MQTT topic, so it holds no separator or wildcard.
UNIT_ID = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def refuse_password(table: str, settings: object) -> object:
    if isinstance(settings, dict) and "password" in settings:
        raise ValueError(f"a password does not belong here: put it in a file, and set {table}.password_file")
    return settings


def _bare_host(host: str) -> str:
    if host.startswith("/dev/"):
        raise ValueError("a serial port goes in the key `serial` of a device")
    if "/" in host or host.count(":") == 1 or host.split() != [host]:
        raise ValueError("should be a bare name or address, without a scheme; the port has a key of its own")
    return host


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ".")) / path.expanduser()


# Strict, so that `true` or a quoted number is refused and not read as a quantity.
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]
NonNegative = Annotated[float, Field(ge=0, strict=True)]
Port = Annotated[int, Field(ge=1, le=65535, strict=True)]
Switch = Annotated[bool, Field(strict=True)]
Period = Annotated[Positive, Field(le=MAX_STEP_S)]
Host = Annotated[str, Field(min_length=1, max_length=253), AfterValidator(_bare_host)]
# A relative path starts at the folder of the configuration file.
ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
