"""Where a plan's stages begin and end.

The holder is fullest and emptiest when the engine starts and stops.
"""

import bisect
import heapq
from typing import NamedTuple

from edge.farm.profile import Profile
from edge.signals import DAY_S

BEND = 0.5  # how fast the production may change, for each day, as a share of the usual
NEAR_S = 0.4 * DAY_S  # an error this far ahead counts half


class Grid(NamedTuple):
    edges: list[float]  # Unix times
    # For each stage: how far the gas that is used may run ahead of an even draw, or behind it, in days.
    unevenness: list[float]


def grid_for(use: Profile, step_s: float, horizon_s: float, stages: int) -> Grid:
    """The first stage is one step. Of the others, that which hides the most is split again and again.

    `use` is in shares of the usual gas.
    """
    now, times, totals = use.times[0], use.times, use.totals

    def piece(begin: float, end: float) -> tuple[float, float, float, float, float]:
        span_s, hidden_s, at = end - begin, 0.0, 0.0
        if inside := range(bisect.bisect_right(times, begin + 1), bisect.bisect_left(times, end - 1)):
            before = use.total(begin)
            mean = (use.total(end) - before) / span_s
            for i in inside:
                if (apart_s := abs(totals[i] - before - mean * (times[i] - begin))) > hidden_s:
                    hidden_s, at = apart_s, times[i]
        bent_s = BEND * span_s * span_s / DAY_S / 8
        at = at if hidden_s > bent_s / 4 else (begin + end) / 2
        return -(hidden_s + bent_s) / (NEAR_S + begin - now), begin, end, at, hidden_s / DAY_S

    pieces = [piece(now + step_s, now + horizon_s)]
    while len(pieces) < stages - 1:
        _, begin, end, at, _ = pieces[0]
        heapq.heapreplace(pieces, piece(begin, at))
        heapq.heappush(pieces, piece(at, end))
    pieces.sort(key=lambda each: each[1])
    return Grid([now, now + step_s, *(each[2] for each in pieces)], [0.0, *(each[4] for each in pieces)])
