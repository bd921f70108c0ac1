"""Messages as a unit would send them, written out as plain JSON."""

import json
from datetime import UTC, datetime

MONDAY = datetime(2026, 1, 5, tzinfo=UTC).timestamp()
HOUR, DAY = 3600, 86400


def iso(time):
    return datetime.fromtimestamp(time, UTC).isoformat()


def band(value, share=0.05):
    return {"value": value, "low": value * (1 - share), "high": value * (1 + share)}


def status(time=MONDAY, **changes):
    limits = {"vfa_mmol_l": 15, "dilution_min_per_d": 0.02, "dilution_max_per_d": 0.8}
    fields = {"state": "online", "time": iso(time), "mode": "auto", "commands": True, "clock": "system"}
    return fields | {"poll_s": 10, "step_s": 864, "volume_m3": 100, "limits": limits} | changes


def will():
    return {"v": 1, "state": "offline", "reason": "connection lost"}


def estimate(seq=1, time=MONDAY, vfa=3.0, bands=None, **changes):
    return {
        "v": 1,
        "seq": seq,
        "time": iso(time),
        "mode": "auto",
        "target_nm3_d": 200,
        "dilution_per_d": 0.3,
        "vfa_limit_mmol_l": 15,
        "reason": "Making 162 Nm³/d.",
        "step_ms": 0.8,
        "measured": {"ph": 7.1, "feed_m3_d": 30},
        "estimates": {"methane_nm3_d": band(162), "vfa_mmol_l": band(vfa), **(bands or {})},
    } | changes


def readings(time=MONDAY, quality="good"):
    return {"time": iso(time), "readings": {"ph": {"value": 7.1, "quality": quality}}}


def alarms(*severities, time=MONDAY, message="Check the pump."):
    active = [
        {"code": f"code{i}", "severity": severity, "message": message, "since": iso(time)}
        for i, severity in enumerate(severities)
    ]
    return {"time": iso(time), "alarms": active}


def encode(payload):
    return payload if isinstance(payload, bytes) else json.dumps(payload).encode()


def hear(fleet, unit, now=MONDAY, retained=False, **payloads):
    for kind, payload in payloads.items():
        fleet.receive(unit, kind, encode(payload), retained, now)
