"""Text and tables go to the terminal and to the report; plots go to the report alone."""

import textwrap
from collections.abc import Iterable, Sequence

from edge.report import Report
from hil.tables import table


class Page(Report):
    def heading(self, text: str) -> None:
        print(f"\n## {text}\n", flush=True)
        super().heading(text)

    def text(self, text: str) -> None:
        print(textwrap.fill(text, 110), end="\n\n", flush=True)
        super().text(text)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        rows = list(rows)
        print(table(header, rows), end="\n\n", flush=True)
        super().table(header, rows)
