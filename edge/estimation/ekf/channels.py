"""From a sample's values to the filter's measurements and their variances."""

import math
from collections.abc import Iterator

from edge import signals
from edge.config import Config
from edge.estimation.protocol import LAB_ALKALINITY, LAB_COD, LAB_FOS_TAC, LAB_SOLIDS, LAB_VFA, Sample

OUTLIER_SHARE = 0.01
INDIRECT_CHANNELS = ("gas", "methane", "share", "ph")
LAB_CHANNELS = ("vfa", "alkalinity", "cod", "fos_tac", "solids")
# What the model misses does not average away, however fast the polls come. It counts as one more error of
# this size in each span, a part of the retention time: relative for flows and concentrations, and in their
# own units for the share and pH.
MODEL_ERROR = {"gas": 0.005, "share": 0.1, "ph": 0.003, "log": 0.1}
MODEL_ERROR_SPAN = 0.002
UNSETTLED_DOUBT = 30.0
SOLIDS_SD = 0.12  # what volatile solids miss of a feed's strength, and a spot sample of its day


def outlier_log_density(channel: str, usual_gas_nm3_d: float) -> float:
    """An outlier is taken to fall anywhere in a wide range. A value less likely than that is rejected."""
    spread = {"gas": 3 * usual_gas_nm3_d, "methane": 2 * usual_gas_nm3_d, "share": 30.0, "ph": 2.0}
    return math.log(OUTLIER_SHARE / spread.get(channel, 4.0))


Measurement = tuple[str, str, float, float]  # its signal, channel, value and variance


class Channels:
    def __init__(self, config: Config) -> None:
        sensors = self._sensors = config.sensors
        self._error_span_d = MODEL_ERROR_SPAN / config.control.usual_dilution_per_d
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
        values, counts, sensors = sample.values, sample.counts, self._sensors
        span_d = max(sample.span_d, 1e-6)
        repeats = max(self._error_span_d / span_d, 1.0) if sample.span_d else 1.0
        doubt = (1 + UNSETTLED_DOUBT * unsettled) ** 2 * repeats

        def variance(name: str, sd: float, model_error: float) -> float:
            return sd**2 / counts.get(name, 1) + doubt * model_error**2

        gas, share = values.get(signals.GAS), values.get(signals.SHARE)
        if gas is not None:
            of_gas = variance(signals.GAS, sensors.gas_sd_nm3_d, MODEL_ERROR["gas"] * gas)
            taken = sensors.assumed_methane_percent if share is None else share
            if self._guarded and (share is not None or taken is None):
                yield signals.GAS, "gas", gas, of_gas
            elif taken is not None:
                of_share = variance(signals.SHARE, sensors.methane_sd_percent, MODEL_ERROR["share"])
                yield signals.GAS, "methane", gas * taken / 100, (of_gas * taken**2 + of_share * gas**2) / 1e4
        if self._guarded:
            for name, channel, sd in (
                (signals.SHARE, "share", sensors.methane_sd_percent),
                (signals.PH, "ph", sensors.ph_sd),
            ):
                if name in values:
                    yield name, channel, values[name], variance(name, sd, MODEL_ERROR[channel])
        # Near zero an instrument's error is no longer relative: `least` is what it can still tell apart.
        for name, channel, sd, least in self._online:
            if name in values:
                value = max(values[name], least)
                of_log = variance(name, sd + least / value, MODEL_ERROR["log"])
                yield name, channel, math.log(value), of_log
        for name, channel, sd, least in self._logarithmic:
            if name in values:
                value = max(values[name], least)
                of_log = (sd**2 + (least / value) ** 2) / counts.get(name, 1)
                yield name, channel, math.log(value), of_log
