"""The thesis's EKF in filterpy. The state is (ln X1, ln X2, ln S1, ln S2, d), as in the product.

The model is written anew here, on plain floats: for five states that is faster than arrays.
"""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from hil.bench.speed.peers.measure import timed

PACKAGE = "filterpy"
_NUDGE = 1e-7


def _root(total: float, linear: float, vmax: float, half: float) -> float:
    b = linear * half + vmax - total
    return (math.sqrt(b * b + 4 * linear * half * total) - b) / (2 * linear)


def _implicit_euler(x: Any, D: float, h: float, p: SimpleNamespace) -> tuple[float, ...]:
    X1, X2, S1, S2 = x
    S1 = _root(S1 + h * D * p.S1in, 1 + h * D, h * p.k1 * p.mu1max * X1, p.kS1)
    r1 = p.mu1max * S1 / (p.kS1 + S1) * X1
    S2 = _root(
        S2 + h * (D * p.S2in + p.k2 * r1), 1 + h * D, h * p.k3 * p.mu2max * X2, p.kS2 + S2 * S2 / p.kI2
    )
    r2 = p.mu2max * S2 / (p.kS2 + S2 + S2 * S2 / p.kI2) * X2
    loss = 1 + h * (p.alpha * D + p.kd)
    return (X1 + h * r1) / loss, (X2 + h * r2) / loss, S1, S2


def _transition(z: list[float], feed: float, h: float, p: SimpleNamespace) -> list[float]:
    x, D = [math.exp(each) for each in z[:4]], max(feed + z[4], 0)
    coarse = _implicit_euler(x, D, h, p)
    fine = _implicit_euler(_implicit_euler(x, D, h / 2, p), D, h / 2, p)
    return [*(math.log(2 * f - c) for f, c in zip(fine, coarse, strict=True)), z[4]]


def _methane(z: Any, p: SimpleNamespace) -> tuple[float, list[float]]:
    """In Nm³/d, with its gradient."""
    X1, X2, S1, S2 = (math.exp(each) for each in z[:4].tolist())
    haldane = p.kS2 + S2 + S2 * S2 / p.kI2
    q1, q2 = (
        p.to_nm3_d * p.k7 * p.mu1max * S1 / (p.kS1 + S1) * X1,
        p.to_nm3_d * p.k6 * p.mu2max * S2 / haldane * X2,
    )
    return q1 + q2, [q1, q2, q1 * p.kS1 / (p.kS1 + S1), q2 * (p.kS2 - S2 * S2 / p.kI2) / haldane, 0.0]


def solve(task: dict[str, Any]) -> dict[str, Any]:
    p, h = SimpleNamespace(**task["parameters"]), task["span_d"]

    class Filter(ExtendedKalmanFilter):
        def predict_x(self, u: float = 0) -> None:
            z = self.x.tolist()  # type: ignore[has-type]
            self.x = np.array(_transition(z, u, h, p))
            nudged = [_transition([*z[:i], z[i] + _NUDGE, *z[i + 1 :]], u, h, p) for i in range(5)]
            self.F = (np.array(nudged) - self.x).T / _NUDGE

    ekf = Filter(dim_x=5, dim_z=1)
    ekf.x, ekf.P, ekf.Q = np.array(task["mean"]), np.array(task["covariance"]), np.diag(task["noise"]) * h

    def step(sample: list[float]) -> float:
        feed, methane, variance = sample
        ekf.predict(feed)
        expected, gradient = _methane(ekf.x, p)
        ekf.update(methane, lambda _: np.array([gradient]), lambda _: expected, R=variance)
        return math.exp(ekf.x[3])

    vfa, times = timed(step, task["samples"])
    return {"vfa": vfa, "ms": times}
