"""The feeding plan for the day after a history's end, as a person would follow it."""

import itertools
from collections import defaultdict
from datetime import datetime

from edge.config import Config
from edge.config.farm_figures import in_own_unit
from edge.config.quantities import figure
from edge.decision import Outlook, Record
from edge.history.series import History
from edge.history.settings import rounded

Row = list[str]
LONGEST_DOSE_S = 4 * 3600.0


def amounts_m3(outlook: Outlook, streams: list[str]) -> list[float]:
    """What the doses of the next 24 hours add up to."""
    return [sum(dose.amount_m3 for dose in outlook.doses if dose.stream == name) for name in streams]


def title(record: Record, history: History, config: Config) -> str:
    start = history.moment(record.time)
    if history.calendar:
        local = datetime.fromtimestamp(record.time, config.zone)
        start = f"{local:%a %Y-%m-%d %H:%M} ({config.timezone or 'UTC'})"
    return f"Feeding plan for the 24 hours from {start}"


def rows(outlook: Outlook, config: Config) -> list[Row]:
    """The headings, the doses of each hour that has any, and their sums. Hours that are alike share a row."""
    streams = config.controlled
    by_hour = defaultdict[datetime, dict[str, float]](lambda: dict.fromkeys(streams, 0.0))
    for dose in outlook.doses:
        # Steps seldom fall on the hour, and a person needs no minutes.
        local = datetime.fromtimestamp(dose.at, config.zone)
        by_hour[local.replace(minute=0, second=0, microsecond=0)][dose.stream] += dose.amount_m3

    def cells(amounts: list[float], digits: int) -> Row:
        own = (
            in_own_unit(config, config.feeds[name], m3)[0] for name, m3 in zip(streams, amounts, strict=True)
        )
        return [f"{rounded(each, digits):g}" if each else "-" for each in own]

    found = [["time", *(f"{name}, {in_own_unit(config, config.feeds[name], 0)[1]}" for name in streams)]]
    hours = enumerate((hour, cells([*each.values()], 2)) for hour, each in by_hour.items())
    for (_, amounts), run in itertools.groupby(
        hours, lambda at: (at[1][0].timestamp() - 3600 * at[0], at[1][1])
    ):
        first, *later = (hour for _, (hour, _) in run)
        found.append([f"{first:%a %H:%M}" + (f" to {later[-1]:%H:%M}, each hour" if later else ""), *amounts])
    if config.step_s > LONGEST_DOSE_S:  # a sparse history tells how much, but not when
        del found[1:]
    return [*found, ["in all", *cells(amounts_m3(outlook, streams), 3)]]


def remarks(record: Record, config: Config) -> list[str]:
    """What the plan is for, and what it takes for granted."""
    lines = [f"{record.reason.rstrip('.')}."]
    if measured := [name for name in config.feeds if name not in config.controlled]:
        lines.append(f"It takes {' and '.join(measured)} to go on as lately.")
    if record.outlook and record.outlook.cost_per_d:
        lines.append(f"These doses cost {figure(record.outlook.cost_per_d)}, at the streams' prices.")
    return lines


def lines(record: Record, history: History, config: Config) -> list[str]:
    if record.outlook is None:
        return [f"There is no feeding plan at the history's end. {record.reason}"] * bool(config.controlled)
    table = rows(record.outlook, config)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    body = [
        "  ".join([f"  {time:<{widths[0]}}", *map(str.rjust, cells, widths[1:])]) for time, *cells in table
    ]
    return ["", f"{title(record, history, config)}:", *body, " ".join(remarks(record, config)), ""]
