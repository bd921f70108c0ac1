"""Didi's positive observer and its Luenberger rival: the chemostat, with the output error fed back."""

import numpy as np
from numpy.typing import ArrayLike

from edge.codegen.compiled import Array
from edge.config import Config
from edge.config.observers import Companion
from edge.decision import Band
from edge.estimation.companions.memory import Remembering
from edge.estimation.companions.plant import BLIND_LIMIT_D, Plant
from edge.estimation.companions.process import Process, substeps
from edge.estimation.protocol import Sample

SUBSTEP_D = 0.005


def observe(
    process: Process,
    kind: str,
    z: Array,
    dilution_per_d: float,
    y: ArrayLike,
    gains: ArrayLike,
    span_d: float,
) -> Array:
    """Follow the "positive" or the "luenberger" observer, with y held. Model and correction take turns."""
    for h in substeps(span_d, SUBSTEP_D):
        [z] = process.call("step", z, dilution_per_d, h)
        [z] = process.kernel(kind)(z, process.numbers, y, gains, h)
    return z


class OutputInjection(Remembering):
    SAVED = ("_z", "_started", "_blind_d")

    def __init__(self, config: Config, settings: Companion) -> None:
        self._plant = Plant(config, settings)
        super().__init__(settings, self._plant.parameters)
        self._observer = settings.observer
        positive = settings.observer == "positive"
        self._gains = np.array((settings.a, settings.b) if positive else (settings.g1, settings.g2))
        self._z, self._started, self._blind_d = self._plant.usual.copy(), False, BLIND_LIMIT_D

    def step(self, sample: Sample) -> None:
        plant, feed = self._plant, sample.dilution_per_d
        if not self._started:
            self._z, self._started = plant.start(sample), True
        if (feed_g_l := plant.measured_feed_g_l(sample)) is not None:
            self._z[-1] = feed_g_l
        methane = plant.recent_methane(sample)
        watched_d = plant.watched_d(sample) if methane else 0.0
        self._z = plant.process.advance(self._z, feed, sample.span_d - watched_d)
        if methane is None:
            self._blind_d += float(sample.span_d)
            return
        y = methane.value / plant.parameters["km"]
        self._z = observe(plant.process, self._observer, self._z, feed, y, self._gains, watched_d)
        self._blind_d = 0.0

    def estimates(self) -> dict[str, Band]:
        return self._plant.bands(self._z) if self._blind_d < BLIND_LIMIT_D else {}
