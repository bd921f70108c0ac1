"""The fit: least squares on whitened errors, in turn with the most likely noise."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from edge.errors import UserError
from edge.history.fit.experiment import Experiment
from edge.history.fit.noise import Noise, Whitener, least_sd, most_likely
from edge.history.fit.simulation import feed_cod_g_l
from edge.history.series import Array

ROUNDS = 8
Z95 = 1.959963984540054
QUIET_WANDER = 0.03  # of the gas flow
ASSUMED_SHARE_SD = 2.0  # points
USUAL_COD_SD = 0.002  # this one only fixes what "a feed strength of 1" means
# Where the model washes out and the plant did not, no slope leads back. So the search also starts faster.
SPEED_UPS = (1.0, 2.0, 4.0)
# Where doses leave next to no substrate between them, a run can depend on its own rounding. Its slopes over a
# fine step are then absurdly steep, and only a coarse one shows the way.
FINE_STEP, COARSE_STEP, ABSURD_SLOPE = 1e-7, 0.05, 1e6


class Prior(NamedTuple):
    """Log-normal. An infinite `log_sd` leaves the value to the data alone."""

    median: float
    log_sd: float
    most: float = math.inf


@dataclass(frozen=True)
class Fit:
    values: dict[str, float]  # fitted and held alike
    priors: dict[str, Prior]  # of those that were fitted
    covariance: Array  # of their logarithms, by Laplace's approximation
    noise: dict[str, Noise]
    converged: bool

    def log_sd(self, name: str) -> float:
        index = list(self.priors).index(name)
        return math.sqrt(self.covariance[index, index])

    def interval(self, name: str) -> tuple[float, float]:
        """Bounds 95 %."""
        factor = math.exp(min(Z95 * self.log_sd(name), 50))
        return self.values[name] / factor, min(self.values[name] * factor, self.priors[name].most)

    def in_doubt_of(self, priors: Mapping[str, Prior]) -> "Fit":
        """With values that were held though they are not known. Each is as uncertain as its prior."""
        covariance = linalg.block_diag(self.covariance, *(each.log_sd**2 for each in priors.values()))
        return replace(self, priors={**self.priors, **priors}, covariance=covariance)

    def log_sd_of(self, quantity: Callable[[Mapping[str, float]], float]) -> float:
        """Of a positive function of the parameters."""
        here = math.log(quantity(self.values))
        moved = [quantity(self.values | {name: self.values[name] * math.exp(1e-5)}) for name in self.priors]
        slope = (np.log(moved) - here) / 1e-5
        return math.sqrt(slope @ self.covariance @ slope)


def fit(
    experiment: Experiment,
    held: Mapping[str, float],
    priors: Mapping[str, Prior],
    white: bool = False,
    progress: Callable[[], object] = lambda: None,
) -> Fit:
    """Fit what has a prior. With `white`, errors count as independent: the thesis's 2.52 to 2.54."""
    names, channels = list(priors), experiment.channels
    medians, sds, most = np.transpose(list(priors.values()))
    centre = np.log(medians)
    reach = np.minimum(7 * sds, 7)  # beyond this the numbers mean nothing, and may overflow
    bounds = (centre - reach, np.minimum(centre + reach, np.log(most) + 1e-9))

    def values_at(logs: Array) -> dict[str, float]:
        return {**held, **dict(zip(names, np.minimum(np.exp(logs), most).tolist(), strict=True))}

    def errors_at(logs: Array) -> dict[str, Array]:
        outputs = experiment.run(values_at(logs))
        return {name: channel.errors(outputs) for name, channel in channels.items()}

    def solve(start: Array, noise: Mapping[str, Noise], evaluations: int) -> optimize.OptimizeResult:
        whiten = {name: Whitener(channel, noise[name]) for name, channel in channels.items()}

        weights = _weights(experiment, noise, white)

        def residuals(logs: Array) -> Array:
            values = values_at(logs)
            outputs = experiment.run(values)
            parts = [
                weights[name] * whiten[name](channel.errors(outputs)) for name, channel in channels.items()
            ]
            every = np.concatenate(
                [*parts, _anchors(experiment, values, held, outputs), (logs - centre) / sds]
            )
            return np.nan_to_num(every, nan=1e6, posinf=1e6, neginf=-1e6)

        inside = np.clip(start, bounds[0] + 1e-6, bounds[1] - 1e-6)
        scale = np.minimum(sds, 1)
        slopes = functools.partial(jacobian_of, residuals, bounds[1])
        solution = optimize.least_squares(
            residuals, inside, slopes, bounds=bounds, x_scale=scale, ftol=1e-4, max_nfev=evaluations
        )
        progress()
        return solution

    with np.errstate(all="ignore"):
        noise = {name: Noise(0.0, 0.0, (15 * least_sd(each)) ** 2) for name, each in channels.items()}
        if not white:
            noise = {name: Noise(each.usual_sd, 10 * least_sd(each)) for name, each in channels.items()}
        rates = np.isin(names, ("mu1max", "mu2max"))
        starts = [centre + rates * math.log(factor) for factor in SPEED_UPS]
        best = min((solve(start, noise, 4) for start in starts), key=lambda each: each.cost)
        for _ in range(ROUNDS):
            errors, before = errors_at(best.x), best.x
            if not all(np.isfinite(each).all() for each in errors.values()):
                raise UserError("the model cannot follow this history at all: check the volume and the units")
            lost = _leverage(best.jac, errors)
            noise = {
                name: _white(channels[name].counts, each)
                if white
                else most_likely(channels[name], each, lost[name])
                for name, each in errors.items()
            }
            best = solve(best.x, noise, 12)
            settled = np.linalg.norm(best.jac @ (best.x - before)) < 1  # in standard errors
            if settled:
                break
    return Fit(values_at(best.x), dict(priors), _covariance(best.jac), noise, bool(settled))


