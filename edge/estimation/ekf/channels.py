"""From a sample's values to the filter's measurements and their variances."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from edge import signals
from edge.config import Config
from edge.estimation.protocol import LAB_ALKALINITY, LAB_COD, LAB_FOS_TAC, LAB_SOLIDS, LAB_VFA, Sample

OUTLIER_SHARE = 0.01
INDIRECT_CHANNELS = ("gas", "methane", "share", "ph")
LAB_CHANNELS = ("vfa", "alkalinity", "cod", "fos_tac", "solids")
MODEL_ERROR_SPAN = 0.002  # of the retention time
SOLIDS_SD = 0.12  # what volatile solids miss of a feed's strength, and a spot sample of its day


class ModelError(NamedTuple):
    """What the model misses does not average away, however fast the polls come.

    It counts as one more error of this size in each span: relative for flows and concentrations, and in their
    own units for the share and pH.
    """

    gas: float
    share: float
    ph: float
    concentration: float
    unsettled: float = 30.0  # how many times larger it is after the feed has changed by all of itself


def model_error(config: Config) -> ModelError:
    if config.control.design == "thesis":
        return ModelError(0.005, 0.1, 0.003, 0.1)
    if config.controlled:  # a ration's doses have no cycle, and change its mix, so it never settles
        return ModelError(0.125, 2.5, 0.075, 2.5, unsettled=0.0)
    # One rate stands for all solids, so the gas's answer to the feed says less of the acids behind them.
    # The share trails the model's, which has no headspace.
    return ModelError(0.012 * (1 + 2 * config.model.parameters.fp), 0.25, 0.003, 0.1)


def outlier_log_density(channel: str, usual_gas_nm3_d: float) -> float:
    """An outlier is taken to fall anywhere in a wide range. A value less likely than that is rejected."""
    spread = {"gas": 3 * usual_gas_nm3_d, "methane": 2 * usual_gas_nm3_d, "share": 30.0, "ph": 2.0}
    return math.log(OUTLIER_SHARE / spread.get(channel, 4.0))


Measurement = tuple[str, str, float, float]  # its signal, channel, value and variance


class Channels:
    def __init__(self, config: Config) -> None:
        sensors = self._sensors = config.sensors
        self._error_span_d = MODEL_ERROR_SPAN / config.control.usual_dilution_per_d
        self._errors = model_error(config)
        self._guarded = config.control.design == "guarded"
        self._logarithmic = [
            (LAB_VFA, "vfa", sensors.lab_sd_percent / 100, 0.05),
            (LAB_COD, "cod", math.hypot(sensors.lab_sd_percent / 100, 0.2), 0.01),
        ]
        self._online: list[tuple[str, str, float, float]] = []
        if self._guarded:
            self._logarithmic += [
                (LAB_ALKALINITY, "alkalinity", sensors.lab_sd_percent / 100, 0.5),
                (LAB_FOS_TAC, "fos_tac", 1.4 * sensors.lab_sd_percent / 100, 0.005),
                (LAB_SOLIDS, "solids", SOLIDS_SD, 0.01),
            ]
            self._online = [
                (signals.VFA, "probe", sensors.vfa_sd_percent / 100, 0.2),
                (signals.FEED_COD, "feed_cod", sensors.cod_sd_percent / 100, 0.01),
                (signals.COD, "online_cod", math.hypot(sensors.cod_sd_percent / 100, 0.5), 0.01),
            ]

    def read(self, sample: Sample, unsettled: float = 0.0) -> Iterator[Measurement]:
        """Each measurement as (its name in the sample, channel, value, variance).

        `unsettled` is the recent change of feed as a share. A model errs most in the response to one.
        """
        values, counts, sensors, errors = sample.values, sample.counts, self._sensors, self._errors
        span_d = max(sample.span_d, 1e-6)
        repeats = max(self._error_span_d / span_d, 1.0) if sample.span_d else 1.0
        doubt = (1 + errors.unsettled * unsettled) ** 2 * repeats

        def variance(name: str, sd: float, missed: float) -> float:
            return sd**2 / counts.get(name, 1) + doubt * missed**2

        gas, share = values.get(signals.GAS), values.get(signals.SHARE)
        if gas is not None:
            of_gas = variance(signals.GAS, sensors.gas_sd_nm3_d, errors.gas * gas)
            taken = sensors.assumed_methane_percent if share is None else share
            if self._guarded and (share is not None or taken is None):
                yield signals.GAS, "gas", gas, of_gas
            elif taken is not None:
                of_share = variance(signals.SHARE, sensors.methane_sd_percent, errors.share)
                yield signals.GAS, "methane", gas * taken / 100, (of_gas * taken**2 + of_share * gas**2) / 1e4
        if self._guarded:
            for name, channel, sd, error in (
                (signals.SHARE, "share", sensors.methane_sd_percent, errors.share),
                (signals.PH, "ph", sensors.ph_sd, errors.ph),
            ):
                if name in values:
                    yield name, channel, values[name], variance(name, sd, error)
        # Near zero an instrument's error is no longer relative: `least` is what it can still tell apart.
        for name, channel, sd, least in self._online:
            if name in values:
                value = max(values[name], least)
                of_log = variance(name, sd + least / value, errors.concentration)
                yield name, channel, math.log(value), of_log
        for name, channel, sd, least in self._logarithmic:
            if name in values:
                value = max(values[name], least)
                of_log = (sd**2 + (least / value) ** 2) / counts.get(name, 1)
                yield name, channel, math.log(value), of_log
