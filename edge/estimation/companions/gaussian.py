"""The continuous-discrete Kalman algebra, for one filter or a row of them.

Equation numbers are those of Dewasme et al. A state z ends with the feed's concentration w.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edge.codegen.compiled import Array
from edge.estimation.companions.process import SUBSTEP_D, Process, substeps

# A linear update can cross zero, where the kinetics have no meaning. It may take a state down to this share.
DEEPEST_CUT = 0.05


class Tuning(NamedTuple):
    Q: Array  # the diagonal, per day
    ceiling: Array  # on each standard deviation
    forgetting_per_d: float = 0.0
    substep_d: float = SUBSTEP_D


def only_feed(z: Array) -> Array:
    """The sensitivity of z to w, before any time has passed."""
    Bw = np.zeros_like(z)
    Bw[..., -1] = 1
    return Bw


def predict(
    process: Process, z: Array, P: Array, Bw: Array, dilution_per_d: ArrayLike, span_d: float, tuning: Tuning
) -> tuple[Array, Array, Array]:
    """The time update (20, 24), which also gathers the discretised B_w of equation 18."""
    for h in substeps(span_d, tuning.substep_d):
        z, P, Bw = process.call(
            "propagate", z, dilution_per_d, h, P, Bw, tuning.Q, tuning.forgetting_per_d, tuning.ceiling
        )
    return z, P, Bw


def _outer(a: Array, b: Array) -> Array:
    return a[..., :, None] * b[..., None, :]


def _dot(a: Array, b: Array) -> Array:
    return np.sum(a * b, axis=-1, keepdims=True)


def _times(P: Array, C: Array) -> Array:
    return (P @ C[..., None])[..., 0]


def _apply(z: Array, P: Array, gain: Array, C: Array, innovation: ArrayLike, R: float) -> tuple[Array, Array]:
    """Joseph's form, which is right for any gain."""
    kept = np.eye(z.shape[-1]) - _outer(gain, C)
    P = kept @ P @ kept.swapaxes(-1, -2) + R * _outer(gain, gain)
    return np.maximum(z + gain * np.asarray(innovation)[..., None], DEEPEST_CUT * z), P


def correct(z: Array, P: Array, C: Array, innovation: ArrayLike, R: float) -> tuple[Array, Array]:
    """The measurement update (19) for one measurement."""
    PC = _times(P, C)
    return _apply(z, P, PC / (_dot(C, PC) + R), C, innovation, R)


def correct_unknown_input(
    z: Array, P: Array, Bw: Array, C: Array, innovation: ArrayLike, R: float, most_Pw: float = math.inf
) -> tuple[Array, Array, Array]:
    """The update of Gillijns and De Moor (22, 23) for one measurement and one input: z, P without w, and P_w.

    Then M = 1/F, the input explains the whole innovation, and 23d and 23e have nothing left to correct.
    With the pump off or the biomass saturated, F is near zero and the methane says nothing about the feed.
    The paper divides by it all the same. Where P_w would pass `most_Pw`, this takes that as the variance of
    the feed's step instead, and makes a Kalman update.
    """
    PC, F = _times(P, C), _dot(C, Bw)
    R_bar = _dot(C, PC) + R  # 22a
    Pw = R_bar / np.maximum(F**2, 1e-100)  # 22e
    gain = Bw * F * Pw / R_bar  # B_w M (22b, 23a)
    if math.isfinite(most_Pw):
        gain = np.where(Pw < most_Pw, gain, (PC + Bw * F * most_Pw) / (R_bar + F**2 * most_Pw))
    z, P = _apply(z, P, gain, C, innovation, R)
    P[..., -1, :] = P[..., :, -1] = 0
    return z, P, np.minimum(Pw[..., 0], most_Pw)
