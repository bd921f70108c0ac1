"""The compiled EKF behind the observer protocol."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from edge import signals
from edge.codegen.native import build
from edge.config import Config
from edge.decision import Z99, Band
from edge.estimation.ekf import storage, tuning
from edge.estimation.ekf.channels import INDIRECT_CHANNELS, LAB_CHANNELS, Channels, outlier_log_density
from edge.estimation.ekf.doses import Doses
from edge.estimation.ekf.layout import METER_ERRORS, SIGNED, VERSION_1, layout_of
from edge.estimation.ekf.warmth import Warmth
from edge.estimation.lab_anchor import FRESH_D
from edge.estimation.protocol import LAB_FOS_TAC, LAB_VFA, Belief, Sample, Tank
from edge.models.am2_names import PARAMETERS

VERSION = 3
OUTCOMES = ("absent", "used", "rejected", "forced")
SUBSTEP_D = 0.025
FEED_REACH = 0.1
# As parts of the usual retention time.
JUMP_MEMORY = 0.1
ANCHOR_MEMORY = 0.4
SETTLES = 0.05  # how long the gas takes to follow the feed
PATIENCE_D = 0.04  # how long a sensor may be disbelieved
MOST_WARMTH_C = 15.0
LONGEST_HOLD_D = 0.17  # an analyser repeats its last sample for up to four hours
# No sensor measures these on AM2's own scale, so no filter can learn how far off that scale is.
SCALE_SD = {"cod_g_l": 0.15, "biomass_g_l": 0.2, "acidogens_g_l": 0.2}
THESIS_VFA_SD = 0.12  # its filter has no state for the error of lumping the acids


class Held(NamedTuple):
    """The analyser's last sample."""

    share: float | None = None
    age_d: float = 0.0
    confirms: bool = False  # it came after one that the filter did not believe


