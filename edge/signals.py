"""What goes into the core: readings and commands."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, NamedTuple

DAY_S = 86400.0
NM3_PER_KMOL = 22.414
KWH_PER_NM3 = 9.97  # methane's lower heating value

GAS = "gas_nm3_d"
SHARE = "methane_percent"
PH = "ph"
TEMPERATURE = "temperature_c"
FEED = "feed_m3_d"
VFA = "vfa_mmol_l"
FEED_COD = "feed_cod_g_l"
COD = "cod_g_l"
SENSORS = (GAS, SHARE, PH, TEMPERATURE, FEED, VFA, FEED_COD, COD)

# Behind the digester: the holder's level, and what engine and flare take from it.
HOLDER = "holder_percent"
POWER = "engine_kw"
ENGINE_GAS = "engine_gas_nm3_d"
FLARE = "flare_on"  # 1 while it burns, else 0
FLARE_GAS = "flare_gas_nm3_d"
GAS_SIDE = (HOLDER, POWER, ENGINE_GAS, FLARE, FLARE_GAS)
# Counters: running totals, from which the core works out the flow that is named beside each.
FEED_TOTAL = "feed_total_m3"
GAS_TOTAL = "gas_total_nm3"
COUNTERS = {FEED_TOTAL: FEED, GAS_TOTAL: GAS}

# Operators weigh the acids (FOS) as acetic acid, and the buffer (TAC) as CaCO₃.
ACID_MG_PER_MMOL = 60.05
BUFFER_MG_PER_MMOL = 50.04

TRACE_MMOL_L = 0.2  # the least VFA that a lab can tell from zero

RequestedMode = Literal["advisory", "auto", "manual"]


class Quality(StrEnum):
    GOOD = "good"
    MISSING = "missing"  # not fitted, or the device says "not available"
    FAILED = "failed"  # the device did not answer, or refused
    STALE = "stale"
    IMPLAUSIBLE = "implausible"
    FROZEN = "frozen"
    SERVICE = "service"  # it is being cleaned or calibrated, as its device or a person has said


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
    writable: bool = True  # False while a setpoint must not be written, so that the PLC keeps the feed


class Target(NamedTuple):
    """From `at` on, make this much methane. None asks for as much as is safe."""

    at: float
    methane_nm3_d: float | None


class Span(NamedTuple):
    """A value that holds between two Unix times."""

    start: float
    until: float
    value: float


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
    """Manual mode takes its feed in one of three units. Without one, it holds the present feed."""

    mode: RequestedMode
    dilution_per_d: float | None = None
    feed_m3_d: float | None = None
    feed_t_d: float | None = None


@dataclass(frozen=True)
class LabResult:
    """Alkalinity is the total (bicarbonate plus VFA); COD is the soluble COD, VFA included."""

    drawn_at: float
    vfa_mmol_l: float | None = None
    alkalinity_mmol_l: float | None = None
    cod_g_l: float | None = None
    fos_tac: float | None = None  # as the titrator gives it: acids over bicarbonate, both by weight
    volatile_solids_percent: float | None = None  # of the feed's fresh weight

    def is_of(self, drawn_at: float) -> bool:
        """Times are rounded on their way through a message."""
        return abs(self.drawn_at - drawn_at) < 0.5

    def corrected(self, later: "LabResult") -> "LabResult":
        found = {name: value for name, value in vars(later).items() if value is not None}
        return LabResult(**(vars(self) | found | {"drawn_at": self.drawn_at}))


@dataclass(frozen=True)
class WithdrawLab:
    """Take back the result of the sample that was drawn at this time, as if it had never been sent."""

    drawn_at: float


@dataclass(frozen=True)
class InService:
    """Do not believe this sensor for so long, because someone works on it. A time of 0 ends that."""

    sensor: str
    for_s: float


@dataclass(frozen=True)
class SetTimetable:
    """The engine's power in kW, in place of all that was asked for those times. No span ends all of that."""

    spans: tuple[Span, ...]


@dataclass(frozen=True)
class AnnounceDelivery:
    """Feed that must be taken, evenly between two Unix times.

    It replaces an earlier one of that stream and start. An amount of 0 only takes that back.
    """

    stream: str
    start: float
    until: float
    amount_m3: float | None = None
    amount_t: float | None = None


Command = (
    SetTarget | SetSchedule | SetMode | LabResult | WithdrawLab | InService | SetTimetable | AnnounceDelivery
)
