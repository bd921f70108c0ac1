"""Independent runs, spread over the processor's cores."""

import gc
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

# A run's record grows at each step, and the collector of cycles would search it again and again.
OBJECTS_BETWEEN_COLLECTIONS = 100_000


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], label: str = "", jobs: int | None = None
) -> list[Result]:
    """The results in the order of the items. `function` must be at module level, or a partial of one."""
    items, others = list(items), set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(jobs or cores(), len(items) or 1), initializer=_serve_parent)
    try:
        futures = [pool.submit(_run, function, item) for item in items]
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


def _run(function: Callable[[Item], Result], item: Item) -> Result:
    gc.collect()  # what the run before has left
    return function(item)


def _serve_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and ends with it."""

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    gc.freeze()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
