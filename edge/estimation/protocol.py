"""What every observer takes and gives."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

from edge.decision import Band

# In a sample's values, the lab results that were drawn in its step.
LAB_VFA = "lab_vfa_mmol_l"
LAB_ALKALINITY = "lab_alkalinity_mmol_l"
LAB_COD = "lab_cod_g_l"
LAB_FOS_TAC = "lab_fos_tac"
LAB_SOLIDS = "lab_volatile_solids_percent"


class Sample(NamedTuple):
    """One control step: the feed over the last `span_d` days, and what the good sensors read."""

    span_d: float  # 0 for the first sample; long after an outage
    dilution_per_d: float
    values: dict[str, float]  # mean of each sensor, by the names in edge.signals
    counts: dict[str, int]  # the number of polls in each mean
    age_d: float = 0.0  # how long before the step's end the polls were taken, on average
    feed_doubt_per_d: float = 0.0  # the standard deviation of a feed that had to be guessed
    cycle_d: float = 0.0  # of the pump's doses; 0 for a smooth feed
    phase: float = 0.0  # the time since the last dose began, in cycles
    mean_per_d: float = 0.0  # the feed that those doses stand for
    shares: tuple[float, ...] = ()  # of each configured stream in this step's feed


class Belief(NamedTuple):
    """What the controller needs to know, in the terms of the configured AM2 model."""

    x: tuple[float, ...]  # X1, X2, S1, S2; where the pump doses, as they would be under a smooth feed
    vfa_log_sd: float
    strength: float = 1.0  # factor on the feed's organics
    activity: float = 1.0  # factor on the methanogens' rate
    activity_log_sd: float = 0.0  # the part of its doubt that goes with the acids
    feed_offset_per_d: float = 0.0  # the thesis's disturbance d
    methane_gain: float = 1.0  # the methane that the meters show, over the model's
    bypass: float = 0.0  # the share of the acidogens' acids that turn to gas at once
    alkalinity: float = 1.0  # factor on the feed's
    tank: "Tank | None" = None  # None from an observer that knows the four states alone
    checked: bool = False  # recent lab results have kept its acids true


class Tank(NamedTuple):
    """The rest of the plant's state."""

    Z: float
    H: float
    CO2: float  # dissolved
    S3: float
    ammonia: float  # its factor on the methanogens' rate
    warmth_c: float  # over the model's T0
    swing: float  # the part of the strength's logarithm that will pass
    vfa_gain: float  # the acids as a lab would find them, over S2 + S3
    ripple: float  # the acids now, over those under a smooth feed
    peak: float  # the highest of that ratio in the last cycle of doses
    methane_nm3_d: float  # under a smooth feed
    streams: tuple[float, ...] = ()  # the strength that each has been found to have


class Observer(Protocol):
    def step(self, sample: Sample) -> None: ...

    def estimates(self) -> dict[str, Band]:
        """By names with units, such as `vfa_mmol_l`."""

    def dump(self) -> dict[str, Any]:
        """All that changes, as JSON values."""

    def load(self, saved: dict[str, Any]) -> None:
        """Raises ValueError if `saved` is not from this kind of observer."""


@runtime_checkable
class Driver(Observer, Protocol):
    """An observer that can drive the controller."""

    def belief(self) -> Belief: ...
