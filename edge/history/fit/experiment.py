"""A history as the fit sees it: feeds on a grid, and measurements as means over short spans."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from edge import signals
from edge.config import Config
from edge.errors import UserError
from edge.estimation.protocol import LAB_ALKALINITY, LAB_COD, LAB_VFA
from edge.history import streams
from edge.history.fit.simulation import INPUTS, simulate
from edge.history.series import USUAL_METHANE_PERCENT, Array, History, Series
from edge.signals import DAY_S
from edge.units import METHANE

# Both grow with a long history, so that the cost of a fit is bounded.
STEP_S, MAX_STEPS = 0.025 * DAY_S, 3000
SPAN_S, MAX_SPANS = 0.1 * DAY_S, 1200
DENSE_COD_S = 2 * DAY_S  # a feed's COD that is measured so often tells more than its mix
# What a lab or probe can still tell from zero. Errors are relative above it, and absolute below.
LEAST = {"vfa": 0.5, "alkalinity": 0.5, "cod": 0.05}
# The model's output behind each measurement.
OUTPUT = {
    signals.GAS: "gas",
    METHANE: "methane",
    signals.SHARE: "share",
    signals.PH: "ph",
    signals.VFA: "vfa",
    signals.COD: "cod",
    LAB_VFA: "vfa",
    LAB_ALKALINITY: "alkalinity",
    LAB_COD: "cod",
}


class Channel(NamedTuple):
    """One sensor, a row a span."""

    output: str
    time: Array
    value: Array
    counts: Array  # of the values in each span
    averaging: sparse.csr_array  # from the grid to the mean over the very times that were measured
    usual_sd: float  # of one value, by the configuration; a share where the errors are relative

    def errors(self, outputs: Mapping[str, Array]) -> Array:
        predicted = self.averaging @ outputs[self.output]
        if least := LEAST.get(self.output):
            return np.asarray(np.log((self.value + least) / (predicted + least)))
        return np.asarray(self.value - predicted)


@dataclass(frozen=True)
class Experiment:
    grid: Array
    inputs: Array
    channels: dict[str, Channel]
    volume_m3: float
    integrator: str
    feed_cod_g_l: float | None  # the usual one, where it is measured
    assumed_percent: float | None  # where it stands in for an analyser
    shares: dict[str, Array] = field(default_factory=dict)  # of each stream, by the name of its strength

    def mix(self, values: Mapping[str, float]) -> Array:
        """The streams' strength together, at each row of the inputs."""
        parts = [values[name] * share for name, share in self.shares.items()]
        return np.sum(parts, axis=0) if parts else np.ones(len(self.grid))

    def usual_mix(self, values: Mapping[str, float]) -> float:
        return float(np.average(self.mix(values), weights=self.inputs[:, 0])) if self.shares else 1.0

    def run(self, values: Mapping[str, float]) -> dict[str, Array]:
        inputs = np.column_stack([self.inputs[:, :-1], self.mix(values)]) if self.shares else self.inputs
        return simulate(values, inputs, self.volume_m3, self.integrator)


def span_s(config: Config) -> float:
    """Over which readings are averaged.

    AM2 has one rate for all solids. To follow a farm's doses from hour to hour it would bend the methanogens'
    kinetics, on which safety rests. Those hours are the gas filter's to learn.
    """
    return DAY_S if config.controlled else SPAN_S


def strength_name(stream: str) -> str:
    """Among the fit's values."""
    return f"feeds.{stream}"


