"""Long work: progress bars, and independent runs spread over the processor's cores."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any, TypeVar

from tqdm import tqdm

from hil.scenario import Scenario
from hil.site import Site

Item = TypeVar("Item")
Result = TypeVar("Result")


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


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], label: str = "", jobs: int | None = None
) -> list[Result]:
    """The results in the order of the items. `function` must be at module level, or a partial of one."""
    items, others = list(items), set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(jobs or cores(), len(items) or 1), initializer=_serve_parent)
    try:
        futures = [pool.submit(function, item) for item in items]
        with progress(label, len(items)) as bar:
            for future in as_completed(futures):
                future.result()
                bar.update()
        return [future.result() for future in futures]
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        raise
    finally:
        pool.shutdown()


def _serve_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and ends with it."""

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
