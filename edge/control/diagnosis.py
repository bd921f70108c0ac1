"""What a step's results mean to an operator: the alarms that they call for, and one sentence."""

import math

from edge.control import buffer, pump
from edge.control.alarms import SENSOR_CODES
from edge.decision import Mode, Record

LIMITS = {
    "vfa": "acids are near the limit",
    "washout": "more feed would wash out the methanogens",
    "max_feed": "the feed is at its upper limit",
    "min_feed": "the feed is at its lower limit",
}
CAUSES = {
    "ph_low": "pH is too low",
    "methane_share_low": "the gas holds too little methane",
    "methane_yield_low": "the feed yields too little methane",
    "temperature": "the temperature is out of range",
}


def findings(
    record: Record, lost: list[str], pump_error: float, buffer_fall: float, cycle_retentions: float
) -> tuple[set[str], set[str]]:
    """The alarms whose threshold is passed, and those that are still too near it to clear."""

    def estimate(name: str, otherwise: float) -> float:
        return record.estimates[name].value if name in record.estimates else otherwise

    asked = record.target_nm3_d if record.limit and record.mode in (Mode.AUTO, Mode.ADVISORY) else None
    missed = abs(record.safe_target_nm3_d / asked - 1) if asked else 0.0
    # Each is (how far it has gone, where it trips, where it clears).
    levels = {
        "vfa_high": (estimate("vfa_mmol_l", 0) / record.vfa_limit_mmol_l, 1.0, 0.9),
        "activity_low": (1 - estimate("activity", 1), 0.35, 0.25),
        "buffer_falling": (buffer_fall, buffer.ALARMING, buffer.SUSPECT),
        "target_unreachable": (missed, 0.03, 0.01),
        "ph_drift": (abs(estimate("ph_bias", 0)), 0.15, 0.1),
        "gas_drift": (abs(math.log(estimate("methane_gain", 1))), 0.15, 0.1),
        "pump_mismatch": (pump_error, pump.TOLERANCE, pump.CLEARS_WITHIN),
        "pulses_far_apart": (cycle_retentions, 0.04, 0.035),
    }
    tripping = {code for code, (level, trips, _) in levels.items() if level > trips}
    tripping.update(SENSOR_CODES[name] for name in lost)
    if any(outcome in ("rejected", "forced") for _, outcome in record.labs):
        tripping.add("lab_mismatch")
    return tripping, {code for code, (level, _, clears) in levels.items() if level > clears}


def reason(record: Record, causes: list[str], testing: bool, volume_m3: float) -> str:
    mode, feed = record.mode, f"{_flow(record.dilution_per_d * volume_m3)} m³/d"
    if causes and mode in (Mode.PROTECT, Mode.ADVISORY):
        verb = "Feed cut" if mode is Mode.PROTECT else "Advising to cut the feed"
        return f"{verb} to {feed} to protect the digester: {' and '.join(CAUSES[code] for code in causes)}"
    if mode is Mode.MANUAL:
        return f"Feeding {feed}, as set by hand"
    if mode is Mode.FALLBACK:
        lacks = "there is no plan" if record.plan is None else "the gas reading cannot be trusted"
        return f"Feeding {feed} and no more, because {lacks}"
    if testing:
        return f"Easing the feed to {feed} for a few hours, to measure the acids from the response"
    aim = _flow(record.safe_target_nm3_d)
    if record.target_nm3_d is None:
        aim += " Nm³/d, as much as is safe"
    else:
        aim += f" of {_flow(record.target_nm3_d)} Nm³/d" if record.limit else " Nm³/d, as asked"
    why = f": {LIMITS[record.limit]}" if record.limit else ""
    if mode is Mode.ADVISORY:
        return f"Advising a feed of {feed} for methane at {aim}{why}"
    there = math.isclose(record.estimates["methane_nm3_d"].value, record.safe_target_nm3_d, rel_tol=0.05)
    return f"{'Holding methane at' if there else 'Bringing methane to'} {aim}{why}"


def _flow(per_d: float) -> str:
    return f"{per_d:.0f}" if per_d >= 100 else f"{per_d:.3g}"
