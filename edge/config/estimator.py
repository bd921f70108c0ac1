"""The sensors' noise and the filter's tuning."""

from typing import Annotated

from pydantic import Field

from edge.config.base import Positive, Section


class Sensors(Section):
    """Standard deviations of one poll."""

    gas_sd_nm3_d: Positive = 6.5
    methane_sd_percent: Positive = 0.3
    ph_sd: Positive = 0.01
    assumed_methane_percent: Annotated[Positive, Field(le=100)] | None = None  # where no analyser is fitted


class Estimator(Section):
    driver: str = "ekf"  # or the name of a companion
    disturbance: bool = True  # the thesis design's state d