def prepare(history: History, config: Config, end: float | None = None) -> Experiment:
    """The measurements up to `end`."""
    if history.feed is None:
        raise UserError(
            "the history has no feed, and a fit needs it. Name its column with "
            "--column feed_m3_d=HEADING or --column dilution_per_d=HEADING"
        )
    # What was measured long before the first feed value, or after the last, has no known cause.
    slack = max(min(history.feed.spacing_s(), 7 * DAY_S), DAY_S)
    first, last = history.span()
    first, last = max(first, history.feed.time[0] - slack), min(last, history.feed.time[-1] + slack)
    last = last if end is None else min(last, end)
    series = {name: s.where((s.time >= first) & (s.time <= last)) for name, s in history.series.items()}
    if half := history.gas_mean_s / 2:
        gas = series[signals.GAS]
        series[signals.GAS] = gas.where((gas.time - half >= first) & (gas.time + half <= last))
    series = {name: each for name, each in series.items() if len(each.time)}
    if last <= first or not series.keys() & {signals.GAS, METHANE}:
        raise UserError(
            "the history has no gas flow for the time that its feed covers, and a fit needs both. "
            "Check the times above, or name the column with --column gas_nm3_d=HEADING"
        )

    step = _step(history.feed.spacing_s(), last - first, config.control.integrator)
    grid = first + step * np.arange(math.ceil((last - first) / step) + 1)
    inputs = np.zeros((len(grid), len(INPUTS)))
    inputs[1:, 0], inputs[:, 2] = history.mean_feed(grid), step / DAY_S
    inputs[0, 0] = _first_feed(history, first, config)
    span = max(span_s(config), (last - first) / MAX_SPANS)
    if heat := series.get(signals.TEMPERATURE):
        # As daily means: the day's heat also moves the instruments, and a fit would blame the digester.
        heat_c = np.interp(grid, *_means(heat, span)[0])
        inputs[:, 3] = ndimage.uniform_filter1d(heat_c, max(round(DAY_S / step), 1))
    usual_cod = None
    if signals.FEED_COD in series:
        levels = feed_levels(_means(series[signals.FEED_COD], span)[0], config.sensors.cod_sd_percent / 100)
        inputs[:, 1] = levels.latest(grid - step / 2)
        usual_cod = float(np.median(inputs[:, 1]))
    mixed = streams.shares(history, config.feeds, grid)
    # The start is a steady state, which one day's mix would misplace.
    mixed = np.vstack([np.average(mixed, axis=0, weights=inputs[1:, 0] + 1e-12), mixed])
    shares = {strength_name(name): each for name, each in zip(config.feeds, mixed.T, strict=True)}
    if (
        usual_cod
        and np.ptp(mixed, axis=0).sum() > 0.01
        and series[signals.FEED_COD].spacing_s() > DENSE_COD_S
    ):
        inputs[:, 1] = 0

    sensors, assumed = config.sensors, None
    if signals.GAS in series:
        series.pop(METHANE, None)  # it is then the same measurement twice
        if signals.SHARE not in series and (assumed := sensors.assumed_methane_percent):
            gas = series.pop(signals.GAS)
            series[METHANE] = Series(gas.time, gas.value * assumed / 100)
    usual_sd = {
        signals.GAS: sensors.gas_sd_nm3_d,
        METHANE: USUAL_METHANE_PERCENT / 100 * sensors.gas_sd_nm3_d,
        signals.SHARE: sensors.methane_sd_percent,
        signals.PH: sensors.ph_sd,
        signals.VFA: sensors.vfa_sd_percent / 100,
        signals.COD: sensors.cod_sd_percent / 100,
    }
    channels = {
        name: _channel(OUTPUT[name], each, grid, span, usual_sd.get(name, sensors.lab_sd_percent / 100))
        for name, each in sorted(series.items())
        if name in OUTPUT
    }
    for name in channels.keys() & {signals.GAS, METHANE} if half else ():
        channels[name] = channels[name]._replace(averaging=_around(channels[name].time, half, grid))
    return Experiment(
        grid, inputs, channels, config.unit.volume_m3, config.control.integrator, usual_cod, assumed, shares
    )


def _step(spacing_s: float, duration_s: float, integrator: str) -> float:
    """A whole part of the rows' spacing where that is the longer, so that feed changes fall on the grid."""
    # Euler is there to repeat the thesis, which takes one step of 0.1 d a sample.
    longest = 0.1 * DAY_S if integrator == "euler" else max(STEP_S, duration_s / MAX_STEPS)
    return spacing_s / math.ceil(spacing_s / longest - 1e-6) if longest < spacing_s < math.inf else longest


def _first_feed(history: History, first: float, config: Config) -> float:
    """A dense log may show a pump that pulses, so it is averaged over a day."""
    assert history.feed is not None
    dense = history.feed.spacing_s() < SPAN_S * 0.99
    feed = history.mean_feed(np.array([first, first + DAY_S]))[0] if dense else history.feed.value[0]
    return float(feed) or config.control.usual_dilution_per_d


def _means(series: Series, span_s: float) -> tuple[Series, np.ndarray, np.ndarray]:
    """The means over each span, their counts, and the span of each value."""
    _, row, count = np.unique(
        np.floor((series.time - series.time[0]) / span_s + 1e-6), return_inverse=True, return_counts=True
    )
    return Series(np.bincount(row, series.time) / count, np.bincount(row, series.value) / count), count, row


def _channel(output: str, series: Series, grid: Array, span_s: float, usual_sd: float) -> Channel:
    means, count, row = _means(series, span_s)
    position = (series.time - grid[0]) / (grid[1] - grid[0])
    left = np.minimum(position.astype(int), len(grid) - 2)
    share, shape = position - left, (len(count), len(grid))
    averaging = sparse.csr_array(((1 - share) / count[row], (row, left)), shape)
    averaging += sparse.csr_array((share / count[row], (row, left + 1)), shape)
    return Channel(output, means.time, means.value, count, averaging, usual_sd)


def _around(time: Array, half_s: float, grid: Array) -> sparse.csr_array:
    """From the grid to the mean from so long before each time until so long after it."""
    weights = np.clip((half_s - np.abs(grid - time[:, None])) / (grid[1] - grid[0]) + 0.5, 0, 1)
    return sparse.csr_array(weights / weights.sum(axis=1, keepdims=True))


def feed_levels(cod: Series, largest_sd: float) -> Series:
    """The feed's COD as steps. A lab's scatter, taken for real changes, would show up in every prediction.

    Binary segmentation with Schwarz's penalty. The scatter is judged from neighbours' differences, but is
    never taken to be more than the lab's stated error.
    """
    logs = np.log(np.maximum(cod.value, 0.01))
    if len(logs) < 2:
        return Series(cod.time, np.exp(logs))
    sd = float(np.clip(1.4826 * np.median(np.abs(np.diff(logs))) / math.sqrt(2), 0.002, largest_sd))
    levels, pending = np.empty_like(logs), [(0, len(logs))]
    while pending:
        start, stop = pending.pop()
        part, n = logs[start:stop], stop - start
        sizes = np.arange(1, n)
        gains = np.cumsum(part - part.mean())[:-1] ** 2 * n / (sizes * (n - sizes))
        if n > 1 and gains.max() > 3 * math.log(len(logs)) * sd**2:
            cut = start + 1 + int(gains.argmax())
            pending += [(start, cut), (cut, stop)]
        else:
            levels[start:stop] = part.mean()
    return Series(cod.time, np.exp(levels))
