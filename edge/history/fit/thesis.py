"""The fit of Azúa Poblete 2025, section 4.4.1: four parameters, from methane alone, with no priors."""

import math

import numpy as np
from numpy.typing import ArrayLike

from edge.config import Config
from edge.history.fit.engine import Fit, Prior, fit
from edge.history.fit.experiment import prepare
from edge.history.series import History, Series
from edge.signals import DAY_S
from edge.units import METHANE

FITTED = ("k6", "mu2max", "kS2", "kI2")  # those of the output equation, 4.91


def fit_thesis(config: Config, time_d: ArrayLike, dilution_per_d: ArrayLike, methane_nm3_d: ArrayLike) -> Fit:
    """Minimise the mean squared error (2.52), with the configured first values and integrator.

    A row holds the methane at its time, and the feed that ran up to it. The model starts from the steady
    state of the first row's feed. `noise["methane_nm3_d"].white_sd` is the root of 2.54.
    """
    time = np.asarray(time_d, float) * DAY_S
    methane, feed = (Series(time, np.asarray(each, float)) for each in (methane_nm3_d, dilution_per_d))
    values = config.model.parameters.model_dump()
    flat = {name: Prior(values[name], math.inf) for name in FITTED}
    return fit(prepare(History({METHANE: methane}, feed, calendar=False), config), values, flat, white=True)
