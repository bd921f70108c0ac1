"""EKF against particle filter on the six states of AM2, from methane alone (Azúa Poblete 2025, 4.2.1)."""

import time
from typing import NamedTuple

import casadi as ca
import numpy as np

from edge.codegen.compiled import Array, library
from edge.codegen.generate import Sources
from edge.config.model import Parameters
from edge.estimation.companions import bootstrap, gaussian
from edge.estimation.companions.batch import SOURCE, Batch
from edge.estimation.companions.kernels import function
from edge.models import am2
from edge.models.am2_names import PARAMETERS

Q, R, STEP_D, PARTICLES = 0.001, 0.01, 0.1, 1000
# The thesis states neither its feed, nor its length of run, nor what the filters know of the start.
DILUTION, STEPS, START_SD = 0.3, 100, 0.1
FLOOR = 1e-3  # additive noise would take a concentration below zero
FILTERS = ("EKF", "particle filter")


def six_states() -> Sources:
    x, numbers = ca.SX.sym("x", 6), ca.SX.sym("p", len(PARAMETERS))
    p = am2.parameters(numbers)
    after, y = am2.step(x, DILUTION, p, STEP_D, "euler"), am2.methane(x, p)  # 4.69, 4.70
    functions = [
        function("f", [x, numbers], after),
        function("g", [x, numbers], y),
        function("f_linear", [x, numbers], after, ca.jacobian(after, x).T),
        function("g_linear", [x, numbers], y, ca.gradient(y, x)),
        function("steady", [numbers], am2.steady_state(DILUTION, p)),
    ]
    return Sources(functions, [SOURCE], [])


class Comparison(NamedTuple):
    steady: Array  # what the model alone would say
    truth: Array  # by run, step and state
    estimates: dict[str, Array]
    seconds: dict[str, Array]  # processor time, by run


class _Filters:
    def __init__(self) -> None:
        compiled = library(f"{__name__}:six_states")
        self.f, self.g, self._f_linear, self._g_linear = (
            Batch(compiled, name) for name in ("f", "g", "f_linear", "g_linear")
        )
        self.p = np.array(Parameters().vector())
        [self.start] = compiled.function("steady")(self.p)

    def ekf(self, readings: Array, _: np.random.Generator) -> Array:
        x, P, path = self.start, np.diag((START_SD * self.start) ** 2), []
        for y in readings:
            x, A = self._f_linear(x, self.p)
            [expected], C = self._g_linear(x, self.p)
            x, P = gaussian.correct(x, A @ P @ A.T + Q * np.eye(6), C, y - expected, R)
            path.append(x)
        return np.array(path)

    def particles(self, readings: Array, random: np.random.Generator) -> Array:
        cloud, path = self.first(PARTICLES, random), []
        for y in readings:
            cloud = self.move(cloud, random)
            weights = bootstrap.reweigh(
                np.ones(PARTICLES), -((y - self.g(cloud, self.p)[0][:, 0]) ** 2) / (2 * R)
            )
            path.append(weights @ cloud)
            cloud = cloud[bootstrap.resample(weights, random)]
        return np.array(path)

    def first(self, count: int, random: np.random.Generator) -> Array:
        return self.start * (1 + START_SD * random.standard_normal((count, 6)))

    def move(self, x: Array, random: np.random.Generator) -> Array:
        return np.maximum(self.f(x, self.p)[0] + Q**0.5 * random.standard_normal(x.shape), FLOOR)  # 4.72


def compare(runs: int, seed: int) -> Comparison:
    filters, random = _Filters(), np.random.default_rng(seed)
    path = [filters.first(runs, random)]
    for _ in range(STEPS):
        path.append(filters.move(path[-1], random))
    truth = np.stack(path[1:], axis=1)
    readings = filters.g(truth, filters.p)[0][..., 0] + R**0.5 * random.standard_normal((runs, STEPS))
    estimates, seconds = {}, {}
    for name, follow in zip(FILTERS, (filters.ekf, filters.particles), strict=True):
        paths, clock = [], [time.process_time()]
        for run in readings:
            paths.append(follow(run, random))
            clock.append(time.process_time())
        estimates[name], seconds[name] = np.array(paths), np.diff(clock)
    return Comparison(filters.start, truth, estimates, seconds)
