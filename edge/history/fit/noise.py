"""The likelihood of one sensor's errors: white noise, plus a slow error that stands for what AM2 misses.

Were all errors taken as independent, a fast sensor would drown the lab and the intervals would be far too
narrow. The slow part is an Ornstein-Uhlenbeck process. Taking from each error its share of the one before
leaves a tridiagonal covariance, at any spacing of the samples.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from edge.history.fit.experiment import Channel
from edge.history.series import Array
from edge.signals import DAY_S

MEMORY_D = 1.0
OUTLIER_SD = 4.0
# How far the noise may be from the configured one. It matters only where a lab has given few values.
NOISE_LOG_SD = 0.7


class Noise(NamedTuple):
    white_sd: float  # of one value
    slow_sd: float
    outliers: Array | float = 0.0  # more variance for each span


def least_sd(channel: Channel) -> float:
    """No span is trusted further than this, however many values it has."""
    if channel.output in ("gas", "methane"):
        return 0.003 * float(np.mean(np.abs(channel.value))) + 1e-12
    return {"share": 0.05, "ph": 0.002}.get(channel.output, 0.01)


class Whitener:
    """Turns a channel's errors into independent ones of unit variance."""

    def __init__(self, channel: Channel, noise: Noise) -> None:
        white = np.maximum(noise.white_sd**2 / channel.counts, least_sd(channel) ** 2) + noise.outliers
        self.sd = np.sqrt(white + noise.slow_sd**2)
        self._kept = np.exp(-np.diff(channel.time) / (MEMORY_D * DAY_S))
        bands = np.zeros((2, len(white)))
        bands[0] = self.sd**2
        bands[0, 1:] += self._kept**2 * (white[:-1] - noise.slow_sd**2)
        bands[1, :-1] = -self._kept * white[:-1]
        self._root = linalg.cholesky_banded(bands, lower=True, check_finite=False)
        self.log_determinant = 2 * float(np.log(self._root[0]).sum())

    def __call__(self, errors: Array) -> Array:
        changes = errors.copy()
        changes[1:] -= self._kept * errors[:-1]
        return np.asarray(linalg.lapack.dtbtrs(self._root, changes, uplo="L")[0])


def most_likely(channel: Channel, errors: Array, lost: float) -> Noise:
    """`lost` is the number of degrees of freedom that the fit took from these errors."""
    least = least_sd(channel)
    # The limit follows the larger errors, so that a transient that the model misses is not set aside.
    limit = OUTLIER_SD * max(float(np.quantile(np.abs(errors), 0.9)) / 1.645, least)
    outliers = np.where(np.abs(errors) > limit, errors**2, 0.0)
    restored = errors * math.sqrt(len(errors) / max(len(errors) - lost, 0.5))

    def deviance(logs: Array) -> float:
        white_sd, slow_sd = np.exp(logs)
        whiten = Whitener(channel, Noise(white_sd, slow_sd, outliers))
        prior = (math.log(white_sd / channel.usual_sd) / NOISE_LOG_SD) ** 2
        return float(np.sum(whiten(restored) ** 2) + whiten.log_determinant + prior)

    size = max(float(np.sqrt(np.mean(errors**2))), least)
    scatter = max(float(np.std(np.diff(errors))) / math.sqrt(2), least) if len(errors) > 2 else size
    start = np.log([scatter * math.sqrt(np.median(channel.counts)), size / 2])
    bounds = [(math.log(least / 10), start[0] + 8), (math.log(least / 100), start[1] + 3)]
    white_sd, slow_sd = np.exp(optimize.minimize(deviance, start, method="L-BFGS-B", bounds=bounds).x)
    return Noise(float(white_sd), float(slow_sd), outliers)
