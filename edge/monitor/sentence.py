"""The operator's sentence: the controller's own reason, and what the history adds to it."""

from datetime import datetime, timedelta, tzinfo
from itertools import accumulate
from statistics import median
from typing import NamedTuple

from edge.monitor.history import History
from edge.monitor.unit import Step
from edge.signals import DAY_S

LOOK_BACK_S = 30 * DAY_S
SMALLEST_CHANGE = 0.15
# The earlier level must have lasted this long, or a filter that settles after its start would pass for news.
BASELINE_S = 2 * DAY_S
_WORDS = {
    "feed_strength": ("the feed has been", "weaker", "stronger"),
    "activity": ("the methanogens have been", "less active", "more active"),
}


class Change(NamedTuple):
    since: float
    before: float
    after: float


def find_change(times: list[float], values: list[float]) -> Change | None:
    """The one step that explains the series best, if the series has moved by enough and stays there."""
    count = len(values)
    splits = [i for i in range(1, count) if times[i] - times[0] >= BASELINE_S]
    if not splits:
        return None
    sums = [0.0, *accumulate(values)]

    def explained(i: int) -> float:
        return abs(sums[i] / i - (sums[-1] - sums[i]) / (count - i)) * (i * (count - i)) ** 0.5

    split = max(splits, key=explained)
    before, after = median(values[:split]), median(values[max(split, count - 3) :])
    if not (before > 0 and SMALLEST_CHANGE <= abs(after / before - 1) < 100):
        return None
    # An estimate lags, so the change began where the series left its old level, not where it was half way.
    start = count - 1
    while start > 0 and (values[start - 1] - before) / (after - before) > 0.25:
        start -= 1
    return Change(times[start], before, after) if times[start] - times[0] >= BASELINE_S else None


def since(time: float, now: float, zone: tzinfo) -> str:
    then, today = datetime.fromtimestamp(time, zone), datetime.fromtimestamp(now, zone).date()
    ago = today - then.date()
    if ago <= timedelta(0):
        return f"{then:%H:%M}"
    if ago == timedelta(days=1):
        return "yesterday"
    return f"{then:%A}" if ago < timedelta(days=7) else f"{then.day} {then:%B}"


def sentence(history: History, unit_id: str, step: Step, now: float, zone: tzinfo) -> str:
    """`now` is by the unit's clock, and `zone` is the reader's."""
    names = [f"{name}{end}" for name in _WORDS for end in ("", "_low", "_high")]
    series = history.series(unit_id, step.time - LOOK_BACK_S, step.time, 720, names)
    text = step.reason.rstrip(". ") or _plain(step)
    clauses = []
    for name, (subject, less, more) in _WORDS.items():
        if name == "feed_strength" and step.rationed:
            continue  # it moves with the mix, by design
        known = [i for i, value in enumerate(series[name]) if value is not None]
        change = find_change([series["time"][i] for i in known], [series[name][i] for i in known])
        if change is None or known[-1] != len(series[name]) - 1:
            continue
        low, high = series[f"{name}_low"][-1], series[f"{name}_high"][-1]
        if low is not None and high is not None and low <= change.before <= high:
            continue  # the filter itself is not sure
        percent = 5 * round(20 * (change.after / change.before - 1))
        change_text = f"{abs(percent)} % {less if percent < 0 else more}"
        clauses.append(f"{subject} {change_text} since {since(change.since, now, zone)}")
    if clauses and ":" not in text:
        return f"{text}; {', and '.join(clauses)}."
    return ", and ".join([text, *clauses]) + "."


def _plain(step: Step) -> str:
    """For a publisher that gives no reason."""
    making = "" if step.methane_nm3_d is None else f", making {step.methane_nm3_d:.0f} Nm³/d of methane"
    target = "" if step.target_nm3_d is None else f" for a target of {step.target_nm3_d:.0f}"
    return f"In {step.mode} mode{making}{target}"
