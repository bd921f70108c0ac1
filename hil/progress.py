"""Progress bars."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from tqdm import tqdm

from hil.scenario import Scenario
from hil.site import Site


def progress(label: str, total: float, unit: str = "run", **options: Any) -> tqdm:
    """A bar on a terminal, and nothing in a pipe or a log."""
    return tqdm(desc=label, total=total, unit=unit, disable=None, leave=False, dynamic_ncols=True, **options)


@contextlib.contextmanager
def following(scenario: Scenario, label: str) -> Iterator[Callable[[Site], None]]:
    """A bar for one run. Yields its `on_progress`."""
    layout = "{desc}: |{bar}| day {n:.1f} of {total:g}{postfix}"
    with progress(label, scenario.days, bar_format=layout) as bar:

        def show(site: Site) -> None:
            truth = site.digester.truth
            bar.postfix = f"methane {truth.methane_nm3_d:.0f} Nm³/d, pH {truth.ph:.2f}"
            bar.update(min(site.day, scenario.days) - bar.n)

        yield show
