"""How to read users' files."""

import codecs
import re
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, Field, field_validator

from edge.config.base import Section, Switch

ColumnName = Literal[
    "time",
    "dilution_per_d",
    "feed_m3_d",
    "feed_total_m3",
    "gas_nm3_d",
    "gas_total_nm3",
    "methane_percent",
    "methane_nm3_d",
    "ph",
    "temperature_c",
    "holder_percent",
    "engine_kw",
    "engine_gas_nm3_d",
    "flare_on",
    "flare_gas_nm3_d",
    "vfa_mmol_l",
    "alkalinity_mmol_l",
    "cod_g_l",
    "feed_cod_g_l",
    "fos_mg_l",
    "tac_mg_l",
    "fos_tac",
    "volatile_solids_percent",
    "lab_vfa_mmol_l",
    "lab_cod_g_l",
    "year",
    "month",
    "day",
    "day_of_year",
    "hour",
    "minute",
    "second",
    "tag",
    "value",
    "unit",
    "quality",
    "ignore",
]
COLUMN_NAMES: tuple[str, ...] = get_args(ColumnName)
# These may end in the name of a feed stream, as in feed_m3_d.whey.
BY_STREAM = ("feed_m3_d", "feed_total_m3", "feed_cod_g_l", "volatile_solids_percent")

Kind = Literal["flow", "changes", "counter", "amount", "dose"]
KINDS: tuple[str, ...] = get_args(Kind)


def column_name(text: str) -> str:
    name, dot, stream = text.partition(".")
    if name not in COLUMN_NAMES:
        raise ValueError(f"should be one of {', '.join(COLUMN_NAMES)}")
    if dot and not (name in BY_STREAM and re.fullmatch(r"[\w-]{1,40}", stream)):
        raise ValueError(f"only {', '.join(BY_STREAM)} take a stream's name, of letters and digits")
    return text


Label = Annotated[str, Field(coerce_numbers_to_str=True)]


class History(Section):
    # By heading.
    columns: dict[str, Annotated[str, AfterValidator(column_name)]] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)  # by heading, or by plain name
    kinds: dict[str, Kind] = Field(default_factory=dict)  # likewise
    pick: dict[str, Label] = Field(default_factory=dict)  # only the rows that have this under that heading
    merge: Switch = False  # take several digesters as one
    good: tuple[Label, ...] = ()  # what a quality column says of a value that can be believed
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
