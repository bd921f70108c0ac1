"""What goes into the core: readings and commands."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, NamedTuple

DAY_S = 86400.0
NM3_PER_KMOL = 22.414

GAS = "gas_nm3_d"
SHARE = "methane_percent"
PH = "ph"
TEMPERATURE = "temperature_c"
FEED = "feed_m3_d"
VFA = "vfa_mmol_l"
FEED_COD = "feed_cod_g_l"
COD = "cod_g_l"
SENSORS = (GAS, SHARE, PH, TEMPERATURE, FEED, VFA, FEED_COD, COD)

RequestedMode = Literal["advisory", "auto", "manual"]


class Quality(StrEnum):
    GOOD = "good"
    MISSING = "missing"  # not fitted, or the device says "not available"
    FAILED = "failed"  # the device did not answer, or refused
    STALE = "stale"
    IMPLAUSIBLE = "implausible"
    FROZEN = "frozen"


class Reading(NamedTuple):
    value: float | None
    time: float
    quality: Quality = Quality.GOOD


class Readings(NamedTuple):
    """One poll. A sensor that is absent from `values` counts as missing.

    `time` is Unix time and may jump; it serves the schedule and the lab results. `elapsed_s` is the
    steady time since the previous poll (0 for the first, the whole gap after a restart) and drives all else.
    """

    time: float
    elapsed_s: float
    values: dict[str, Reading]


class Target(NamedTuple):
    """From `at` on, make this much methane. None asks for as much as is safe."""

    at: float
    methane_nm3_d: float | None


@dataclass(frozen=True)
class SetTarget:
    """Holds from now until the schedule's next entry. None asks for as much as is safe."""

    methane_nm3_d: float | None


@dataclass(frozen=True)
class SetSchedule:
    """Replaces the schedule. The present target holds until the first entry."""

    targets: tuple[Target, ...]


@dataclass(frozen=True)
class SetMode:
    """Manual mode without a dilution rate holds the present one."""

    mode: RequestedMode
    dilution_per_d: float | None = None


@dataclass(frozen=True)
class LabResult:
    """Alkalinity is the total (bicarbonate plus VFA); COD is the soluble COD, VFA included."""

    drawn_at: float
    vfa_mmol_l: float | None = None
    alkalinity_mmol_l: float | None = None
    cod_g_l: float | None = None


Command = SetTarget | SetSchedule | SetMode | LabResult
