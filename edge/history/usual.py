"""A plant's usual figures, as its history shows them."""

import numpy as np

from edge import signals
from edge.estimation.protocol import LAB_FOS_TAC, LAB_VFA
from edge.history.series import USUAL_METHANE_PERCENT, History
from edge.units import FOS_TAC, METHANE

_MEDIANS = {
    signals.SHARE: (signals.SHARE,),
    signals.PH: (signals.PH,),
    signals.TEMPERATURE: (signals.TEMPERATURE,),
    signals.VFA: (LAB_VFA, signals.VFA),
    FOS_TAC: (LAB_FOS_TAC,),
}


def usual_figures(history: History, volume_m3: float, methane_percent: float | None) -> dict[str, float]:
    """By plain names. Feed and gas are means over the same times, so that they give the true yield."""
    series, found = history.series, {}
    for name, sources in _MEDIANS.items():
        if source := next(filter(None, map(series.get, sources)), None):
            found[name] = float(np.median(source.value))
    if gas := series.get(signals.GAS) or series.get(METHANE):
        share = methane_percent or found.get(signals.SHARE, USUAL_METHANE_PERCENT)
        # Gaps count for little, since nothing is known of them.
        spans = np.minimum(np.diff(gas.time), 3 * gas.spacing_s())
        mean = np.average(gas.value[1:], weights=spans) if len(spans) else gas.value[0]
        found[signals.GAS] = float(mean) * (1 if signals.GAS in series else 100 / share)
        if history.feed and len(spans):
            found[signals.FEED] = volume_m3 * float(np.average(history.mean_feed(gas.time), weights=spans))
    if history.feed and signals.FEED not in found:
        time, values = history.feed
        found[signals.FEED] = volume_m3 * float(
            history.mean_feed(time[[0, -1]])[0] if len(time) > 1 else values[0]
        )
    return found
