"""The feed's streams in a history: their flows, their mix, and a first guess of their strengths."""

import itertools
from collections.abc import Collection, Iterator

import numpy as np
from scipy import optimize, signal

from edge import signals
from edge.config import Config
from edge.history.series import Array, History
from edge.signals import DAY_S
from edge.units import METHANE

STRENGTH_SD = 0.7  # how far a stream may be from the usual feed before the gas must insist
LEAST_STRENGTH = 0.05  # the filter learns a factor on it, and could never leave zero
# Gas follows the feed in part at once, and for the rest within some days. The best of these pairs is taken.
PROMPT_SHARES, LAGS_D = (0.0, 0.3, 0.6, 1.0), (1.0, 2.0, 4.0, 8.0, 16.0)
_PREFIX = f"{signals.FEED}."


def names(history: History) -> list[str]:
    return [name.removeprefix(_PREFIX) for name in history.series if name.startswith(_PREFIX)]


def flows(history: History, streams: Collection[str], edges: Array) -> dict[str, Array]:
    """Each stream's mean flow in m³/d between each two times. Empty if the history has none of them.

    One that it lacks counts as zero: the core would take a stream without readings for a failed meter.
    """
    found = {name: history.series.get(_PREFIX + name) for name in streams}
    if not any(found.values()):
        return {}
    return {
        name: each.means(edges, "before") if each else np.zeros(len(edges) - 1)
        for name, each in found.items()
    }


def shares(history: History, streams: Collection[str], edges: Array) -> Array:
    """A row for each span, a column for each stream, as the filter has them.

    While no stream flows the last mix holds, and where none is known they count alike.
    """
    parts = np.transpose(list(flows(history, streams, edges).values()))
    if not parts.any():
        return np.full((len(edges) - 1, len(streams)), 1 / max(len(streams), 1))
    fed = parts.sum(axis=1) > 0
    parts = parts[np.maximum.accumulate(np.where(fed, np.arange(len(fed)), fed.argmax()))]
    return np.asarray(parts / parts.sum(axis=1, keepdims=True))


def notes(history: History, config: Config) -> Iterator[str]:
    """Where the history's streams are not the configuration's."""
    logged, configured = names(history), config.feeds
    if (extra := [name for name in logged if name not in configured]) and (configured or len(logged) > 1):
        yield (
            f"the configuration has no [feeds.NAME] for {', '.join(extra)}: summed into the whole feed, "
            "with no strength of its own"
        )
    if lacking := [name for name in configured if name not in logged]:
        taken = "as not fed" if len(lacking) < len(configured) else "as equal parts of the feed"
        if config.controlled:
            taken = "as the rest of the whole feed, if that is logged, and else as fed in the usual amount"
        yield (
            f"the history has no column for the configured {', '.join(lacking)}: taken {taken}. "
            f"Name one with --column {_PREFIX}{lacking[0]}=HEADING"
        )


def first_strengths(history: History) -> dict[str, float]:
    """Each stream's gas for its volume, over that of the usual mix. Where the days tell little, it is 1."""
    streams, gas = names(history), history.series.get(signals.GAS) or history.series.get(METHANE)
    alike = dict.fromkeys(streams, 1.0)
    if gas is None or not streams or np.ptp(gas.time) < (len(streams) + 3) * DAY_S:
        return alike
    edges = np.arange(gas.time[0], gas.time[-1] + 1, DAY_S)
    fed, made = np.transpose(list(flows(history, streams, edges).values())), gas.means(edges, "before")
    seen = np.diff(np.searchsorted(gas.time, edges, "right")) > 0
    if seen.sum() < len(streams) + 3 or not (fed[seen].any() and made[seen].mean() > 0):
        return alike
    fed, made = fed / fed.sum(axis=1).mean(), made[seen] / made[seen].mean()

    def regression(prompt: float, lag_d: float) -> tuple[float, Array]:
        kept, usual = np.exp(-1 / lag_d), fed.mean(axis=0)
        late = usual + signal.lfilter([1 - kept], [1, -kept], fed - usual, axis=0)
        felt = (prompt * fed + (1 - prompt) * late)[seen]
        errors = made - felt @ optimize.nnls(felt, made)[0]
        squares = float(errors @ errors) + 1e-9
        # Days that err alike are worth fewer independent ones.
        alikeness = np.clip(errors[1:] @ errors[:-1] / squares, 0, 0.95)
        sd = np.sqrt(squares / (len(made) - len(streams)) * (1 + alikeness) / (1 - alikeness))
        pull = max(sd, 0.02) / STRENGTH_SD * np.eye(len(streams))
        return squares, optimize.nnls(np.vstack([felt, pull]), np.append(made, pull.diagonal()))[0]

    fits = itertools.starmap(regression, itertools.product(PROMPT_SHARES, LAGS_D))
    found = np.maximum(min(fits, key=lambda each: each[0])[1], LEAST_STRENGTH)
    return dict(zip(streams, (found / (found @ fed.mean(axis=0))).tolist(), strict=True))