class Ekf:
    """It starts, at its first sample, from the steady state of that sample's feed."""

    def __init__(self, config: Config) -> None:
        self._design, self._streams = config.control.design, list(config.feeds)
        self.layout = layout = layout_of(self._design, len(config.feeds))
        c = build("edge.estimation.ekf.kernel:ekf", self._design, config.control.integrator, layout.streams).c
        self.fields, memory = layout.structs()[-1].allocate()
        self._settle, self._adopt_mixture, self._step, self._summarise = (
            functools.partial(entry, memory)
            for entry in (c.ekf_start, c.ekf_adopt_mixture, c.ekf_step, c.ekf_summarise)
        )
        self._unmeasured = [math.nan] * len(layout.channels)
        self._channels = Channels(config)
        self._channel_index = {name: i for i, name in enumerate(layout.channels)}
        self._states, self._outputs = layout.states, {name: i for i, name in enumerate(layout.outputs)}
        floors = SCALE_SD | ({"vfa_mmol_l": THESIS_VFA_SD} if self._design == "thesis" else {})
        floors |= dict.fromkeys(("vfa_mmol_l", "fos_tac"), tuning.RATION_VFA_SD) if config.controlled else {}
        self._floors = [floors.get(name, 0.0) for name in layout.outputs]
        self._usual, self._usual_c = config.control.usual_dilution_per_d, config.model.parameters.T0
        self._feed_range = (config.limits.dilution_min_per_d, config.limits.dilution_max_per_d)
        self._strengths = [each.strength for each in config.feeds.values()][: layout.streams]
        self._warmth_at = len(PARAMETERS) + layout.conditions.index("warmth_c")
        self._started, self._span_d = False, -1.0
        self._held = Held()
        p = config.model.parameters
        self._doses = Doses(p.S2in + (1 - p.fp) * p.S1in * p.k2 / p.k1)
        # For how much longer the last lab result on the acids counts as fresh. It is the filter's own count,
        # because a late result makes the filter run again from the time of its drawing.
        self._sampled_d = 0.0
        self._hour_d = 0.0  # the time of day, from any origin
        self.warmth = Warmth()
        self.outcomes: dict[str, str] = {}
        self._white = [tuning.noise_factor(config, name) ** 2 for name in layout.channels]
        self._configure(config)
        self._start(self._usual)
        self._vfa_limit, self._acids_hidden = config.limits.vfa_mmol_l, config.acids_hidden
        self._usual_gas = usual_gas = self.estimates()["methane_nm3_d"].value / 0.6
        self.fields["outlier_log_density"][:] = [
            outlier_log_density(channel, max(usual_gas, 20 * config.sensors.gas_sd_nm3_d))
            for channel in layout.channels
        ]

    def _configure(self, config: Config) -> None:
        f, trust = self.fields, tuning.state_trust(config)
        states = [trust[name] for name in self._states]
        ks = tuning.SLOW_ACIDS_PACE * self._usual
        slow = config.limits.vfa_mmol_l, config.limits.vfa_mmol_l * (1 + ks / self._usual), ks
        parts = [strength / len(self._strengths) for strength in self._strengths]
        f["numbers"][:] = [*config.model.parameters.vector(), config.unit.to_nm3_d, *slow, 0, 0, 0, *parts]
        f["start_variance"][:] = [each.start**2 for each in states]
        f["usual_noise"][:] = [each.drift**2 for each in states]
        learned = [(config.estimator.learn_noise and each.learned) or (each.drift,) * 2 for each in states]
        f["least_noise"][:], f["most_noise"][:] = ([each[end] ** 2 for each in learned] for end in (0, 1))
        f["memory"][:] = [each.memory_d for each in states]
        f["of_a_meter"][:] = [name in METER_ERRORS for name in self._states]
        f["slide"][:] = [each.slide**2 for each in states]
        f["heeds"][:] = [each.heeds for each in states]
        f["direct"][:] = [name not in INDIRECT_CHANNELS for name in self.layout.channels]
        sums = [f"{name.replace('methane', 'gas')}_sum" for name in self.layout.channels]
        f["sum_state"][:] = [self._states.index(name) if name in self._states else 0 for name in sums]
        f["ceiling"][:] = [each.ceiling**2 for each in states]
        f["lowest"][:], f["highest"][:] = zip(*(each.bounds for each in states), strict=True)
        f["from_lab"][:] = [name in LAB_CHANNELS for name in self.layout.channels]
        f["least_white"][:] = [tuning.least_noise_factor(config, name) ** 2 for name in self.layout.channels]
        for j, name in enumerate(self.layout.jumps):
            f["jump_state"][j] = self._states.index(name)
            f["jump_rate"][j], f["jump_variance"][j] = trust[name].jumps_per_d, trust[name].jump ** 2
        # Euler is there to repeat the thesis, which takes one step a sample.
        f["substep"][0] = SUBSTEP_D if config.control.integrator == "implicit" else 0.1
        f["jump_memory"][0], f["ripple_error"][0] = JUMP_MEMORY / self._usual, tuning.RIPPLE_ERROR
        f["anchor_memory"][0] = ANCHOR_MEMORY / self._usual
        f["feed_reach"][0] = FEED_REACH * (self._design == "guarded")

    def _start(self, dilution_per_d: float) -> None:
        self._recent_feed = self.fields["feed"][0] = dilution_per_d
        self._settle()
        self.fields["kept.white"][:] = self._white

    def set_gaussian(self, mean: Iterable[float], covariance: Iterable[Iterable[float]]) -> None:
        self.fields["mixture.z"][:], self.fields["mixture.P"][:] = [*mean], [*itertools.chain(*covariance)]
        self._adopt_mixture()

    def gaussian(self) -> tuple[list[float], list[list[float]]]:
        """The mean and covariance, in the order and coordinates of `layout.states`."""
        n, covariance = len(self._states), self.fields["mixture.P"]
        return self.fields["mixture.z"][:], [covariance[row * n : (row + 1) * n] for row in range(n)]

    def spreads(self) -> dict[str, float]:
        """What it has learned: each passing disturbance's spread, and a factor on each channel's noise."""
        f = self.fields
        found = {
            name: math.sqrt(white) for name, white in zip(self.layout.channels, f["kept.white"], strict=True)
        }
        for i, name in enumerate(self._states):
            if f["least_noise"][i] < f["most_noise"][i]:
                found[name] = math.sqrt(f["kept.noise"][i] * f["memory"][i] / 2)
        return found

    def step(self, sample: Sample) -> None:
        """Raises ArithmeticError, and starts afresh, if the filter is no longer finite or has run away."""
        f, span_d = self.fields, sample.span_d
        self.take_conditions(sample)
        if not self._started or self._refuted(sample):
            low, high = self._feed_range
            self._start(sample.dilution_per_d if low <= sample.dilution_per_d <= high else self._usual)
            self._started = True
        if span_d != self._span_d:
            self._span_d = span_d
            steps = max(1, round(PATIENCE_D / span_d)) if span_d > 1e-6 else 0
            f["patience"][:] = [1 if name in LAB_CHANNELS else steps for name in self.layout.channels]
        self._pace_the_culture(sample)
        cycle_d = sample.cycle_d if sample.cycle_d > span_d and self._design == "guarded" else 0.0
        f["feed"][0], f["feed_sd"][0] = sample.dilution_per_d, sample.feed_doubt_per_d
        f["span"][0], f["age"][0] = span_d, min(sample.age_d, span_d)
        f["cycle"][0], f["mean_feed"][0] = cycle_d, sample.mean_per_d
        f["closes"][0] = self._doses.closes(sample, cycle_d)
        self._doses.follow_guesses(sample, cycle_d)
        unsettled = self._unsettled(sample.mean_per_d if cycle_d else sample.dilution_per_d, span_d)
        y, r, sources, repeated = f["y"], f["r"], {}, self._repeated(sample)
        y[:] = self._unmeasured
        for name, channel, value, variance in self._channels.read(sample, unsettled):
            if not (repeated and channel == "share"):
                i = sources[name] = self._channel_index[channel]
                y[i], r[i] = value, variance
        if not self._step():
            self._start(self._usual)
            self._started, self.outcomes = False, {}
            raise ArithmeticError("the filter's state is no longer finite")
        outcome = f["outcome"]
        self.outcomes = {name: OUTCOMES[int(outcome[i])] for name, i in sources.items()}

    def take_conditions(self, sample: Sample) -> None:
        """The temperature and the mix of streams hold until they are known anew."""
        self._turn_the_day(sample)
        numbers, at = self.fields["numbers"], self._warmth_at
        if self._usual_c and (heat := sample.values.get(signals.TEMPERATURE)) is not None:
            warmth_c = min(max(heat - self._usual_c, -MOST_WARMTH_C), MOST_WARMTH_C)
            numbers[at] = self.warmth.follow(numbers[at], warmth_c, sample.span_d)
        if self._strengths and len(sample.shares) == len(self._strengths):
            numbers[at + 1 :] = [
                share * each for share, each in zip(sample.shares, self._strengths, strict=True)
            ]

    def _turn_the_day(self, sample: Sample) -> None:
        """Which hour counts as the first does not matter. A mean over a whole day holds no daily swing."""
        self._hour_d = (self._hour_d + sample.span_d) % 1
        angle, half = math.tau * (self._hour_d - sample.age_d), math.pi * min(sample.span_d, 1.0)
        size, at = math.sin(half) / half if half else 1.0, self._warmth_at
        self.fields["numbers"][at - 2 : at] = size * math.cos(angle), size * math.sin(angle)

    def _pace_the_culture(self, sample: Sample) -> None:
        if self._design == "guarded":
            f, i = self.fields, self._states.index("slow_acids")
            calm = self._acids_hidden or self._sampled_d
            f["kept.noise"][i] = f["usual_noise"][i] * (tuning.CALM_PACE**2 if calm else 1.0)
            sampled = LAB_VFA in sample.values or LAB_FOS_TAC in sample.values
            self._sampled_d = FRESH_D if sampled else max(self._sampled_d - sample.span_d, 0.0)

    def _repeated(self, sample: Sample) -> bool:
        """An analyser that holds its value has told nothing new, unless that value has yet to be believed.

        One wild sample is dropped, however long it is held. But that time counts against the filter's
        patience, and a second such sample is offered at every step until the filter has come round to it.
        """
        if (i := self._channel_index.get("share")) is None:
            return False
        share, held, rejections = sample.values.get(signals.SHARE), self._held, self.fields["kept.rejections"]
        age_d = held.age_d + sample.span_d
        if share != held.share or age_d >= LONGEST_HOLD_D or not sample.span_d:
            self._held = Held(share, 0.0, rejections[i] > 0)
            return False
        self._held = Held(share, age_d, held.confirms)
        if rejections[i] and not held.confirms:
            rejections[i] += 1
        return not (rejections[i] and held.confirms)

    def _unsettled(self, feed: float, span_d: float) -> float:
        """How far the feed stands from its recent level, as a share."""
        recent = self._recent_feed
        self._recent_feed += -math.expm1(-span_d * self._usual / SETTLES) * (feed - recent)
        return abs(feed - recent) / max(feed, recent, 1e-9)

    def _refuted(self, sample: Sample) -> bool:
        """The filter takes the plant for sour, but the lab and the gas say otherwise, as after reseeding."""
        found, gas = sample.values.get(LAB_VFA), sample.values.get(signals.GAS, 0.0)
        if found is None or self._design == "thesis" or found > self._vfa_limit / 2:
            return False
        sour = self.fields["smooth_value"][self._outputs["vfa_mmol_l"]] > math.log(2 * self._vfa_limit)
        return sour and gas > self._usual_gas / self._usual * self._recent_feed / 2

    def estimates(self) -> dict[str, Band]:
        bands = {}
        values, sds = self.fields["value"][:], self.fields["sd"][:]
        if peak := max(self.fields["kept.peak"]):  # the deeper the trough between doses, the less it is known
            vfa = self._outputs["vfa_mmol_l"]
            depth = max(peak - values[vfa] + self.fields["smooth_value"][vfa], 0.0)
            for i in (vfa, self._outputs["fos_tac"]):
                sds[i] = math.hypot(sds[i], tuning.TROUGH_ERROR * depth)
        if self._doses.guessed_mmol_l:
            vfa = self._outputs["vfa_mmol_l"]
            for i in (vfa, self._outputs["fos_tac"]):
                sds[i] = max(sds[i], self._doses.least_log_sd(values[vfa]))
        for name, value, sd, floor in zip(self.layout.outputs, values, sds, self._floors, strict=True):
            half = Z99 * (math.hypot(sd, floor) if floor else sd)
            if name in SIGNED:
                bands[name] = Band(value, value - half, value + half)
            else:
                middle, factor = math.exp(value), math.exp(half if half < 20 else 20.0)
                bands[name] = Band(middle, middle / factor, middle * factor)
        if slow := bands.get("slow_acids_mmol_l"):  # what was taken for them may all be lost alkalinity
            rest = max(1 - slow.value / bands["vfa_mmol_l"].value, 0.1)
            for name in ("vfa_mmol_l", "fos_tac"):
                value, low, high = bands[name]
                bands[name] = Band(value, low and low * rest, high)
        return bands

    def belief(self) -> Belief:
        f, exp, outputs = self.fields, math.exp, self._outputs
        mean, vfa = f["mixture.z"][:], outputs["vfa_mmol_l"]
        if self._design == "thesis":
            sd = math.hypot(f["sd"][vfa], THESIS_VFA_SD)
            return Belief(tuple(map(exp, mean[:4])), sd, feed_offset_per_d=mean[4])
        z, value, smooth = dict(zip(self._states, mean, strict=True)), f["value"][:], f["smooth_value"][:]
        X1, X2, S1, S2, _, CO2, H, _ = (
            exp(each - off) for each, off in zip(mean, f["kept.ripple"], strict=False)
        )
        activity, strength = smooth[outputs["activity"]], value[outputs["feed_strength"]]
        peak, sd = max(zip(f["kept.peak"], f["kept.peak_sd"], strict=True))
        if peak:  # the next dose's strength is not known until it has been given
            i = self._states.index("strength_swing")
            unforeseen = f["kept.noise"][i] * min(f["cycle"][0], f["memory"][i] / 2)
            sd = math.sqrt(sd**2 + unforeseen * math.expm1(-peak) ** 2)
        tank = Tank(
            exp(smooth[outputs["alkalinity_mmol_l"]]),
            *(
                H,
                CO2,
                exp(smooth[outputs["slow_acids_mmol_l"]]),
                exp(activity - z["activity"]),
                f["numbers"][self._warmth_at],
            ),
            *(z["strength_swing"], exp(z["vfa_error"]), exp(value[vfa] - smooth[vfa]), exp(peak)),
            exp(smooth[outputs["methane_nm3_d"]] - z["gas_error"] - z["share_error"]),
            tuple(
                each * exp(z["strength"] + z["strength_swing"] + z[f"stream_{i}"])
                for i, each in enumerate(self._strengths)
            ),
        )
        return Belief(
            x=(X1, X2, S1, S2),
            vfa_log_sd=sd if peak else f["sd"][vfa],
            strength=exp(strength),
            activity=exp(z["activity"]),
            activity_log_sd=f["activity_sd"][0],
            methane_gain=exp(z["gas_gain"] + z["share_bias"]),
            bypass=z["bypass"],
            alkalinity=exp(z["alkalinity"]),
            tank=tank,
        )

    def dump(self) -> dict[str, Any]:
        f = self.fields
        return {
            "v": VERSION,
            "design": self._design,
            "streams": self._streams,
            "started": self._started,
            "recent_feed": self._recent_feed,
            "held": self._held,
            "cycle": (self._doses.phase, self._doses.summed_d),
            "sampled_d": self._sampled_d,
            "hour_d": self._hour_d,
            "guessed_acids": self._doses.guessed_mmol_l,
            "warmth": self.warmth.dump(),
            "conditions": f["numbers"][self._warmth_at :],
            **{name: storage.encode(f[name]) for name in self._stored()},
        }

    def _stored(self) -> tuple[str, ...]:
        return ("kept", "mixture", "bank") if self.fields["kept.alert"][0] else ("kept", "mixture")

    def load(self, saved: dict[str, Any]) -> None:
        f = self.fields
        if saved.get("design") != self._design or saved.get("v", 1) > VERSION:
            raise ValueError(f"it is not the state of the {self._design} EKF")
        self._recent_feed, self._sampled_d = float(saved["recent_feed"]), float(saved.get("sampled_d", 0.0))
        self._hour_d = float(saved.get("hour_d", 0.0))
        self._doses.guessed_mmol_l = float(saved.get("guessed_acids", 0.0))
        self.warmth.load(saved.get("warmth"))
        if "v" not in saved:
            names, gaussians = VERSION_1[self._design]
            self.carry_over(names, *storage.mixture_of_bank(saved["bank"], len(names), gaussians))
            for name, at in zip(
                names, storage.anchor_of_bank(saved["bank"], len(names), gaussians), strict=True
            ):
                f["mixture.anchor"][self._states.index(name)] = at
        elif self._design == "guarded" and (saved["v"], saved["streams"]) != (VERSION, self._streams):
            self._load_other_layout(saved)
        else:
            f["kept"][:] = storage.decode(saved["kept"], len(f["kept"]))
            for name in self._stored()[1:]:
                f[name][:] = storage.decode(saved[name], len(f[name]))
            f["numbers"][self._warmth_at :] = saved["conditions"]
            self._load_rhythms(saved)
        self._started = bool(saved["started"])
        if not self._summarise():
            raise ValueError("the EKF's state is not finite")

    def _load_other_layout(self, saved: dict[str, Any]) -> None:
        """Of format 2, or of other streams. Each state that is still there keeps all that it had."""
        streams, layout = saved["streams"], layout_of(self._design, len(saved["streams"]), saved["v"])
        places = {
            f"stream_{i}": f"stream_{self._streams.index(each)}" if each in self._streams else "gone"
            for i, each in enumerate(streams)
        }
        names = [places.get(name, name) for name in layout.states]
        known = len(saved["conditions"]) if streams == self._streams else 1  # the temperature comes first
        self.fields["numbers"][self._warmth_at : self._warmth_at + known] = saved["conditions"][:known]
        self.carry_over(names, *storage.mixture_of_bank(saved["mixture"], len(names), 1))
        storage.carry_kept(saved["kept"], layout, names, self.fields, self._states)
        self._load_rhythms(saved)

    def _load_rhythms(self, saved: dict[str, Any]) -> None:
        f, (share, age_d, *confirms) = self.fields, saved["held"]
        self._held = Held(share and float(share), float(age_d), any(confirms))
        self._doses.phase, self._doses.summed_d = map(float, saved["cycle"])
        # The settings may have been edited since.
        bounds = zip(f["kept.noise"], f["least_noise"], f["most_noise"], strict=True)
        f["kept.noise"][:] = [min(max(noise, least), most) for noise, least, most in bounds]

    def carry_over(
        self, names: Sequence[str], mean: Sequence[float], covariance: Sequence[Sequence[float]]
    ) -> None:
        """Go on from an estimate of other states. Those that are new start from normal, and add no acids."""
        self._held, self._doses.phase, self._doses.summed_d = Held(), 0.0, 0.0
        self._start(max(self._recent_feed, 1e-4))
        fresh, variances = self.gaussian()[0], self.fields["start_variance"][:]
        self.set_gaussian(*storage.embedded((names, mean, covariance), (self._states, fresh, variances)))
