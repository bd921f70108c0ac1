"""The bootstrap particle filter, on the default EKF's states, noises and measurements."""

import math
from typing import Any

import numpy as np

from edge.codegen.compiled import Array, library
from edge.config import Config
from edge.config.observers import Companion
from edge.decision import Band
from edge.estimation.companions import bootstrap
from edge.estimation.companions.batch import Batch
from edge.estimation.companions.memory import Remembering
from edge.estimation.companions.process import substeps
from edge.estimation.ekf.channels import Channels
from edge.estimation.ekf.filter import Ekf
from edge.estimation.ekf.tuning import state_trust
from edge.estimation.protocol import Belief, Sample

RESAMPLE_BELOW = 0.5  # of the particles, in effective sample size
# A sample that would leave fewer than this share is given less weight, and the next ones do the rest.
FEWEST = 0.2
# Copies of a particle would take days to part in the slow states. So each is redrawn by this share of the
# cloud's spread, and the cloud is shrunk to keep its covariance (Liu and West 2001).
JITTER = 0.6
JUMP_BOOST = 30
MAX_SUBSTEPS = 60


class ParticleFilter(Remembering):
    SAVED = ("_cloud", "_weights", "_steps")

    def __init__(self, config: Config, settings: Companion) -> None:
        design, integrator = config.control.design, config.control.integrator
        # It gives the first cloud, and turns the cloud's mean and covariance into bands and a belief.
        self._ekf = Ekf(config)
        self._fresh_ekf = self._ekf.dump()
        layout = self._ekf.layout
        super().__init__(settings, {"particles": settings.particles, **dict.fromkeys(layout.states, 0)})
        compiled = library("edge.estimation.companions.particle_kernel:particles", design, integrator)
        self._transition, self._measure = Batch(compiled, "transition"), Batch(compiled, "measure")
        self._channels, self._seed = Channels(config), settings.seed
        self._numbers = self._ekf.fields["numbers"]
        trust = [state_trust(config)[name] for name in layout.states]
        self._drift = np.array([each.drift for each in trust])
        self._ceiling = np.array([each.ceiling for each in trust])
        self._bounds = np.transpose([each.bounds for each in trust])
        self._jumps = [(i, each) for i, each in enumerate(trust) if each.jumps_per_d]
        self._substep_d = 0.05 if integrator == "implicit" else 0.1
        self._most_substeps = MAX_SUBSTEPS if integrator == "implicit" else 20 * MAX_SUBSTEPS
        # Single precision halves what is written to the box's flash at each step.
        self._cloud = np.zeros((settings.particles, len(trust)), np.float32)
        self._weights, self._steps = np.full(settings.particles, 1 / settings.particles), 0

    def step(self, sample: Sample) -> None:
        # A generator for each step, so that a restart or a replay draws the same numbers.
        random = np.random.default_rng([self._seed, self._steps])
        if self._steps == 0:
            self._ekf.step(sample)
            mean, covariance = map(np.array, self._ekf.gaussian())
            cloud = mean + bootstrap.scatter(covariance, len(self._cloud), random)
        else:
            age_d = min(sample.age_d, sample.span_d)
            cloud = self._move(
                self._cloud.astype(float), sample.dilution_per_d, sample.span_d - age_d, random
            )
            self._weigh(cloud, sample)
            if bootstrap.effective_share(self._weights) < RESAMPLE_BELOW:
                cloud = self._resample(cloud, random)
            cloud = self._move(cloud, sample.dilution_per_d, age_d, random)
        if not np.isfinite(cloud).all():
            self._ekf.load(self._fresh_ekf)
            self._steps, self._weights = 0, np.full(len(cloud), 1 / len(cloud))
            raise ArithmeticError("the particles are no longer finite")
        self._cloud, self._steps = np.clip(cloud, *self._bounds).astype(np.float32), self._steps + 1
        self._summarise()

    def _move(self, cloud: Array, dilution_per_d: float, span_d: float, random: np.random.Generator) -> Array:
        """Equation 2.22."""
        for h in substeps(span_d, self._substep_d, self._most_substeps):
            # Noise fades at a ceiling, or what no sensor reveals would spread without bound.
            room = np.maximum(1 - cloud.var(axis=0) / self._ceiling**2, 0)
            sd = np.minimum(self._drift * math.sqrt(h), self._ceiling) * np.sqrt(room)
            cloud = cloud + sd * random.standard_normal(cloud.shape, np.float32)
            for i, trust in self._jumps:
                self._jump(cloud[:, i], trust.jump, -math.expm1(-trust.jumps_per_d * h) * room[i], random)
            [cloud] = self._transition(np.clip(cloud, *self._bounds), self._numbers, dilution_per_d, h)
        return cloud

    def _jump(self, states: Array, sd: float, chance: float, random: np.random.Generator) -> None:
        """At their true rate, too few particles would jump to find an upset. More do, and weigh less."""
        drawn = max(chance, min(JUMP_BOOST * chance, 0.05))
        if drawn > 0:
            chosen = np.flatnonzero(random.random(len(states)) < drawn)
            states[chosen] += random.normal(0, sd, len(chosen))
            if drawn > chance:
                self._weights[chosen] *= chance * (1 - drawn) / (drawn * (1 - chance))
                self._weights /= self._weights.sum()

    def _weigh(self, cloud: Array, sample: Sample) -> None:
        measurements = list(self._channels.read(sample))
        if not measurements:
            return
        [expected] = self._measure(cloud, self._numbers)
        likelihood = np.zeros(len(cloud))
        for _, channel, value, variance in measurements:
            i = self._ekf.layout.channels.index(channel)
            squares = (value - expected[:, i]) ** 2 / variance
            # Heavy tails: an outlier hardly moves the weights, yet a lost cloud is still drawn to the truth.
            likelihood -= 8 * np.log1p(squares / 15)
        likelihood = np.nan_to_num(likelihood, nan=-1e6, neginf=-1e6)
        for power in 0.5 ** np.arange(20):
            weights = bootstrap.reweigh(self._weights, power * likelihood)
            if bootstrap.effective_share(weights) >= FEWEST:
                break
        self._weights = weights

    def _resample(self, cloud: Array, random: np.random.Generator) -> Array:
        mean, covariance = bootstrap.moments(cloud, self._weights)
        apart = cloud[bootstrap.resample(self._weights, random)] - mean
        self._weights = np.full(len(cloud), 1 / len(cloud))
        return (
            mean
            + math.sqrt(1 - JITTER**2) * apart
            + JITTER * bootstrap.scatter(covariance, len(cloud), random)
        )

    def _summarise(self) -> None:
        self._ekf.set_gaussian(*bootstrap.moments(self._cloud.astype(float), self._weights))

    def load(self, saved: dict[str, Any]) -> None:
        super().load(saved)
        if self._steps:
            self._summarise()
        else:
            self._ekf.load(self._fresh_ekf)

    def estimates(self) -> dict[str, Band]:
        return self._ekf.estimates()

    def belief(self) -> Belief:
        return self._ekf.belief()
