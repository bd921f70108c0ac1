"""Independent runs, spread over the processor's cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import TypeVar

from hil.progress import progress

Item = TypeVar("Item")
Result = TypeVar("Result")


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
