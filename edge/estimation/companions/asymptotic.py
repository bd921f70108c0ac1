"""The mass-balance asymptotic observer (Bernard 1.4.2), which needs no kinetics.

For dx/dt = K r − Λ x + F, let y = C x be the measured concentrations and q = K_q r the methane. If the rows
of C K and K_q together have a left inverse (G, G_q), then with M = I − K G C the rates drop out of ζ = M x:

    dζ/dt = M (F − Λ x) + K G_q q,    x = ζ + K G y.

With the one-step model and its COD this is Bernard's 1.9 and 1.10. With the chemostat and its methane it is
the asymptotic observer of Didi's section 4.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from edge.codegen.compiled import Array
from edge.config import Config
from edge.config.observers import Companion
from edge.decision import Band
from edge.errors import ConfigError
from edge.estimation.companions.memory import Remembering
from edge.estimation.companions.plant import BLIND_LIMIT_D, VIEW_OF, Plant
from edge.estimation.companions.process import Process
from edge.estimation.protocol import Sample
from edge.models.catalogue import METHANE, MODELS

HELD_CONCENTRATION_D = 14.0  # a weekly lab may miss one turn


def measured_by(settings: Companion) -> tuple[str, ...]:
    if settings.measured is not None:
        return tuple(dict.fromkeys(settings.measured))
    return ("methane", "vfa")[: len(MODELS[settings.model_name].biomasses)]


class MassBalance:
    """`measured` holds names of views, and each `readings` their values in that order."""

    def __init__(self, process: Process, measured: Sequence[str]) -> None:
        self._process, n = process, len(process.entry.states)
        yields = process.call("mass_balance", np.ones(n + 1), 1.0)[0].reshape(n + 1, -1)
        K, K_q = yields[:n], yields[n]
        slopes = dict(zip(process.entry.views, process.view(np.ones(n + 1))[1][:, :n], strict=True))
        gas = np.array([view == METHANE for view in measured], bool)
        C = np.array([slopes[view] for view in measured]).reshape(-1, n) * ~gas[:, None]
        seen = C @ K + np.outer(gas, K_q)
        weights = 1 / np.maximum(np.linalg.norm(seen, axis=1), 1e-12)
        rank = np.linalg.matrix_rank(seen * weights[:, None], 1e-6) if measured else 0
        if rank < len(K_q):  # assumption 1
            raise ValueError(f"{len(K_q)} independent measurement(s), one for each reaction, and has {rank}")
        gain = K @ np.linalg.pinv(seen * weights[:, None]) * weights
        self._KG, self._KG_q = gain * ~gas, gain * gas
        self._M = np.eye(n) - self._KG @ C

    def auxiliary(self, x: Array) -> Array:
        return self._M @ x

    def state(self, zeta: Array, readings: ArrayLike) -> Array:
        return zeta + self._KG @ readings

    def advance(
        self, zeta: Array, readings: ArrayLike, dilution_per_d: float, feed_g_l: float, span_d: float
    ) -> Array:
        """Exact while the readings and the feed hold."""
        n = len(zeta)
        _, loss, inflow = self._process.call("mass_balance", np.append(np.ones(n), feed_g_l), dilution_per_d)
        system = np.zeros((n + 1, n + 1))
        system[:n, :n] = -self._M * loss
        system[:n, n] = self._M @ (inflow - loss * (self._KG @ readings)) + self._KG_q @ readings
        return (_exponential(system * span_d) @ np.append(zeta, 1))[:n]


def _exponential(A: Array) -> Array:
    """By scaling and squaring; the service does without scipy."""
    halvings = max(0, math.frexp(np.abs(A).sum(axis=0).max())[1] + 3)
    result = identity = np.eye(len(A))
    for order in range(8, 0, -1):
        result = identity + A @ result / (order * 2.0**halvings)
    for _ in range(halvings):
        result = result @ result
    return result


class AsymptoticObserver(Remembering):
    SAVED = ("_zeta", "_readings", "_ages_d", "_feed_g_l", "_started")

    def __init__(self, config: Config, settings: Companion) -> None:
        self._plant = plant = Plant(config, settings)
        self._measured = [VIEW_OF[name] for name in measured_by(settings)]
        offered = ", ".join(name for name, view in VIEW_OF.items() if view in plant.views)
        cure = f"With the model {settings.model_name}, `measured` may list: {offered}"
        if not set(self._measured) <= set(plant.views):
            raise ConfigError(f"`measured` lists something that the model does not hold. {cure}")
        try:
            self._balance = MassBalance(plant.process, self._measured)
        except ValueError as error:
            raise ConfigError(f"the asymptotic observer needs {error}. {cure}") from None
        self._rows = [plant.index(view) for view in self._measured]
        super().__init__(settings, {**plant.parameters, "measured": self._rows})
        self._limits_d = np.array(
            [BLIND_LIMIT_D if v == METHANE else HELD_CONCENTRATION_D for v in self._measured]
        )
        self._ages_d, self._feed_g_l, self._started = self._limits_d.copy(), plant.feed_g_l, False
        self._start(plant.usual)

    def _start(self, z: Array) -> None:
        self._zeta = self._balance.auxiliary(z[:-1])
        self._readings = self._plant.process.view(z)[0][self._rows]

    def step(self, sample: Sample) -> None:
        plant = self._plant
        if not self._started:
            self._start(plant.start(sample))
            self._started = True
        if (feed_g_l := plant.measured_feed_g_l(sample)) is not None:
            self._feed_g_l = feed_g_l
        methane = plant.recent_methane(sample)
        watched_d = plant.watched_d(sample) if methane else 0.0
        if sample.span_d > watched_d:
            self._advance(sample.dilution_per_d, sample.span_d - watched_d, blind=True)
        self._ages_d += sample.span_d
        for measurement in filter(None, (methane, *plant.concentrations(sample))):
            if measurement.view in self._measured:
                i = self._measured.index(measurement.view)
                self._readings[i], self._ages_d[i] = measurement.value, 0
        if watched_d:
            self._advance(sample.dilution_per_d, watched_d, blind=False)

    def _advance(self, dilution_per_d: float, span_d: float, blind: bool) -> None:
        readings = self._readings.copy()
        if blind and METHANE in self._measured:
            # The last flow would not close the balance at another feed. That of the steady state does.
            process = self._plant.process
            steady = process.steady_state(max(dilution_per_d, 1e-9), max(self._feed_g_l, 1e-9))
            readings[self._measured.index(METHANE)] = process.view(steady)[0][0]
        self._zeta = self._balance.advance(self._zeta, readings, dilution_per_d, self._feed_g_l, span_d)

    def estimates(self) -> dict[str, Band]:
        if (self._ages_d >= self._limits_d).any():
            return {}
        x = np.maximum(self._balance.state(self._zeta, self._readings), 0)
        bands = self._plant.bands(np.append(x, self._feed_g_l))
        del bands["methane_nm3_d"]  # it would come from the kinetics, which this observer does not claim
        return bands
