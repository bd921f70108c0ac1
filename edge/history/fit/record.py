"""A calibration for people to read, and as the file that the service loads."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import tomlkit

from edge import signals
from edge.config import Config
from edge.config.calibration import FORMAT, VERSION, load_calibration
from edge.history.fit.calibration import Calibration
from edge.history.fit.experiment import strength_name
from edge.history.fit.trial import Trial
from edge.history.series import History
from edge.history.settings import rounded
from edge.units import METHANE

FAST_PERCENT = 20.0  # midway between the published 0 and 40 %
_ERROR_UNITS = {METHANE: "%", signals.GAS: "%", signals.SHARE: "points", signals.PH: ""}


class Kept(NamedTuple):
    """The model that a file gives to the service."""

    parameters: dict[str, float]
    strengths: dict[str, float]
    at_least: dict[str, float]
    fitted: bool


def fitted_model(calibration: Calibration) -> Kept:
    def short(values: dict[str, float], digits: int) -> dict[str, float]:
        return {name: rounded(value, digits) for name, value in values.items()}

    doubts = short(calibration.doubts(), 2)
    return Kept(short(calibration.parameters, 4), short(calibration.strengths, 4), doubts, True)


def configured_model(calibration: Calibration, config: Config) -> Kept:
    """With the sensors' noise as the fit found it. The doubt of its kinetics goes with them."""
    earlier = load_calibration(config.model.file).at_least if config.model.file else {}
    found = fitted_model(calibration).at_least
    at_least = {str(key): value for key, value in earlier.items()}
    at_least |= {key: value for key, value in found.items() if key.startswith("sensors.")}
    strengths = {name: feed.strength for name, feed in config.feeds.items()}
    return Kept(config.model.parameters.model_dump(), strengths, at_least, False)


def _verdict(calibration: Calibration) -> str:
    where = "held-back data" if calibration.held_back else "data that it was fitted to"
    if calibration.improved:
        return f"The fit is better than the configured model on the {where}."
    return f"The fit is no better than the configured model on the {where}: keep its parameters."


def _values(calibration: Calibration) -> dict[str, float]:
    strengths = calibration.strengths.items()
    return calibration.parameters | {strength_name(name): value for name, value in strengths}


def summary(calibration: Calibration, history: History, volume_m3: float) -> list[str]:
    fit, values = calibration.fit, _values(calibration)
    width = 1 + max(9, *map(len, values))
    lines = [f"Fitted from {' to '.join(map(history.moment, calibration.fitted_span))}.", ""]
    lines.append(f"{'parameter':<{width}}{'prior':>10}{'fitted':>11}   {'95 % interval':<24}by the data")
    for name, value in values.items():
        prior, interval = value, ""
        if name in fit.priors:
            prior, interval = fit.priors[name].median, "{:.4g} to {:.4g}".format(*fit.interval(name))
        known = calibration.knowledge(name)
        lines.append(f"{name:<{width}}{prior:>10.4g}{value:>11.4g}   {interval:<24}{known}")
    unknown = [name for name in values if calibration.knowledge(name) == "undetermined"]
    feed, low, high = calibration.safe_feed_per_d()
    lines += [
        "",
        f"The data cannot determine these, so their priors hold them: {', '.join(unknown) or 'none'}.",
        f"VFA settles at its limit of {calibration.vfa_limit_mmol_l:g} mmol/L at a feed of "
        f"{feed * volume_m3:.4g} m³/d ({low * volume_m3:.4g} to {high * volume_m3:.4g}), or {feed:.3g} /d.",
        "",
        f"Mean errors, predicted from the feed alone, {'' if calibration.held_back else 'not '}held back, "
        f"{' to '.join(map(history.moment, calibration.scored_span))}:",
        f"{'measurement':<30}{'before':>10}{'after':>10}{'values':>8}",
    ]
    for name, score in calibration.scores.items():
        title = f"{name}, {unit}" if (unit := _ERROR_UNITS.get(name)) else name
        lines.append(f"{title:<30}{score.before:>10.3g}{score.after:>10.3g}{score.values:>8}")
    return [*lines, "", _verdict(calibration), *(f"Warning: {each}" for each in calibration.warnings)]


