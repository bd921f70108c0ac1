"""Fit a plant's model on the first part of its history, and judge it on the rest."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize

from edge import signals
from edge.config import Config
from edge.config.feeds import Feed
from edge.errors import UserError
from edge.estimation.protocol import LAB_VFA
from edge.history.farm_log import with_all_streams, with_production
from edge.history.fit.engine import Z95, Fit, Prior, fit
from edge.history.fit.experiment import Experiment, prepare, span_s, strength_name
from edge.history.fit.noise import Whitener
from edge.history.fit.priors import priors_around
from edge.history.fit.simulation import feed_cod_g_l, settled
from edge.history.series import USUAL_METHANE_PERCENT, Array, History
from edge.history.streams import STRENGTH_SD
from edge.models.am2_names import PARAMETERS
from edge.signals import DAY_S
from edge.units import METHANE

MIN_SPANS = 8
MIN_GAIN = 0.05  # a smaller fall in the errors is within chance
POOR_PERCENT = 10.0
STATED_STRENGTH_SD = 0.15  # of a stream whose methane is stated: so much does one batch differ from the next
# The catalogue's solids take days. Left free, their one rate would chase the part that takes hours.
SUBSTRATE_HYDROLYSIS_SD = 0.2
# Behind solids, gas and pH say nothing of these. Left free, they would build a pool of acids that no plant
# has, only to delay the gas as a second stage of hydrolysis does.
LEVEL_OF_ACIDS = ("mu2max", "kS2")

Knowledge = Literal["determined", "partly", "undetermined", "held"]


class Score(NamedTuple):
    """Mean absolute errors of a prediction from the feed alone; for flows, in per cent of the mean flow."""

    before: float
    after: float
    values: int


@dataclass(frozen=True)
class Calibration:
    fit: Fit
    fitted_span: tuple[float, float]
    scored_span: tuple[float, float]
    held_back: bool  # false if the scores are from the data that was fitted
    scores: dict[str, Score]  # by measurement
    vfa_limit_mmol_l: float
    mean_flow_nm3_d: float
    feed_cod_known: bool
    warnings: list[str]
    # How much likelier the fit makes the scored part's changes from one value to the next: the fall in the
    # whitened squares, as a share of what is left.
    foresight: float = 0.0
    strengths: dict[str, float] = field(default_factory=dict)  # by stream

    @property
    def parameters(self) -> dict[str, float]:
        return {name: self.fit.values[name] for name in PARAMETERS}

    @property
    def improved(self) -> bool:
        """Better on the whole, and not at the cost of the gas or the acids.

        Where the feed's strength wanders, no model can tell the level from the feed alone. A better one still
        foresees the changes better.
        """
        ratios = {name: (s.after + 1e-9) / (s.before + 1e-9) for name, s in self.scores.items()}
        gas, whole = (
            ratios.get(METHANE) or ratios[signals.GAS],
            np.exp(np.mean(np.log(list(ratios.values())))),
        )
        foresees = self.foresight > MIN_GAIN and whole < 1 + 2 * MIN_GAIN and ratios.get(LAB_VFA, 1) < 1.5
        return bool((whole < 1 - MIN_GAIN or foresees) and gas < 1.25)

    def knowledge(self, name: str) -> Knowledge:
        """By how much the data has narrowed the prior, or moved away from it."""
        if name not in self.fit.priors:
            return "held"
        prior = self.fit.priors[name]
        left = self.fit.log_sd(name) / prior.log_sd
        moved = abs(math.log(self.fit.values[name] / prior.median)) > 2.5 * prior.log_sd
        return "determined" if left < 0.5 else "partly" if left < 0.8 or moved else "undetermined"

    def doubts(self) -> dict[str, float]:
        """The filter's settings, as the history shows them. A slow error moves by its own size a day."""
        noise = self.fit.noise
        flow = noise.get(signals.GAS) or noise[METHANE]
        to_gas = 1.0 if signals.GAS in noise else 100 / USUAL_METHANE_PERCENT
        doubts = {
            "estimator.activity_sd": self.fit.log_sd_of(lambda p: _growth_per_d(p, self.vfa_limit_mmol_l)),
            "sensors.gas_sd_nm3_d": flow.white_sd * to_gas,
        }
        if self.feed_cod_known:  # gas that the COD does not explain shows how poorly it tells the strength
            doubts["sensors.cod_sd_percent"] = 100 * min(flow.slow_sd / self.mean_flow_nm3_d, 0.3)
        if signals.SHARE in noise:
            doubts["sensors.methane_sd_percent"] = noise[signals.SHARE].white_sd
        if signals.PH in noise:
            doubts["sensors.ph_sd"] = noise[signals.PH].white_sd
        return doubts

    def safe_feed_per_d(self) -> tuple[float, float, float]:
        """The steady dilution rate that brings VFA to its limit, and its 95 % interval."""

        def feed(p: Mapping[str, float]) -> float:
            # Ammonia moves it from where the kinetics alone would put it.
            plain = max(_growth_per_d(p, self.vfa_limit_mmol_l) - p["kd"], 1e-6) / p["alpha"]

            def excess(dilution_per_d: float) -> float:
                return settled(p, dilution_per_d, 1)["vfa"] - self.vfa_limit_mmol_l

            if p["kA"] and excess(plain / 2) < 0 < excess(2 * plain):
                return float(optimize.brentq(excess, plain / 2, 2 * plain))
            return plain

        value, factor = feed(self.fit.values), math.exp(min(Z95 * self.fit.log_sd_of(feed), 20))
        return value, value / factor, value * factor


