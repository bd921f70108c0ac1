"""Spread independent runs over the processor's cores."""

import os
import signal
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")


def progress(label: str, total: int, unit: str = "run", **options: Any) -> tqdm:
    """A bar on a terminal, and nothing in a pipe or a log."""
    return tqdm(desc=label, total=total, unit=unit, disable=None, leave=False, dynamic_ncols=True, **options)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], label: str = "", jobs: int | None = None
) -> list[Result]:
    """The results in the order of the items. `function` must be at module level, or a partial of one."""
    items = list(items)
    # Ctrl-C reaches the whole group; the workers leave it to this process.
    deaf = (signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(
        min(jobs or cores(), len(items) or 1), initializer=signal.signal, initargs=deaf
    )
    try:
        futures = [pool.submit(function, item) for item in items]
        with progress(label, len(items)) as bar:
            for future in as_completed(futures):
                future.result()
                bar.update()
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)