def noise_summary(trial: Trial) -> list[str]:
    spreads = ", ".join(f"{name} {value:.2g}" for name, value in trial.spreads.items())
    lines = [f"The filter learned these spreads from the history: {spreads}."] if spreads else []
    return [*lines, *_response_summary(trial)]


def _response_summary(trial: Trial) -> list[str]:
    response, fast = trial.response, trial.fast_percent
    if response is None or fast is None:
        return []
    verdict = "The history does not settle whether the feed can follow the engine within a day."
    if (fast.low or 0.0) > FAST_PERCENT / 2 and response.fast_percent > FAST_PERCENT:
        verdict = "So the gas answers a dose quickly, and the feed can follow the engine within a day."
    elif (fast.high or 100.0) < 1.5 * FAST_PERCENT and response.fast_percent < FAST_PERCENT:
        verdict = "So the gas answers a dose slowly, and the holder must even out the day."
    lines = [
        f"Of the feed's carbohydrate, {response.fast_percent:.0f} % is broken down within hours "
        f"({fast.low:.0f} to {fast.high:.0f} %); half of all other solids within "
        f"{math.log(2) / response.slow_per_d:.1f} days. {verdict}"
    ]
    if abs(response.holder_gain - 1) > 0.15:
        lines.append(
            f"The level moves as if the holder were {100 / response.holder_gain:.0f} % of holder.volume_nm3. "
            "That is allowed for, but check its size and the engine's efficiency."
        )
    return lines


def as_toml(
    calibration: Calibration,
    history: History,
    files: Sequence[Path],
    volume_m3: float,
    kept: Kept,
    trial: Trial | None = None,
) -> str:
    fit, document = calibration.fit, tomlkit.document()
    document.add(
        tomlkit.comment(
            "Written by `digesterd calibrate`. Name this file as model.file in the configuration."
        )
    )
    document.add(tomlkit.comment(_verdict(calibration)))
    if not kept.fitted:
        document.add(tomlkit.comment("The parameters here are the configured ones. The noise is new."))
    document.update({"format": FORMAT, "version": VERSION})
    document["parameters"] = kept.parameters
    if kept.strengths:
        document["feeds"] = {name: {"strength": value} for name, value in kept.strengths.items()}
    floors = tomlkit.table().add(tomlkit.comment("These raise the configured values, and never lower them."))
    floors.update(kept.at_least)
    document["at_least"] = floors
    for key in ("spreads", "noise_factors"):
        if learned := getattr(trial, key, None):
            document[key] = {name: rounded(value, 2) for name, value in learned.items()}
    if trial and trial.response:
        document["response"] = trial.response.model_dump()

    def rows(content: dict[str, dict[str, object]], comment: str) -> tomlkit.items.Table:
        table = tomlkit.table().add(tomlkit.comment(comment))
        for name, fields in content.items():
            table[name] = tomlkit.inline_table()
            table[name].update(fields)
        return table

    intervals: dict[str, dict[str, object]] = {}
    for name in (name for name in _values(calibration) if name in fit.priors):
        low, high = map(rounded, fit.interval(name))
        intervals[name] = {"low": low, "high": high, "data": calibration.knowledge(name)}
    document["intervals"] = rows(intervals, "95 %, of the fit")
    document["errors"] = rows(
        {
            name: {"before": rounded(each.before, 3), "after": rounded(each.after, 3), "values": each.values}
            for name, each in calibration.scores.items()
        },
        "Mean absolute errors over source.scored; for flows, in per cent.",
    )
    document["noise"] = rows(
        {
            name: {"white_sd": rounded(n.white_sd, 2), "slow_sd": rounded(n.slow_sd, 2)}
            for name, n in fit.noise.items()
        },
        "Of one row, and of the model's slow error; for VFA, alkalinity and COD, as shares.",
    )
    document["source"] = {
        "files": [path.name.encode(errors="replace").decode() for path in files],
        "volume_m3": volume_m3,
        "fitted": [history.label(round(time)) for time in calibration.fitted_span],
        "scored": [history.label(round(time)) for time in calibration.scored_span],
        "held_back": calibration.held_back,
        "improved": calibration.improved,
        "warnings": calibration.warnings,
    }
    return tomlkit.dumps(document)
