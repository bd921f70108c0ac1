"""One stopwatch and one scale for both sides."""

import re
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any


def timed(work: Callable[[Any], Any], items: Iterable[Any]) -> tuple[list[Any], list[float]]:
    """Each item's result, and its processor time in ms, which other programs hardly disturb."""
    results, times = [], []
    for item in items:
        began = time.process_time()
        result = work(item)
        times.append(1000 * (time.process_time() - began))
        results.append(result)
    return results, times


def peak_mb(pid: int | str) -> float:
    """The highest resident size so far."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6