def _growth_per_d(p: Mapping[str, float], vfa_limit: float) -> float:
    """The methanogens' fastest growth at or under the limit."""
    vfa = min(vfa_limit, math.sqrt(p["kS2"] * p["kI2"]))
    return p["mu2max"] * vfa / (p["kS2"] + vfa + vfa**2 / p["kI2"])


def calibrate(
    history: History,
    config: Config,
    holdback: float = 0.25,
    hold: Collection[str] = (),
    start: Mapping[str, float] | None = None,
    progress: Callable[[], object] = lambda: None,
) -> Calibration:
    """The priors lie around `start`, or else the configured values. Those in `hold` stay as configured."""
    history = with_production(with_all_streams(history, config), config)
    whole = prepare(history, config)
    flow = whole.channels.get(signals.GAS) or whole.channels[METHANE]
    if flow.value.mean() <= 0 or not whole.inputs[1:, 0].any():
        raise UserError(
            "the gas flow or the feed is zero throughout, so there is nothing to fit. Check the columns"
        )
    first, last = float(whole.grid[0]), float(flow.time[-1])
    cut = first + (1 - holdback) * (last - first) if holdback else math.inf
    if (spans := int(np.sum(flow.time <= cut))) < MIN_SPANS:
        raise UserError(
            f"the history is too short to fit: it has gas flows at {spans} times "
            f"({span_s(config) / DAY_S:g} d or more apart) before the held-back part, and "
            f"{MIN_SPANS} are the least. Weeks with changes of feed are best"
        )
    training = prepare(history, config, cut) if holdback else whole
    strengths = {strength_name(name): feed.strength for name, feed in config.feeds.items()}
    present = config.model.parameters.model_dump() | strengths
    cod_g_l = training.feed_cod_g_l and training.feed_cod_g_l / training.usual_mix(strengths)
    values = _at_feed_cod({**(start or present), **strengths}, cod_g_l) | {
        name: present[name] for name in hold
    }
    if "T0" not in hold and not values["T0"] and (heat := training.inputs[:, 3]).any():
        values["T0"] = round(float(heat.mean()), 1)
    priors = priors_around(values, hold)
    if not training.inputs[:, 1].any():  # else the feed's COD stands for the mix
        varied = [name for name, share in training.shares.items() if np.ptp(share) > 0.01]
        sds = {strength_name(name): _strength_sd(feed) for name, feed in config.feeds.items()}
        priors |= {name: Prior(values[name], sds[name]) for name in varied if name not in hold}
    if "kh" in priors and config.feeds and all(feed.substrate for feed in config.feeds.values()):
        priors["kh"] = priors["kh"]._replace(log_sd=SUBSTRATE_HYDROLYSIS_SD)
    unseen = {}
    if config.acids_hidden and not any(each.output == "vfa" for each in training.channels.values()):
        unseen = {name: priors.pop(name) for name in LEVEL_OF_ACIDS if name in priors}
    result = fit(training, values, priors, progress=progress).in_doubt_of(unseen)

    since = cut if holdback else -math.inf
    before, after = (_errors(whole, each, since) for each in (present, result.values))
    scores = {name: Score(before[name][0], *after[name]) for name in after}
    end = history.span()[1]
    spans_used = ((first, cut), (cut, end)) if holdback else ((first, end), (first, end))
    warnings = _warnings(training, result, scores, config)
    return Calibration(
        result,
        *spans_used,
        bool(holdback),
        scores,
        config.limits.vfa_mmol_l,
        float(flow.value.mean()),
        training.feed_cod_g_l is not None,
        warnings,
        _squares(whole, present, result, since) / _squares(whole, result.values, result, since) - 1,
        {name: result.values[strength_name(name)] for name in config.feeds},
    )


