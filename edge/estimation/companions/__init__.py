"""The observers of the papers, which run beside the default EKF."""

import re
from collections.abc import Callable

from edge.config import Config
from edge.config.observers import Companion
from edge.errors import ConfigError
from edge.estimation.protocol import Observer

# A name becomes part of a payload's keys and of a column's heading.
_NAME = re.compile(r"[a-z][a-z0-9_]{0,31}")


def make_companions(config: Config) -> dict[str, Observer]:
    """Raises ConfigError, with the reason, for a companion that cannot work."""
    companions = {}
    for name, settings in config.companions.items():
        if name == "ekf" or not _NAME.fullmatch(name):
            raise ConfigError(
                f"companions.{name!r}: rename it. A name has up to 32 small letters, digits and underscores, "
                'starts with a letter, and is not "ekf", which is the default estimator\'s.'
            )
        try:
            companions[name] = _constructor(settings)(config, settings)
        except ConfigError as error:
            raise type(error)(f"companions.{name}: {error}") from None
    return companions


def _constructor(settings: Companion) -> Callable[[Config, Companion], Observer]:
    # Imported here, so that the service loads numpy.random only if it runs particles.
    if settings.observer == "particle":
        from edge.estimation.companions.particle import ParticleFilter

        return ParticleFilter
    from edge.estimation.companions import asymptotic, injection, interval, kalman

    drives = settings.model_name == "am2"
    constructors: dict[str, Callable[[Config, Companion], Observer]] = {
        "eiekf": kalman.ExogenousInputDriver if drives else kalman.ExogenousInputEkf,
        "uiekf": kalman.UnknownInputDriver if drives else kalman.UnknownInputEkf,
        "kalman": kalman.MultirateDriver if drives else kalman.MultirateKalman,
        "positive": injection.OutputInjection,
        "luenberger": injection.OutputInjection,
        "asymptotic": asymptotic.AsymptoticObserver,
        "interval": interval.IntervalObserver,
        "improved_interval": interval.IntervalObserver,
    }
    return constructors[settings.observer]
