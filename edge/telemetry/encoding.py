"""From the core's types to payloads: rounded, thinned, and without a NaN."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from edge.decision import Alarm, Band, Plan, Record, ReportCard
from edge.signals import LabResult, Quality, Readings, Target
from edge.telemetry import messages

PLAN_POINTS = 11


def moment(time: float) -> datetime:
    return datetime.fromtimestamp(round(time, 3), UTC)


def dump(payload: messages.Payload) -> bytes:
    return payload.model_dump_json(by_alias=True).encode()


def estimate(record: Record, seq: int, time_doubtful: bool, farm: Mapping[str, Any] | None = None) -> bytes:
    fields = {
        "seq": seq,
        "time": moment(record.time),
        "time_doubtful": time_doubtful,
        "mode": record.mode,
        "target_nm3_d": rounded(record.target_nm3_d),
        "safe_target_nm3_d": rounded(record.safe_target_nm3_d),
        "limit": record.limit,
        "dilution_per_d": rounded(record.dilution_per_d),
        "vfa_limit_mmol_l": rounded(record.vfa_limit_mmol_l),
        "reason": record.reason,
        "step_ms": round(record.step_ms, 3),
        "measured": {name: rounded(value) for name, value in record.measured.items() if math.isfinite(value)},
        "estimates": _bands(record.estimates),
        "outcomes": record.outcomes,
        "labs": [_lab(*each) for each in record.labs],
        "plan": _plan(record.plan) if record.plan else None,
        "companions": {name: _bands(bands) for name, bands in record.companions.items()},
        "fed_per_d": rounded(record.fed_per_d),
        "ceiling": _ceiling(record),
        "statuses": [each._asdict() for each in record.statuses],
        "report_card": _report_card(record.report_card) if record.report_card else None,
        "lab_due_at": None if rounded(record.lab_due_at) is None else moment(record.lab_due_at or 0.0),
        **(farm or {}),
    }
    return dump(messages.Estimate.model_validate(fields))


def readings(poll: Readings, quality: Mapping[str, Quality], time_doubtful: bool) -> bytes:
    """A value that was screened out is shown too, beside its quality: it helps to find the fault."""
    shown = {name: reading.quality for name, reading in poll.values.items()} | dict(quality)
    values = {name: rounded(reading.value) for name, reading in poll.values.items()}
    sensors = {name: messages.Reading(value=values.get(name), quality=each) for name, each in shown.items()}
    return dump(messages.Readings(time=moment(poll.time), time_doubtful=time_doubtful, readings=sensors))


def alarms(known: Iterable[Alarm | messages.Alarm], time: float, event_seq: int | None = None) -> bytes:
    """An alarm straight from the core counts as raised."""
    lists: dict[str, list[messages.Alarm]] = {"alarms": [], "hidden": [], "cleared": []}
    for each in sorted(known, key=lambda each: (each.severity != "critical", each.code)):
        if isinstance(each, Alarm):
            each = messages.Alarm.model_validate(each._asdict() | {"since": moment(each.since)})
        lists["cleared" if each.cleared_at else "hidden" if each.hidden_by else "alarms"].append(each)
    return dump(messages.Alarms.model_validate({"time": moment(time), "event_seq": event_seq, **lists}))


def resent(request: messages.ResendCommand, payloads: Sequence[bytes], through_seq: int) -> bytes:
    """The records go in byte for byte as they were published."""
    head = messages.Resent(id=request.id, of=request.of, from_seq=request.from_seq, through_seq=through_seq)
    field = f"{request.of}s"
    start = head.model_dump_json(exclude={field}).encode().removesuffix(b"}")
    return b'%s,"%s":[%s]}' % (start, field.encode(), b",".join(payloads))


def schedule(targets: Sequence[Target]) -> list[messages.ScheduleEntry]:
    return [
        messages.ScheduleEntry(at=moment(at), methane_nm3_d="max" if value is None else min(value, 1e9))
        for at, value in targets[: messages.MAX_SCHEDULE_ENTRIES]
    ]


def rounded(value: float | None, form: str = "%.6g") -> float | None:
    return float(form % value) if value is not None and math.isfinite(value) else None


def _bands(bands: Mapping[str, Band]) -> dict[str, Any]:
    return {
        name: {"value": rounded(value), "low": rounded(low), "high": rounded(high)}
        for name, (value, low, high) in bands.items()
        if math.isfinite(value)
    }


def _lab(result: LabResult, outcome: str) -> messages.Lab:
    return messages.Lab(
        drawn_at=moment(result.drawn_at),
        vfa_mmol_l=rounded(result.vfa_mmol_l),
        alkalinity_mmol_l=rounded(result.alkalinity_mmol_l),
        cod_g_l=rounded(result.cod_g_l),
        fos_tac=rounded(result.fos_tac),
        volatile_solids_percent=rounded(result.volatile_solids_percent),
        outcome=outcome,
    )


def _ceiling(record: Record) -> messages.Ceiling | None:
    if record.ceiling is None or (dilution_per_d := rounded(record.ceiling.dilution_per_d)) is None:
        return None
    return messages.Ceiling(dilution_per_d=dilution_per_d, cause=record.ceiling.cause)


def _report_card(card: ReportCard) -> dict[str, Any]:
    return {name: rounded(each) if isinstance(each, float) else each for name, each in card._asdict().items()}


def _plan(plan: Plan) -> dict[str, Any] | None:
    """At most PLAN_POINTS, with both ends."""
    last = min(map(len, plan)) - 1
    if last < 0:
        return None
    chosen = sorted({round(point * last / (PLAN_POINTS - 1)) for point in range(PLAN_POINTS)})
    paths = {
        name: [rounded(path[index], "%.0f" if name == "ahead_s" else "%.4g") for index in chosen]
        for name, path in zip(plan._fields, plan, strict=True)
    }
    return None if any(None in path for path in paths.values()) else paths
