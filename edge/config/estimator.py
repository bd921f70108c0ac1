"""The sensors' noise and the filter's tuning."""

from typing import Annotated

from pydantic import Field

from edge.config.base import NonNegative, Positive, Section


class Sensors(Section):
    """Standard deviations of one poll."""

    gas_sd_nm3_d: Positive = 6.5
    methane_sd_percent: Positive = 0.3
    ph_sd: Positive = 0.01
    vfa_sd_percent: Positive = 10.0
    cod_sd_percent: Positive = 10.0
    lab_sd_percent: Positive = 5.0
    assumed_methane_percent: Annotated[Positive, Field(le=100)] | None = None  # where no analyser is fitted


class Estimator(Section):
    driver: str = "ekf"  # or the name of a companion
    disturbance: bool = True  # the thesis design's state d
    activity_sd: Positive = 0.15  # how well the model's kinetics are known, as a share
    # How fast the lasting part of each may wander, as a standard deviation after one day: a share, or for the
    # probe pH units. Without a figure, two of them follow the retention time.
    strength_drift: Positive = 0.03
    activity_drift: Positive | None = None
    alkalinity_drift: Positive | None = None
    ph_drift: Positive = 0.012
    upsets_per_d: Annotated[NonNegative, Field(le=1)] = 0.03  # how often each of the first two jumps
    # The passing part of each, as a standard deviation. The filter starts from these, and learns the plant's.
    strength_swing: Positive = 0.12
    alkalinity_swing: Positive = 0.05
    carbon_swing: Positive = 0.04
    gas_error: Positive = 0.02
    share_error: Positive = 0.004
    ph_error: Positive = 0.015
    # A factor on each channel's standard deviation, likewise.
    noise_factors: dict[str, Annotated[float, Field(ge=0.7, le=10)]] = Field(default_factory=dict)
    learn_noise: bool = True
