"""What a farm's log leaves to be worked out: the production, and the streams that it does not tell apart."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from edge import signals
from edge.config import Config
from edge.config.farm_figures import usual_ration
from edge.history import streams
from edge.history.feedstocks import FARM_METHANE_PERCENT
from edge.history.series import Array, History, Series
from edge.signals import DAY_S, ENGINE_GAS, FLARE, FLARE_GAS, GAS, HOLDER, POWER
from edge.units import METHANE

# The sun swells the holder by as much as hours of production do. So the balance is struck at night.
BALANCE_HOUR = 3
LEVEL_WITHIN_S = (2 * 3600.0, 8 * 3600.0)  # of that hour; the wider span serves where the sensor was blind
BLIND_MARGIN_PERCENT = 2.0
MOST_UNSEEN = 0.1  # of a day, in which the engine's readings may be missing


def has_meter(history: History) -> bool:
    return bool(history.series.keys() & {GAS, METHANE})


def has_engine(history: History, config: Config) -> bool:
    """Whether the gas that it burned is known."""
    return ENGINE_GAS in history.series or (POWER in history.series and config.engine is not None)


def has_level(history: History, config: Config) -> bool:
    """Whether the level is read often enough for the core to follow the production by it."""
    level = history.series.get(HOLDER)
    return config.holder is not None and level is not None and level.spacing_s() < DAY_S / 6


def with_production(history: History, config: Config) -> History:
    """Where no meter shows the gas, it is each day's change of level, plus what engine and flare burned.

    Each value stands in the middle of its day. A day is left out if any of the three is not known.
    """
    if has_meter(history) or not has_engine(history, config):
        return history
    burned = _burned(history, config)
    if len(burned.time) < 2:
        return history
    edges = _days(burned, config)
    known = _unseen_s(burned, edges) <= MOST_UNSEEN * np.diff(edges)
    draws, flare = [burned], history.series.get(FLARE_GAS)
    if flare is None and (lit := history.series.get(FLARE)):
        if stated := config.holder and config.holder.flare_nm3_h:
            flare = Series(lit.time, 24 * stated * lit.value)
        else:
            known &= lit.means(edges, "before") < 0.01
    draws += [flare] if flare else []
    made = np.sum([each.means(edges, "before") for each in draws], axis=0)
    if config.holder and (level := history.series.get(HOLDER)):
        blind = config.holder.blind_percent + BLIND_MARGIN_PERCENT
        seen = level.where((level.value > blind) & (level.value < 100 - blind))
        held = Series(seen.time, seen.value / 100 * config.holder.volume_nm3)
        made += np.diff(_held_at(held, draws, edges)) / np.diff(edges) * DAY_S
        if not history.series.keys() & {FLARE, FLARE_GAS}:  # a full holder has lost gas that nobody counted
            known &= np.histogram(level.time[level.value >= 100 - blind], edges)[0] < 2
    gas = Series((edges[:-1] + edges[1:]) / 2, made).where(known & (made >= 0))
    if not len(gas.time):
        return history
    span_s = float(np.median(np.diff(edges)))
    return replace(history, series=history.series | {GAS: gas}, gas_mean_s=span_s)


def production_note(history: History, config: Config) -> str | None:
    """How `with_production` finds the gas, if it has to."""
    if has_meter(history) or not has_engine(history, config):
        return None
    gas, level = with_production(history, config).series.get(GAS), config.holder and HOLDER in history.series
    parts = "the holder's change, plus " * bool(level) + "what the engine"
    parts += " and the flare" * bool(history.series.keys() & {FLARE, FLARE_GAS})
    text = (
        f"no meter shows the production: it is {parts} burned, known for {len(gas.time) if gas else 0} days"
    )
    lit = history.series.get(FLARE)
    if lit and lit.value.any() and FLARE_GAS not in history.series:
        if not (config.holder and config.holder.flare_nm3_h):
            text += ". The days on which the flare burned are left out: set holder.flare_nm3_h to use them"
    elif HOLDER in history.series and not config.holder:
        text += ". The level is not used, since the holder's size is not given"
    return text


def _burned(history: History, config: Config) -> Series:
    if gas := history.series.get(ENGINE_GAS):
        return gas
    assert config.engine is not None
    (time, kw), share = history.series[POWER], history.series.get(signals.SHARE)
    percent = np.interp(time, *share) if share else config.sensors.assumed_methane_percent
    percent = FARM_METHANE_PERCENT if percent is None else percent
    return Series(time, kw * config.engine.methane_nm3_d_per_kw * 100 / np.maximum(percent, 20))


def _days(burned: Series, config: Config) -> Array:
    """Their edges. Rows that are a day or more apart keep their own times."""
    time = burned.time
    if (spacing_s := burned.spacing_s()) > 0.9 * DAY_S:
        return np.arange(time[0], time[-1] + spacing_s / 2, spacing_s)
    offset = datetime.fromtimestamp(max(time[0], DAY_S), config.zone).utcoffset()
    night_s = 3600 * BALANCE_HOUR - (offset.total_seconds() if offset else 0.0)
    first = time[0] + (night_s - time[0]) % DAY_S
    return np.arange(first, time[-1] + 1, DAY_S) if first + DAY_S <= time[-1] else time[[0, -1]]


def _unseen_s(series: Series, edges: Array) -> Array:
    """The time between each two edges for which rows are missing."""
    spans, usual = np.diff(series.time), series.spacing_s()
    missing = np.cumsum(np.where(spans > 1.5 * usual, spans - usual, 0.0))
    return np.diff(np.interp(edges, series.time, np.append(0.0, missing)))


def _held_at(held: Series, draws: list[Series], edges: Array) -> Array:
    """The gas in the holder at each edge, or NaN.

    The level zigzags with the engine. With the draw added back it is the production's total, which is all but
    straight for hours. So a line through that evens out the noise, has no lag, and bridges a blind spell.
    """
    time = np.union1d(held.time, edges)
    flows = np.sum([each.means(time, "before") for each in draws], axis=0)
    drawn = np.append(0.0, np.cumsum(flows * np.diff(time))) / DAY_S
    total, found = held.value + np.interp(held.time, time, drawn), np.full(len(edges), np.nan)
    for index, edge in enumerate(edges.tolist()):
        for within_s in LEVEL_WITHIN_S:
            near = slice(*np.searchsorted(held.time, [edge - within_s - 1, edge + within_s + 1]))
            apart = held.time[near] - edge
            if len(apart) == 1 and abs(apart[0]) < 1800:
                found[index] = total[near][0]
            elif len(apart) > 1 and apart[0] <= 0 <= apart[-1]:
                found[index] = np.polyfit(apart / within_s, total[near], 1)[1]
            else:
                continue
            break
    return np.asarray(found - np.interp(edges, time, drawn))


def with_all_streams(history: History, config: Config) -> History:
    """A ration's streams that have no column share what the whole feed has over the rest, or run as usual."""
    logged, volume_m3 = streams.names(history), config.unit.volume_m3
    lacking = {name: m3_d for name, m3_d in usual_ration(config).items() if name not in logged}
    if not (config.controlled and history.feed and (usual := sum(lacking.values()))):
        return history
    time = history.feed.time
    edges = np.append(time[0] - 1, time)
    whole = history.mean_feed(edges) * volume_m3
    rest = np.maximum(whole - sum(streams.flows(history, logged, edges).values()), 0)
    if rest.mean() < 0.05 * usual:
        rest = np.full(len(time), usual)
        history = replace(history, feed=Series(time, history.feed.value + usual / volume_m3))
    added = {f"{signals.FEED}.{name}": Series(time, rest * each / usual) for name, each in lacking.items()}
    return replace(history, series=history.series | added)
