"""A model with its numbers, compiled."""

import functools
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from edge.codegen.compiled import Array, library
from edge.estimation.companions.batch import Batch
from edge.models.catalogue import MODELS

SUBSTEP_D = 0.05
MAX_SUBSTEPS = 400


def substeps(span_d: float, longest_d: float = SUBSTEP_D, most: int = MAX_SUBSTEPS) -> list[float]:
    """The integrator is stable at any step, so a long outage takes longer steps and not more of them."""
    count = min(math.ceil(span_d / longest_d - 1e-9), most)
    return [span_d / count] * count if count > 0 else []


class Process:
    """A state z ends with the feed's concentration w. States and parameters may have a row for each run."""

    def __init__(self, model: str, parameters: Mapping[str, ArrayLike], temperature_c: float = 35.0) -> None:
        self.model, self.entry = model, MODELS[model]
        self.numbers = np.stack(np.broadcast_arrays(*(parameters[n] for n in self.entry.parameters)), -1)
        self.temperature_c = temperature_c
        compiled = library("edge.estimation.companions.kernels:process", model)
        self.kernel = functools.cache(functools.partial(Batch, compiled))

    def call(self, name: str, z: Array, dilution_per_d: ArrayLike, *more: ArrayLike) -> list[Array]:
        return self.kernel(name)(z, self.numbers, dilution_per_d, self.temperature_c, *more)

    def steady_state(self, dilution_per_d: ArrayLike, feed_g_l: ArrayLike) -> Array:
        z = np.ones((*np.broadcast(dilution_per_d, feed_g_l).shape, len(self.entry.states) + 1))
        z[..., -1] = feed_g_l
        return self.call("settle", z, dilution_per_d)[0]

    def advance(self, z: Array, dilution_per_d: ArrayLike, span_d: float) -> Array:
        for h in substeps(span_d):
            [z] = self.call("step", z, dilution_per_d, h)
        return z

    def view(self, z: Array) -> tuple[Array, Array]:
        """The values of `entry.views`, and for each a row of derivatives by z."""
        values, slopes = self.kernel("view")(z, self.numbers, self.temperature_c)
        return values, slopes
