"""Fit a plant's model to its history, as `digesterd calibrate` does."""

import functools
import tomllib
from collections.abc import Collection
from pathlib import Path

from edge.api.arrays import check_names
from edge.api.configuration import FilePath
from edge.api.history import History, files_of
from edge.config import Config
from edge.config import calibration as stored
from edge.config.loading import validate
from edge.errors import ConfigError, UserError
from edge.history.feedstocks import FEEDSTOCKS
from edge.history.fit import calibration as fitting
from edge.history.fit.experiment import strength_name
from edge.history.fit.priors import LOG_SD
from edge.history.fit.record import as_toml, configured_model, fitted_model, noise_summary, summary
from edge.history.fit.trial import run_trial, trial_polls
from edge.output import check_target, replacing

# The tables that a calibration file changes, and those that they are checked against.
_TABLES = {"model", "sensors", "estimator", "feeds", "response"}
_CHECKED_AGAINST = {"unit", "control", "limits"}


class Calibration:
    """From `calibrate`. Printing it gives the command's summary."""

    def __init__(self, fitted: fitting.Calibration, history: History, config: Config) -> None:
        inside, volume_m3, fit = files_of(history, config).history, config.unit.volume_m3, fitted.fit
        names = [*fitted.parameters, *map(strength_name, config.feeds)]
        self.parameters: dict[str, float] = {name: float(fit.values[name]) for name in names}
        # 95 %, of those that were fitted
        self.intervals: dict[str, tuple[float, float]] = {
            name: fit.interval(name) for name in names if name in fit.priors
        }
        # The mean absolute error of each measurement, before and after the fit; for flows, in per cent.
        self.errors: dict[str, tuple[float, float]] = {
            name: (each.before, each.after) for name, each in fitted.scores.items()
        }
        self.improved: bool = fitted.improved
        self.warnings: list[str] = [*fitted.warnings, *history.warnings]
        better = fitted_model(fitted) if fitted.improved else configured_model(fitted, config)
        record = functools.partial(as_toml, fitted, inside, history._paths, volume_m3, better)
        lines, trial = summary(fitted, inside, volume_m3), None
        try:
            trial = run_trial(trial_polls(inside, _calibrated(config, record())))
            lines += noise_summary(trial)
        except UserError as reason:  # the fit is worth keeping without it
            self.warnings.append(f"No noise was learned: {reason}")
        self._summary, self._toml = "\n".join(lines), record(trial)

    def __str__(self) -> str:
        return self._summary

    def save(self, path: FilePath) -> None:
        """The better of the two models, with the noise. It replaces no file but a calibration."""
        check_target(path := Path(path), [])
        if path.is_file() and path.stat().st_size:
            try:
                stored.load_calibration(path)
            except ConfigError:
                raise UserError(f"{path} exists, and is not a calibration. Choose another name") from None
        with replacing(path) as file:
            file.write(self._toml)


def _calibrated(config: Config, text: str) -> Config:
    """As it would be if `model.file` named a file with this text."""
    settings, source = config.model_dump(include=_TABLES, exclude_unset=True), Path("the fit")
    settings |= config.model_dump(include=_CHECKED_AGAINST)
    settings.setdefault("model", {})
    validate(stored.Calibration, tomllib.loads(text), source).apply(settings, config)
    changed = validate(Config, settings, source)
    return config.model_copy(update={table: getattr(changed, table) for table in _TABLES})


def calibrate(
    history: History,
    config: Config,
    *,
    holdback: float = 0.25,
    hold: Collection[str] = (),
    feedstock: str | None = None,
) -> Calibration:
    """The keywords are the command's flags of the same names."""
    inside, hold = files_of(history, config).history, [hold] if isinstance(hold, str) else hold
    if not 0 <= holdback <= 0.9:
        raise UserError("holdback takes a share from 0 to 0.9, such as 0.25")
    check_names(hold, [*LOG_SD, *map(strength_name, config.feeds)], "fitted parameter")
    check_names([] if feedstock is None else [feedstock], FEEDSTOCKS, "feedstock")
    kind = FEEDSTOCKS[feedstock] if feedstock else None
    fitted = fitting.calibrate(inside, config, holdback, hold, kind.textbook if kind else None)
    calibration = Calibration(fitted, history, config)
    if kind and kind.caveat:
        calibration.warnings.append(kind.caveat)
    return calibration
