"""The bootstrap particle filter, on the default EKF's states, noises and measurements."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.codegen.compiled import Array, library
from edge.config import Config
from edge.config.observers import Companion
from edge.decision import Band
from edge.estimation.companions import bootstrap
from edge.estimation.companions.batch import Batch
from edge.estimation.companions.memory import Remembering, basis
from edge.estimation.companions.process import substeps
from edge.estimation.ekf.channels import Channels, Measurement
from edge.estimation.ekf.filter import Ekf
from edge.estimation.ekf.layout import DAILY_ERRORS, VERSION_1
from edge.estimation.ekf.tuning import state_trust
from edge.estimation.protocol import Belief, Sample
from edge.models.am2_names import PARAMETERS

RESAMPLE_BELOW = 0.5  # of the particles, in effective sample size
# A sample that would leave fewer than this share is given less weight, and the next ones do the rest.
FEWEST = 0.2
# Copies of a particle would take days to part in the slow states. So each is redrawn by this share of the
# cloud's spread, and the cloud is shrunk to keep its covariance (Liu and West 2001).
JITTER = 0.6
JUMP_BOOST = 30
MAX_SUBSTEPS = 60
# The EKF's states for the sensors' passing errors, by channel. Were they drawn, each reading would choose
# among the particles by those draws, and the cloud would soon lose its spread in all that is slow. So they
# count as noise of the reading instead.
PASSING_ERRORS = {
    "gas": ("gas_error",),
    "methane": ("gas_error", "share_error"),
    "share": ("share_error",),
    "ph": ("ph_error",),
}


class ParticleFilter(Remembering):
    SAVED = ("_cloud", "_weights", "_steps", "_conditions")
    VERSION = 2

    def __init__(self, config: Config, settings: Companion) -> None:
        design, integrator = config.control.design, config.control.integrator
        # It gives the first cloud, and turns the cloud's mean and covariance into bands and a belief.
        self._ekf = Ekf(config)
        self._fresh_ekf = self._ekf.dump()
        layout = self._ekf.layout
        # The EKF's last states are sums over a cycle of doses. Particles weigh each reading as it comes.
        left_out = {*layout.sums, *DAILY_ERRORS, *itertools.chain(*PASSING_ERRORS.values())}
        states = [name for name in layout.states if name not in left_out]
        self._places = [layout.states.index(name) for name in states]
        streams = {f"stream_{i}": f"feeds.{name}" for i, name in enumerate(config.feeds)}
        self._columns = [streams.get(name, name) for name in states]
        self._columns_of_version_1 = VERSION_1[design][0]
        super().__init__(settings, _shape(settings.particles, self._columns))
        recipe = "edge.estimation.companions.particle_kernel:particles"
        compiled = library(recipe, design, integrator, layout.streams)
        self._transition, self._measure = Batch(compiled, "transition"), Batch(compiled, "measure")
        self._channels, self._seed = Channels(config), settings.seed
        self._numbers = np.frombuffer(self._ekf.fields["numbers"])
        # The temperature and the mix of streams, in the EKF's own memory.
        self._conditions = self._numbers[len(PARAMETERS) + layout.conditions.index("warmth_c") :]
        table = state_trust(config)
        self._passing = {
            channel: [table[name] for name in names if name in table]
            for channel, names in PASSING_ERRORS.items()
        }
        trust = [table[name] for name in states]
        self._start_sd, self._drift, self._ceiling, self._memory_d = np.transpose(
            [(each.start, each.drift, each.ceiling, each.memory_d) for each in trust]
        )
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
        count, places = len(self._cloud), self._places
        if self._steps == 0:
            self._ekf.step(sample._replace(cycle_d=0.0))
            mean, covariance = map(np.array, self._ekf.gaussian())
            cloud = mean[places] + bootstrap.scatter(covariance[np.ix_(places, places)], count, random)
        else:
            self._ekf.take_conditions(sample)
            age_d = min(sample.age_d, sample.span_d)
            feeds = np.maximum(random.normal(sample.dilution_per_d, sample.feed_doubt_per_d, count), 0)
            measurements = list(self._channels.read(sample))
            # Extra jumps wear the weights down, which only pays where a reading can choose among them.
            boost = JUMP_BOOST if measurements else 1
            cloud = self._move(self._cloud.astype(float), feeds, sample.span_d - age_d, boost, random)
            if measurements:
                self._weigh(cloud, measurements, sample.span_d)
            if bootstrap.effective_share(self._weights) < RESAMPLE_BELOW:
                cloud = self._resample(cloud, random)
            cloud = self._move(cloud, feeds, age_d, boost, random)
        if not np.isfinite(cloud).all():
            self._ekf.load(self._fresh_ekf)
            self._steps, self._weights = 0, np.full(count, 1 / count)
            raise ArithmeticError("the particles are no longer finite")
        self._cloud, self._steps = np.clip(cloud, *self._bounds).astype(np.float32), self._steps + 1
        self._summarise()

    def _move(
        self, cloud: Array, feeds_per_d: Array, span_d: float, boost: float, random: np.random.Generator
    ) -> Array:
        """Equation 2.22, with disturbances that return toward normal."""
        for h in substeps(span_d, self._substep_d, self._most_substeps):
            fading = np.maximum(2 * h / self._memory_d, 1e-300)
            # Noise fades at a ceiling, or what no sensor reveals would spread without bound.
            room = np.maximum(1 - cloud.var(axis=0) / self._ceiling**2, 0)
            sd = np.minimum(self._drift * np.sqrt(h * -np.expm1(-fading) / fading), self._ceiling)
            noise = sd * np.sqrt(room) * random.standard_normal(cloud.shape, np.float32)
            cloud = np.exp(-h / self._memory_d) * cloud + noise
            for i, trust in self._jumps:
                chance = -math.expm1(-trust.jumps_per_d * h) * room[i]
                self._jump(cloud[:, i], trust.jump, chance, boost, random)
            np.clip(cloud, *self._bounds, out=cloud)
            [moved] = self._transition(self._widened(cloud), self._numbers, feeds_per_d, h)
            cloud[:, : moved.shape[1]] = moved
        return cloud

    def _widened(self, rows: Array) -> Array:
        """With zeros for the EKF's states that the cloud leaves out."""
        whole = np.zeros((*rows.shape[:-1], len(self._ekf.layout.states)))
        whole[..., self._places] = rows
        return whole

    def _jump(
        self, states: Array, sd: float, chance: float, boost: float, random: np.random.Generator
    ) -> None:
        """At their true rate, too few particles would jump to find an upset. More do, and weigh less."""
        drawn = max(chance, min(boost * chance, 0.05))
        if drawn > 0:
            chosen = np.flatnonzero(random.random(len(states)) < drawn)
            states[chosen] += random.normal(0, sd, len(chosen))
            if drawn > chance:
                self._weights[chosen] *= chance * (1 - drawn) / (drawn * (1 - chance))
                self._weights /= self._weights.sum()

    def _weigh(self, cloud: Array, measurements: Sequence[Measurement], span_d: float) -> None:
        [expected] = self._measure(self._widened(cloud), self._numbers)
        likelihood = np.zeros(len(cloud))
        for _, channel, value, variance in measurements:
            i = self._ekf.layout.channels.index(channel)
            # White noise of this variance says as little about a slow change as the passing error does.
            passing = sum(
                each.start**2 / math.tanh(max(span_d, 1e-6) / (2 * each.memory_d))
                for each in self._passing.get(channel, ())
            )
            squares = (value - expected[:, i]) ** 2 / (
                variance + passing * (1 if channel == "ph" else value**2)
            )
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
        apart = math.sqrt(1 - JITTER**2) * apart + JITTER * bootstrap.scatter(covariance, len(cloud), random)
        # A weighted sample's variance is too small by the sum of the squared weights. That loss recurs for as
        # many draws as the copies stay alike, and would make the cloud sure of what no sensor reveals.
        lost = float(self._weights @ self._weights) / JITTER**2
        self._weights = np.full(len(cloud), 1 / len(cloud))
        return mean + math.sqrt(1 + lost) * apart

    def _summarise(self) -> None:
        mean, covariance = bootstrap.moments(self._cloud.astype(float), self._weights)
        self._ekf.set_gaussian(
            self._widened(mean).tolist(), self._widened(self._widened(covariance).T).tolist()
        )

    def dump(self) -> dict[str, Any]:
        return super().dump() | {"columns": self._columns, "warmth": self._ekf.warmth.dump()}

    def load(self, saved: dict[str, Any]) -> None:
        """The cloud may be of format version 1, or of other feed streams."""
        self._check_kind(saved)
        columns, count = saved.get("columns", self._columns_of_version_1), len(self._cloud)
        if not (isinstance(columns, list | tuple) and all(isinstance(name, str) for name in columns)):
            raise ValueError(f"the state of {self._kind} is damaged (its columns have no names)")
        like = {name: getattr(self, name) for name in self.SAVED}
        like["_cloud"] = np.zeros((count, len(columns)), np.float32)
        same = saved.get("columns") == self._columns
        if not same:
            del like["_conditions"]
        state = self._read(saved, basis(_shape(count, columns)), like)
        self._ekf.load(self._fresh_ekf)
        self._weights, self._steps = state["_weights"], state["_steps"]
        if same:
            self._cloud, self._conditions[:] = state["_cloud"], state["_conditions"]
            self._ekf.warmth.load(saved.get("warmth"))
        else:
            self._cloud = self._carried_over(columns, state["_cloud"])
        if self._steps:
            self._summarise()

    def _carried_over(self, columns: Sequence[str], old: NDArray[np.float32]) -> NDArray[np.float32]:
        """Each particle keeps what it had. The states that are new to it begin as they do in the EKF."""
        self._ekf.carry_over(
            columns, *map(np.ndarray.tolist, bootstrap.moments(old.astype(float), self._weights))
        )
        random = np.random.default_rng([self._seed, self._steps, 1])
        cloud = random.normal(
            np.take(self._ekf.gaussian()[0], self._places), self._start_sd, self._cloud.shape
        )
        for i, name in enumerate(self._columns):
            if name in columns:
                cloud[:, i] = old[:, columns.index(name)]
        self._ekf.load(self._fresh_ekf)
        return np.clip(cloud, *self._bounds).astype(np.float32)

    def estimates(self) -> dict[str, Band]:
        return self._ekf.estimates()

    def belief(self) -> Belief:
        return self._ekf.belief()


def _shape(particles: int, columns: Sequence[str]) -> dict[str, int]:
    return {"particles": particles, **dict.fromkeys(columns, 0)}