def _strength_sd(feed: Feed) -> float:
    return STRENGTH_SD if feed.in_m3("methane_nm3_{}", 1.0) is None else STATED_STRENGTH_SD


def _at_feed_cod(values: dict[str, float], measured_g_l: float | None) -> dict[str, float]:
    """The same kind of feed, at the strength that the lab finds."""
    if measured_g_l is None:
        return values
    factor = measured_g_l / feed_cod_g_l(values)
    return values | {name: values[name] * factor for name in ("S1in", "S2in", "SI")}


def _errors(
    experiment: Experiment, values: Mapping[str, float], since: float
) -> dict[str, tuple[float, int]]:
    outputs, channels = experiment.run(values), experiment.channels
    pairs = {name: (c.time, c.value, c.averaging @ outputs[c.output]) for name, c in channels.items()}
    if signals.GAS in channels and signals.SHARE in channels:
        gas, share = channels[signals.GAS], channels[signals.SHARE]
        methane = gas.value * np.interp(gas.time, share.time, share.value) / 100
        pairs = {METHANE: (gas.time, methane, gas.averaging @ outputs["methane"])} | pairs
        del pairs[signals.GAS]
    errors = {}
    for name, (time, measured, predicted) in pairs.items():
        if (late := time > since).any():
            error = float(np.nan_to_num(np.mean(np.abs(measured - predicted)[late]), nan=1e9, posinf=1e9))
            size = (
                max(float(np.mean(np.abs(measured[late]))), 1e-9) / 100
                if name in (METHANE, signals.GAS)
                else 1
            )
            errors[name] = error / size, int(late.sum())
    return errors


def _squares(experiment: Experiment, values: Mapping[str, float], result: Fit, since: float) -> float:
    outputs, total = experiment.run(values), 1e-9
    for name in experiment.channels.keys() & result.noise.keys():
        channel = experiment.channels[name]
        errors = np.nan_to_num(channel.errors(outputs), nan=1e6, posinf=1e6, neginf=-1e6)
        whitened = Whitener(channel, result.noise[name]._replace(outliers=0.0))(errors)
        total += float(np.sum(np.minimum(whitened[channel.time > since] ** 2, 25)))
    return total


def _daily(experiment: Experiment) -> Array:
    days = ((experiment.grid[:-1] - experiment.grid[0]) // DAY_S).astype(int)
    counts = np.bincount(days)
    return np.asarray(np.bincount(days, experiment.inputs[1:, 0])[counts > 0] / counts[counts > 0])


def _warnings(training: Experiment, result: Fit, scores: dict[str, Score], config: Config) -> list[str]:
    warnings = []
    low, high = np.quantile(_daily(training), [0.05, 0.95])
    if high < 1.2 * low:
        warnings.append(
            "The feed hardly changes, so the data says little about kinetics. Steps of 20 % or more help."
        )
    acids = [channel.value for channel in training.channels.values() if channel.output == "vfa"]
    if not acids:
        warnings.append(
            "No VFA was measured, so its level rests on the priors. A few lab values would settle it."
        )
    elif (most := max(each.max() for each in acids)) < config.limits.vfa_mmol_l / 3:
        warnings.append(f"VFA never passed {most:.2g} mmol/L: how the plant acts near its limit is a guess.")
    elif min(each.mean() for each in acids) > config.limits.vfa_mmol_l:
        warnings.append("VFA was mostly above limits.vfa_mmol_l. If the plant was healthy, raise that limit.")
    far = [
        name
        for name, p in result.priors.items()
        if name in PARAMETERS and abs(math.log(result.values[name] / p.median)) > 4 * p.log_sd
    ]
    if far:
        warnings.append(
            f"Far from what was expected: {', '.join(far)}. Check the volume, units and feedstock."
        )
    if (scores.get(METHANE) or scores[signals.GAS]).after > POOR_PERCENT:
        warnings.append(
            "The feed explains the gas poorly. "
            + (
                "Has the kind of feed changed?"
                if training.feed_cod_g_l
                else "If its strength varies, add its COD."
            )
        )
    if not result.converged:
        warnings.append("The fit did not settle, so trust its intervals less.")
    return warnings
