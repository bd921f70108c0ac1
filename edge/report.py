"""A page of plots and tables in one HTML file, which needs nothing else to be read."""

import base64
import contextlib
import html
import importlib.util
import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from edge import __version__
from edge.errors import UserError
from edge.output import replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7"
INK, GREY = "#1c2530", "#8b95a1"

_CSS = f"""
body {{ font: 16px/1.5 system-ui, sans-serif; color: {INK} }}
body {{ max-width: 68rem; margin: 2rem auto; padding: 0 1rem }}
h1 {{ font-size: 1.7rem }} h2 {{ font-size: 1.25rem; margin-top: 2.5rem }} p {{ max-width: 48rem }}
figure {{ margin: 1.5rem 0 }} img {{ width: 100% }} figcaption, footer {{ color: #56616e; font-size: .9rem }}
footer {{ margin-top: 3rem }}
.table {{ overflow-x: auto; margin: 1rem 0 }} table {{ border-collapse: collapse }}
th, td {{ padding: .25rem .8rem; text-align: left; vertical-align: top; border-bottom: 1px solid #dde2e8 }}
.number {{ text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap }}
"""
_PLOT_STYLE: Any = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.xmargin": 0,
    "font.size": 9,
    "grid.color": "#e8ebef",
    "axes.axisbelow": True,
    "legend.edgecolor": "none",
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "text.parse_math": False,  # a dollar sign in a user's text is a dollar sign
}


def require_matplotlib() -> None:
    if importlib.util.find_spec("matplotlib") is None:
        raise UserError(
            "a report needs matplotlib, of the `hil` extra. "
            'In the project\'s folder, run: pip install ".[hil]"'
        )


def is_numeric(column: Iterable[str]) -> bool:
    """Whether a column of a table should be set flush right."""
    return all(not cell or cell[0] in "0123456789+-−–" for cell in column)


class Report:
    """All text is taken as text, never as HTML."""

    def __init__(self, title: str) -> None:
        require_matplotlib()
        self._title = html.escape(title)
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{html.escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{html.escape(text)}</p>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        cells = [[str(cell) for cell in row] for row in rows]
        styles = [' class="number"' * is_numeric(row[i] for row in cells) for i in range(len(header))]

        def line(tag: str, row: Sequence[str]) -> str:
            pairs = zip(styles, map(html.escape, row), strict=True)
            return "<tr>" + "".join(f"<{tag}{style}>{cell}</{tag}>" for style, cell in pairs) + "</tr>\n"

        body = "".join(line("td", row) for row in cells)
        self._parts.append(f'<div class="table"><table>\n{line("th", header)}{body}</table></div>')

    @contextlib.contextmanager
    def figure(
        self, caption: str, rows: int = 1, columns: int = 1, row_height_in: float = 2.0, **subplots: Any
    ) -> Iterator[Any]:
        """Yields matplotlib's axes to draw on, always indexed as [row, column]. They share x by column."""
        import matplotlib
        from matplotlib.figure import Figure

        with matplotlib.rc_context(_PLOT_STYLE):
            figure = Figure(figsize=(11, 0.5 + rows * row_height_in), layout="constrained")
            subplots.setdefault("sharex", "col")
            yield figure.subplots(rows, columns, squeeze=False, **subplots)
            figure.savefig(image := io.BytesIO(), format="png", dpi=140, metadata={"Software": None})
        source, caption = base64.b64encode(image.getvalue()).decode(), html.escape(caption)
        self._parts.append(
            f'<figure><img alt="{caption}" src="data:image/png;base64,{source}">'
            f"<figcaption>{caption}</figcaption></figure>"
        )

    def write(self, path: Path) -> None:
        head = (
            '<!doctype html>\n<html lang="en"><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{self._title}</title><style>{_CSS}</style>\n<h1>{self._title}</h1>"
        )
        with replacing(path) as file:
            file.write("\n".join([head, *self._parts, f"<footer>digesterd {__version__}</footer></html>\n"]))
