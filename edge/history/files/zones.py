"""Time zones, and the hour that daylight saving repeats. `wall` is a local clock's seconds since 1970."""

from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from edge.errors import UserError
from edge.history.series import Array
from edge.signals import DAY_S
from edge.week import zone_of

NAIVE_EPOCH = datetime(1970, 1, 1)


def find_zone(name: str) -> tzinfo:
    try:
        return zone_of(name)
    except ValueError as error:
        raise UserError(f"--timezone {name}: {error}") from None


def utc_offsets(wall: Array, zone: tzinfo) -> Array:
    """The hour that autumn repeats is told apart by the order of its rows."""
    quarters, index = np.unique(wall // 900, return_inverse=True)
    moments = [NAIVE_EPOCH + timedelta(seconds=900 * quarter) for quarter in quarters.tolist()]
    early, late = (
        np.array(
            [(zone.utcoffset(each.replace(fold=fold)) or timedelta()).total_seconds() for each in moments]
        )[index]
        for fold in (0, 1)
    )
    twice = np.flatnonzero(early > late)[:: -1 if wall[0] > wall[-1] else 1]
    for day in np.unique(wall[twice] // DAY_S):
        rows = twice[wall[twice] // DAY_S == day]
        second = _second_pass(wall[rows])
        early[rows[second]] = late[rows[second]]
    return np.asarray(early)


def _second_pass(wall: Array) -> NDArray[np.bool_]:
    steps = np.diff(wall, prepend=-np.inf)
    if (steps < 0).sum() == 1:
        return np.asarray(np.cumsum(steps < 0) > 0)
    # Sorted by local time, the two passes alternate. In any other order they cannot be told apart.
    return np.asarray((steps == 0) & (steps >= 0).all())


def clock_change(wall: Array) -> int | None:
    """The row where a log in order steps by an hour, early on a Sunday in spring or autumn."""
    steps = np.diff(wall)
    usual = float(np.nanmedian(steps)) if np.isfinite(steps).any() else 0.0
    if not 0 < abs(usual) <= 3600:
        return None
    for row in np.flatnonzero(np.abs(np.abs(steps - usual) - 3600) < 1)[:1000].tolist():
        moment = NAIVE_EPOCH + timedelta(seconds=wall[row + 1])
        if moment.weekday() == 6 and moment.hour <= 4 and moment.month in (3, 4, 9, 10, 11):
            return int(row) + 1
    return None
