"""How to read users' files."""

import codecs
from typing import Literal, get_args

from pydantic import Field, field_validator

from edge.config.base import Section

ColumnName = Literal[
    "time",
    "dilution_per_d",
    "feed_m3_d",
    "gas_nm3_d",
    "methane_percent",
    "methane_nm3_d",
    "ph",
    "temperature_c",
    "vfa_mmol_l",
    "alkalinity_mmol_l",
    "cod_g_l",
    "feed_cod_g_l",
    "ignore",
]
COLUMN_NAMES: tuple[str, ...] = get_args(ColumnName)


class History(Section):
    columns: dict[str, ColumnName] = Field(default_factory=dict)  # by heading
    units: dict[str, str] = Field(default_factory=dict)  # by heading, or by plain name
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    timezone: str | None = None  # of times that state none
    encoding: str | None = None
    sheet: str | None = None
    feed_timing: Literal["before", "after"] | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "".encode(name)
                codecs.getincrementaldecoder(name)
        except (LookupError, ValueError):
            raise ValueError("should be a text encoding, such as utf-8, cp1252 or shift_jis") from None
        return name
