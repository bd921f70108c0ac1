"""The filter's arrays as text, and the way from a state that was stored with other states or in format 1."""

import base64
import math
import struct
from collections.abc import Mapping, Sequence

from edge.codegen.native import Doubles
from edge.estimation.ekf.layout import KEPT_BY_STATE, Layout


def encode(numbers: Doubles) -> str:
    """The bytes are little-endian, as is every processor that the acados wheel runs on."""
    return base64.b64encode(bytes(numbers)).decode()


def decode(text: str, size: int) -> tuple[float, ...]:
    raw = base64.b64decode(text)
    if len(raw) != 8 * size:
        raise ValueError("the EKF's state has the wrong size")
    return struct.unpack(f"<{size}d", raw)


def _rows(text: str, n: int, gaussians: int) -> list[tuple[float, ...]]:
    """Format 1 kept a row of weight, mean, covariance and anchor for each of its filters."""
    size = 1 + n + n * n + n
    numbers = decode(text, gaussians * size)
    return [numbers[at : at + size] for at in range(0, len(numbers), size)]


def anchor_of_bank(text: str, n: int, gaussians: int) -> list[float]:
    rows = _rows(text, n, gaussians)
    return [math.fsum(row[0] * row[i - n] for row in rows) for i in range(n)]


def mixture_of_bank(text: str, n: int, gaussians: int) -> tuple[list[float], list[list[float]]]:
    rows = _rows(text, n, gaussians)
    mean = [math.fsum(row[0] * row[1 + i] for row in rows) for i in range(n)]

    def covariance(i: int, j: int) -> float:
        return math.fsum(
            row[0] * (row[1 + n + i * n + j] + (row[1 + i] - mean[i]) * (row[1 + j] - mean[j]))
            for row in rows
        )

    return mean, [[covariance(i, j) for j in range(n)] for i in range(n)]


def carry_kept(
    text: str, layout: Layout, old_names: Sequence[str], fields: Mapping[str, Doubles], names: Sequence[str]
) -> None:
    """What was learned under another layout. The search for a jump begins anew."""
    kept = layout.structs()[1]
    numbers = decode(text, kept.size)
    for key, at, length in kept.places():
        old, new = numbers[at : at + length], fields[f"kept.{key}"]
        if key in KEPT_BY_STATE:
            found = dict(zip(old_names, old, strict=True))
            new[:] = [found.get(name, fresh) for name, fresh in zip(names, new[:], strict=True)]
        elif key != "alert":
            new[:] = old


def embedded(
    old: tuple[Sequence[str], Sequence[float], Sequence[Sequence[float]]],
    new: tuple[Sequence[str], Sequence[float], Sequence[float]],
) -> tuple[list[float], list[list[float]]]:
    """The old estimate among the new states. Those that it lacks get the new means and variances."""
    (old_names, old_mean, old_covariance), (names, fresh_mean, fresh_variance) = old, new
    places = [old_names.index(name) if name in old_names else None for name in names]
    mean = [fresh_mean[i] if at is None else old_mean[at] for i, at in enumerate(places)]
    covariance = [
        [
            fresh_variance[i] * (i == j) if row is None or column is None else old_covariance[row][column]
            for j, column in enumerate(places)
        ]
        for i, row in enumerate(places)
    ]
    return mean, covariance
