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
    activity_sd: Positive = 0.15  # how well the model's kinetics are known at the start, as a share
    # How fast each may wander, as a standard deviation after one day: a share, or for the probe pH units.
    # They lean toward blaming the methanogens. That error corrects itself, when a cut in feed fails to bring
    # the buffer back; blaming the feed or the probe would hide a creeping inhibition.
    strength_drift: Positive = 0.03
    activity_drift: Positive = 0.04
    alkalinity_drift: Positive = 0.005
    ph_drift: Positive = 0.005
    upsets_per_d: Annotated[NonNegative, Field(le=1)] = 0.03  # how often each of the first three jumps
