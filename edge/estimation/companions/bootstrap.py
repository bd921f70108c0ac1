"""The steps of the bootstrap particle filter (Azúa Poblete 2025, section 2.1.3), on all particles at once."""

import numpy as np
from numpy.typing import NDArray

from edge.codegen.compiled import Array


def reweigh(weights: Array, log_likelihood: Array) -> Array:
    """Equation 2.23, normalised, and safe when every particle is very unlikely."""
    logs = np.log(np.maximum(weights, 1e-300)) + log_likelihood
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def effective_share(weights: Array) -> float:
    """The effective sample size over the number of particles."""
    return float(1 / (len(weights) * weights @ weights))


def resample(weights: Array, random: np.random.Generator) -> NDArray[np.intp]:
    """Systematic resampling: each particle is drawn as often as its weight asks, rounded up or down."""
    count = len(weights)
    marks = (random.random() + np.arange(count)) / count
    return np.minimum(np.searchsorted(np.cumsum(weights), marks, side="right"), count - 1)


def moments(particles: Array, weights: Array) -> tuple[Array, Array]:
    mean = weights @ particles  # 2.24
    apart = particles - mean
    return mean, (apart.T * weights) @ apart


def scatter(covariance: Array, count: int, random: np.random.Generator) -> Array:
    """Normal draws about zero. The covariance may be singular."""
    variances, axes = np.linalg.eigh(covariance)
    return random.standard_normal((count, len(variances))) @ (axes * np.sqrt(np.maximum(variances, 0))).T