def jacobian_of(residuals: Callable[[Array], Array], highest: Array, logs: Array) -> Array:
    """By forward differences, or backward ones at the upper bounds."""
    here = residuals(logs)
    for step in (FINE_STEP, COARSE_STEP):
        moves = np.diag(np.where(logs + step > highest, -step, step))
        jacobian = np.transpose([(residuals(logs + move) - here) / move.sum() for move in moves])
        if np.abs(jacobian).max() < ABSURD_SLOPE:
            break
    return jacobian


def _weights(experiment: Experiment, noise: Mapping[str, Noise], white: bool) -> dict[str, float]:
    """Gas that the feed does not explain is a feed of unknown strength, and that moves every sensor at once.

    The likelihood takes their errors as unrelated, so it would bend the chemistry to explain them. The online
    sensors therefore count for less, the more the gas wanders, and the lab for a little less.
    """
    name, flow = next(each for each in experiment.channels.items() if each[1].output in ("gas", "methane"))
    wander = noise[name].slow_sd / max(float(np.mean(np.abs(flow.value))), 1e-9)
    weight = 1.0 if white else 1 / math.hypot(1, wander / QUIET_WANDER)
    return {name: math.sqrt(weight) if name.startswith("lab_") else weight for name in experiment.channels}


def _anchors(
    experiment: Experiment,
    values: Mapping[str, float],
    first: Mapping[str, float],
    outputs: Mapping[str, Array],
) -> list[float]:
    """What is known besides the measurements."""
    anchors, mix = [], experiment.usual_mix(values)
    if experiment.shares:  # stronger streams and a weaker feed would be the same model
        anchors.append(math.log(mix / experiment.usual_mix(first)) / USUAL_COD_SD)
    if experiment.feed_cod_g_l:
        anchors.append(math.log(mix * feed_cod_g_l(values) / experiment.feed_cod_g_l) / USUAL_COD_SD)
    if experiment.assumed_percent:
        anchors.append((float(np.mean(outputs["share"])) - experiment.assumed_percent) / ASSUMED_SHARE_SD)
    return anchors


def _white(count: Array, errors: Array) -> Noise:
    return Noise(math.sqrt(np.mean(count * errors**2)), 0.0)


def _covariance(jacobian: Array) -> Array:
    # Without priors, a direction that the data cannot see has no curvature at all.
    # An inverse of the curvature itself could come out with a negative variance, by rounding.
    _, sizes, axes = np.linalg.svd(jacobian, full_matrices=len(jacobian) < jacobian.shape[1])
    curvatures = np.pad(sizes, (0, len(axes) - len(sizes))) ** 2 + 1e-6
    return np.asarray(axes.T / curvatures @ axes)


def _leverage(jacobian: Array, errors: Mapping[str, Array]) -> dict[str, float]:
    """How many parameters' worth each channel has determined."""
    rows = np.sum(jacobian @ _covariance(jacobian) * jacobian, axis=1)
    parts = np.split(rows, np.cumsum([len(each) for each in errors.values()]))
    return {name: float(part.sum()) for name, part in zip(errors, parts, strict=False)}
