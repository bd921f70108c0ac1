"""How far each state of the filter is trusted, and for how long."""

import math
from typing import NamedTuple

from edge.config import Config


class Trust(NamedTuple):
    """Standard deviations, in the state's own coordinate: mostly a logarithm, so 0.1 is about 10 %."""

    start: float
    drift: float  # per square root of a day
    ceiling: float
    bounds: tuple[float, float] = (-12.0, 8.0)
    jump: float = 0.0
    jumps_per_d: float = 0.0


def state_trust(config: Config) -> dict[str, Trust]:
    e = config.estimator
    if config.control.design == "thesis":
        usual, on = config.control.usual_dilution_per_d, float(e.disturbance)
        # The thesis takes its state noise as small, so an error in the model stays an offset.
        trust = dict.fromkeys(("X1", "X2", "S1", "S2"), Trust(0.1, 0.01, 1.0))
        return trust | {
            "offset": Trust(0.25 * usual * on, 0.1 * usual * on, 5 * usual, (-10 * usual, 10 * usual))
        }
    jumps = e.upsets_per_d
    # What the model gets wrong builds up at the plant's own pace. The figures are for five days' retention.
    pace = math.sqrt(5 * config.control.usual_dilution_per_d)
    # Methanogens can be slowed without limit, but not sped up. Unbounded, a rise in the feed's alkalinity
    # would pass for falling acids and ever faster methanogens.
    fastest = max(0.25, 1.7 * e.activity_sd)
    return {
        "X1": Trust(0.1, 0.02 * pace, 1.0),
        "X2": Trust(0.05, 0.01 * pace, 1.0),
        "S1": Trust(0.2, 0.1 * pace, 1.5),
        "S2": Trust(0.1, 0.05 * pace, 1.5),
        "B": Trust(0.02, 0.005 * pace, 1.0),
        "CO2": Trust(0.02, 0.02 * pace, 1.0, (-2.0, 6.0)),
        "strength": Trust(0.2, e.strength_drift, 0.7, (-3.0, 2.0), 0.3, jumps),
        "activity": Trust(e.activity_sd, e.activity_drift, 0.5, (-4.0, fastest), 0.4, jumps),
        "alkalinity": Trust(0.1, e.alkalinity_drift, 0.4, (-2.0, 1.5), 0.2, jumps),
        "gas_gain": Trust(0.02, 0.003, 0.1, (-1.0, 1.0), 0.15, jumps / 5),
        "share_bias": Trust(0.01, 0.002, 0.05, (-0.3, 0.3), 0.04, jumps / 5),
        "ph_bias": Trust(0.05, e.ph_drift, 0.3, (-1.5, 1.5), 0.15, jumps / 5),
        "bypass": Trust(0.15, 0.03 * pace, 0.3, (-0.1, 0.9)),
        "probe_gain": Trust(0.05, 0.01, 0.2, (-1.0, 1.0)),
    }
