"""Lab values that follow from others: a titrator's FOS and TAC, and the strength of several feeds."""

import numpy as np
from numpy.typing import NDArray

from edge import signals, units
from edge.estimation.protocol import LAB_ALKALINITY, LAB_COD, LAB_FOS_TAC, LAB_SOLIDS, LAB_VFA
from edge.history.files.tags import tidy
from edge.history.series import Array, Series

LAB_SPACING_S = 4 * 3600.0  # VFA or COD that is measured more often comes from an analyser
FRESH_SHARE = 2 / 3  # of a blend's solids must rest on results that no blend has used yet
# From the fields of a LabResult to the names in a history.
LAB_NAMES = {
    signals.VFA: LAB_VFA,
    signals.COD: LAB_COD,
    units.ALKALINITY: LAB_ALKALINITY,
    units.FOS_TAC: LAB_FOS_TAC,
    units.VOLATILE_SOLIDS: LAB_SOLIDS,
}


def add_titrations(series: dict[str, Series], notes: list[str]) -> None:
    """FOS stands in for VFA, and with TAC gives the alkalinity, unless the history has these itself."""
    found = [series.pop(units.FOS, None), series.pop(units.TAC, None), series.get(LAB_FOS_TAC)]
    if not any(found[:2]):
        return
    time = np.unique(np.concatenate([each.time for each in found if each]))
    fos, tac, ratio, vfa = (_at(each, time) for each in (*found, series.get(LAB_VFA)))
    fos = np.where(np.isnan(fos), ratio * tac, fos)
    tac = np.where(np.isnan(tac), fos / ratio, tac)
    acids = np.where(np.isnan(vfa), fos / signals.ACID_MG_PER_MMOL, vfa)
    ratio = np.where(np.isnan(ratio), fos / np.where(tac > 0, tac, np.nan), ratio)
    derived = {
        LAB_VFA: ("VFA is taken from FOS", acids),
        LAB_ALKALINITY: (
            "alkalinity is taken as TAC plus the acids",
            tac / signals.BUFFER_MG_PER_MMOL + acids,
        ),
    }
    for name, (note, values) in derived.items():
        if name not in series and np.isfinite(values).any():
            series[name] = tidy(time, values)
            notes.append(note)
    if np.isfinite(ratio).any():
        series[LAB_FOS_TAC] = tidy(time, ratio)
    elif not np.isfinite(acids).any():
        notes.append("TAC is not used, since no FOS, VFA or ratio of the same sample is there")


def _at(series: Series | None, time: Array) -> Array:
    if series is None:
        return np.full(len(time), np.nan)
    return np.where(np.isin(time, series.time), series.latest(time), np.nan)


def add_blends(series: dict[str, Series], streams: dict[str, Series], notes: list[str]) -> None:
    """The whole feed's strength from the latest of each stream's, weighted by the last day's amounts."""
    for name in (signals.FEED_COD, LAB_SOLIDS):
        own = {stream: series.get(f"{name}.{stream}") for stream in streams}
        if name in series or not any(key.startswith(f"{name}.") for key in series):
            continue
        if not all(own.values()) or not own or "" in streams:
            notes.append(f"{name} is not known for each stream of the feed, so the model does not use it")
            continue
        time = np.unique(np.concatenate([each.time for each in own.values() if each]))
        loads, drawn, fed = [], [], np.zeros(len(time))
        for stream, strength in own.items():
            assert strength is not None
            edges, flow = streams[stream]
            total = np.cumsum(flow * np.diff(edges, prepend=edges[0]))
            amount = np.interp(time, edges, total) - np.interp(time - signals.DAY_S, edges, total)
            unknown = (time < strength.time[0]) & (amount > 0)
            loads.append(amount * np.where(unknown, np.nan, strength.latest(time)))
            drawn.append(Series(strength.time, strength.time).latest(time))
            fed += amount
        blend = np.sum(loads, axis=0) / np.where(fed > 0, fed, np.nan)
        if name == LAB_SOLIDS:  # the filter takes each as a new result
            blend[~_is_news(time, np.transpose(loads), np.transpose(drawn))] = np.nan
        if np.isfinite(blend).any():
            series[name] = tidy(time, blend)


def _is_news(time: Array, loads: Array, drawn: Array) -> NDArray[np.bool_]:
    """`loads` and `drawn` have a row for each time, and a column for each stream."""
    news, used_until = np.zeros(len(time), bool), -np.inf
    for row, load in enumerate(loads):
        if load[drawn[row] > used_until].sum() >= FRESH_SHARE * load.sum() > 0:
            news[row], used_until = True, time[row]
    return news


def drop_carried_solids(series: dict[str, Series], notes: list[str]) -> None:
    """A sheet often repeats the feed's last analysis in each row. It counts once, where it first stands."""
    for name in [name for name in series if name.startswith(LAB_SOLIDS)]:
        new = np.diff(series[name].value, prepend=np.nan) != 0
        if new.mean() < 0.5:
            series[name] = series[name].where(new)
            notes.append(f"{name} mostly repeats the row before, so only its changes count as results")
