"""A farm plant's parts of `status` and `estimate`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from edge.config import Config
from edge.decision import Dose, Imbalance, Orders, Outlook, Record
from edge.signals import DAY_S
from edge.telemetry import messages
from edge.telemetry.encoding import moment, rounded

DOSE_SLOT_S = 860.0  # a little under the default control step; a stream's doses within it are told as one


def describe(status: messages.Status, config: Config, orders: Orders | None) -> None:
    """Adds what this plant has of streams, holder and engine, and what has been announced for them."""
    if config.feeds:
        status.streams = [
            messages.Stream(
                name=name,
                controlled=feed.controlled,
                unit="t" if feed.weighed else "m3",
                hours=list(feed.hours),
            )
            for name, feed in config.feeds.items()
        ]
    if config.holder:
        status.holder = messages.Holder.model_validate(config.holder, from_attributes=True)
    if config.engine:
        status.engine = messages.Engine.model_validate(config.engine, from_attributes=True)
        if config.engine.timetable:  # no target has any effect
            status.target_nm3_d, status.schedule = None, []
    if not (orders and config.controlled):
        return
    if config.engine and config.holder:
        status.timetable = [
            messages.TimetableEntry.model_validate(_times(start, until) | {"kw": kw})
            for start, until, kw in orders.timetable[: messages.TOLD_CHANGES]
        ]
    to_m3 = config.unit.volume_m3 / DAY_S
    status.deliveries = [
        messages.Delivery.model_validate(
            _times(start, until) | {"stream": stream, "amount_m3": rounded(per_d * (until - start) * to_m3)}
        )
        for stream, (start, until, per_d) in orders.deliveries[: messages.TOLD_DELIVERIES]
    ]


def estimate_fields(record: Record, streams_per_d: Mapping[str, float]) -> dict[str, Any]:
    return {
        "outlook": record.outlook and _outlook(record.outlook, record.time),
        "streams_per_d": {name: rounded(each) for name, each in streams_per_d.items()},
    }


def _outlook(found: Outlook, time: float) -> dict[str, Any] | None:
    """None if a number of it is not finite."""
    levels = found.holder_percent, found.holder_low_percent, found.holder_high_percent
    paths = found.ahead_s, *levels, found.engine_kw
    imbalances = (number or 0.0 for each in (found.short, found.surplus) for number in each or ())
    numbers = [found.cost_per_d, *imbalances, *(dose.amount_m3 for dose in found.doses)]
    if not all(math.isfinite(number) for path in (*paths, numbers) for number in path):
        return None
    return {
        name: [round(number, 0 if name == "ahead_s" else 1) for number in path]
        for name, path in zip(Outlook._fields, paths, strict=False)
    } | {
        "doses": _doses(found.doses, time),
        "cost_per_d": rounded(found.cost_per_d, "%.4g"),
        "short": _imbalance(found.short),
        "surplus": _imbalance(found.surplus),
    }


def _times(start: float, until: float) -> dict[str, Any]:
    return {"from": moment(start), "until": moment(until)}


def _doses(doses: Iterable[Dose], time: float) -> dict[str, Any]:
    slots: dict[str, dict[int, float]] = {}
    for stream, at, amount_m3 in doses:
        amounts, ahead_s = slots.setdefault(stream, {}), round(at - time)
        if (last := next(reversed(amounts), None)) is not None and ahead_s - last < DOSE_SLOT_S:
            ahead_s = last
        amounts[ahead_s] = amounts.get(ahead_s, 0.0) + amount_m3
    return {
        stream: {"ahead_s": list(amounts), "amount_m3": [rounded(each, "%.4g") for each in amounts.values()]}
        for stream, amounts in slots.items()
    }


def _imbalance(found: Imbalance | None) -> dict[str, Any] | None:
    if found is None:
        return None
    methane_nm3, energy_kwh = (rounded(each, "%.4g") for each in found[1:])
    return {"at": moment(found.at), "methane_nm3": methane_nm3, "energy_kwh": energy_kwh}
