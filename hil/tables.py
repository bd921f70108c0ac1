"""Tables for the terminal. They are Markdown too, so that the docs can hold them as printed."""

import math
from collections.abc import Iterable, Sequence

from edge.report import is_numeric


def number(value: float, decimals: int = 1) -> str:
    return f"{value:.{decimals}f}" if math.isfinite(value) else "–"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    columns = []
    for title, *cells in zip(header, *([str(cell) for cell in row] for row in rows), strict=True):
        width, right = max(3, len(title), *map(len, cells)), is_numeric(cells)
        rule = "-" * (width - 1) + (":" if right else "-")
        columns.append([each.rjust(width) if right else each.ljust(width) for each in (title, rule, *cells)])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))
