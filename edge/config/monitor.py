"""The web page."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from edge.config.base import ConfigPath, Port, Positive, Section, Switch, refuse_password

HostName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]+$")]


class Monitor(Section):
    host: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    port: Port = 8080
    names: tuple[HostName, ...] = ()  # that browsers may use, besides localhost and plain addresses
    commands: Switch = False
    password_file: ConfigPath | None = None
    dir: ConfigPath | None = None  # if absent, the folder `monitor` in storage.dir
    history_d: Annotated[Positive, Field(le=3660)] = 90.0
    history_mb: Annotated[Positive, Field(ge=1, le=1e6)] = 500.0
    max_units: Annotated[int, Field(ge=1, strict=True)] = 2000
    stale_s: Positive = 60.0

    @model_validator(mode="before")
    @classmethod
    def _no_password_in_the_open(cls, settings: object) -> object:
        return refuse_password("monitor", settings)

    @model_validator(mode="after")
    def _commands_need_a_password(self) -> Self:
        if self.commands and self.password_file is None:
            raise ValueError(
                "monitor.commands needs a password: put it in a file, and set monitor.password_file"
            )
        return self
