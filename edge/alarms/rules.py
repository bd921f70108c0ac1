"""The process alarms: when each is raised and cleared, and what it tells the operator."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from edge import signals
from edge.decision import Alarm, Severity
from edge.latch import Latch

HOUR_S = 3600.0
KNOWN_AFTER, FORGOTTEN_AFTER = 4.0, 1.0  # in retention times, of an inhibition


class Rule(NamedTuple):
    severity: Severity
    message: str
    on_after_s: float = 0.0
    off_after_s: float = 0.0


def _sensor(name: str, check: str, severity: Severity = "warning") -> Rule:
    return Rule(severity, f"The {name} gives no usable reading. Check {check}.", HOUR_S / 2, HOUR_S / 2)


SENSOR_CODES = {
    signals.GAS: "gas_sensor",
    signals.SHARE: "methane_sensor",
    signals.PH: "ph_sensor",
    signals.TEMPERATURE: "temperature_sensor",
    signals.FEED: "feed_sensor",
    signals.VFA: "vfa_sensor",
    signals.FEED_COD: "feed_cod_sensor",
    signals.COD: "cod_sensor",
    signals.HOLDER: "holder_sensor",
    **dict.fromkeys((signals.POWER, signals.ENGINE_GAS), "engine_sensor"),
    **dict.fromkeys((signals.FLARE, signals.FLARE_GAS), "flare_sensor"),
}

RULES = {
    "ph_low": Rule(
        "critical", "pH is too low. Take a VFA sample, check the probe, and consider adding alkali."
    ),
    "methane_share_low": Rule(
        "critical",
        "The gas holds too little methane. Take a VFA sample; check for air leaks and the analyser.",
    ),
    "methane_yield_low": Rule(
        "critical", "The feed yields far less methane than lately. Check the feed, for gas leaks, and VFA."
    ),
    "temperature": Rule("critical", "The temperature is out of range. Check the heating and the probe."),
    "vfa_high": Rule(
        "critical",
        "Estimated VFA is over its limit. Take a VFA sample and check the feed.",
        HOUR_S,
        2 * HOUR_S,
    ),
    "lab_vfa_high": Rule(
        "critical",
        "The measured acids are over their limit, so the feed is held down. Check the feed, and sample "
        "again in a day or two. If the result is wrong, correct or withdraw it.",
    ),
    "ph_sagging": Rule(
        "critical",
        "pH has sunk well under its usual level, as when acids build up, so the feed is held down. Send a "
        "lab result for VFA, and calibrate the probe.",
    ),
    "pump_stuck": Rule(
        "critical",
        "By its meter, or by a pH that keeps falling, the pump delivers far more than the setpoint. "
        "So digesterd cannot cut the feed. Stop the pump now. Then check its drive, and "
        "that the PLC is in remote.",
        0,
        HOUR_S / 2,
    ),
    "feed_held": Rule(
        "critical",
        "Feeding by hand has led to a second protective cut, so the feed is held low. Take a VFA sample, "
        "then set a lower feed or choose auto.",
    ),
    "feed_reduced": Rule(
        "warning",
        "The feed that was set by hand led to a protective cut, so less is fed. Find the cause, then set the "
        "feed again or choose auto.",
    ),
    "mode_unknown": Rule(
        "critical",
        "The stored mode could not be read, so nothing is written and the PLC feeds on its own. Choose one "
        "in the monitor, or on the box with `digesterd mode`.",
    ),
    "activity_low": Rule(
        "warning",
        "The methanogens seem inhibited. Check the feed for toxins, ammonia or salt, and take a VFA sample.",
        2 * HOUR_S,
        6 * HOUR_S,
    ),
    "buffer_falling": Rule(
        "warning",
        "Alkalinity seems to be falling, or acids are building up unseen. Send a lab result for VFA.",
        6 * HOUR_S,
        HOUR_S,
    ),
    "target_unreachable": Rule(
        "warning",
        "The target cannot be met safely. Lower it, or send a lab VFA result to narrow the safety margin.",
        24 * HOUR_S,
        6 * HOUR_S,
    ),
    "ph_drift": Rule(
        "warning",
        "pH disagrees with the gas readings. Clean and calibrate the probe.",
        6 * HOUR_S,
        6 * HOUR_S,
    ),
    "gas_drift": Rule(
        "warning",
        "The gas readings seem off. Check the meter and the analyser, and for leaks.",
        6 * HOUR_S,
        6 * HOUR_S,
    ),
    "lab_mismatch": Rule(
        "warning",
        "A lab result is far from the estimate. Check its value and unit, and sample again.",
        0,
        24 * HOUR_S,
    ),
    "pump_mismatch": Rule(
        "warning",
        "The feed does not follow the setpoint. Check the pump, its meter, and that the PLC is in remote.",
        HOUR_S,
        HOUR_S,
    ),
    "feeder_blocked": Rule(
        "warning",
        "A feeder delivers nothing, so the other streams stand in as far as they may. Check it for a "
        "blockage or an empty hopper, and check its meter.",
        0,
        HOUR_S / 2,
    ),
    "gas_short": Rule(
        "warning",
        "The gas will not last for what is asked in the next two days. Lower the timetable or the target, "
        "or widen the streams' bounds.",
        3 * HOUR_S,
        3 * HOUR_S,
    ),
    "solver_failed": Rule(
        "warning",
        "The controller found no plan. Run `digesterd check`, and calibrate the model.",
        HOUR_S,
        HOUR_S,
    ),
    "estimator_reset": Rule(
        "warning",
        "The estimator failed and began afresh. Check the sensors' units and the model.",
        0,
        6 * HOUR_S,
    ),
    "companion_failed": Rule(
        "warning", "A companion observer failed; control goes on. Check its settings.", 0, 6 * HOUR_S
    ),
    "gas_sensor": _sensor("gas meter", "the meter, its wiring, and for a leak or a shut valve", "critical"),
    "methane_sensor": _sensor("gas analyser", "its sample line and wiring"),
    "ph_sensor": _sensor("pH probe", "the probe and its wiring"),
    "temperature_sensor": _sensor("temperature probe", "the probe and its wiring"),
    "feed_sensor": _sensor("feed meter", "the meter and its wiring, and that the pump is not running on"),
    "vfa_sensor": _sensor("VFA probe", "its sample line and reagents"),
    "feed_cod_sensor": _sensor("feed's COD probe", "the probe and its wiring"),
    "cod_sensor": _sensor("COD probe", "the probe and its wiring"),
    "holder_sensor": _sensor("holder's level sensor", "its rope or beam, and its wiring", "critical"),
    "engine_sensor": _sensor("engine's meter", "the link to the engine's controller"),
    "flare_sensor": _sensor("flare's signal", "its wiring"),
}


@dataclass(slots=True)
class Alarms:
    latches: dict[str, Latch] = field(default_factory=dict)  # only those that are on, or about to be
    since: dict[str, float] = field(default_factory=dict)
    answered_at: float | None = None  # the drawing of a lab result over the limit that no longer alarms
    known_inhibition: float = 0.0  # the logarithm of a fall in activity that people have long been told of

    def get_used_to(self, inhibition: float, retentions: float) -> None:
        """Only while the alarm stands, so that its first raising is never delayed."""
        gap = max(inhibition, 0.0) - self.known_inhibition
        if gap < 0 or "activity_low" in self.since:
            memory = FORGOTTEN_AFTER if gap < 0 else KNOWN_AFTER
            self.known_inhibition -= math.expm1(-retentions / memory) * gap

    def update(self, time: float, span_s: float, tripping: set[str], lingering: set[str]) -> None:
        """An alarm clears once it is neither tripping nor lingering, which gives hysteresis in value."""
        for code in sorted(tripping | self.latches.keys()):
            rule, latch = RULES[code], self.latches.setdefault(code, Latch())
            trips = code in tripping
            if latch.update(
                trips, not trips and code not in lingering, span_s, rule.on_after_s, rule.off_after_s
            ):
                self.since.setdefault(code, time)
            elif not trips:
                del self.latches[code]
                self.since.pop(code, None)

    def switch(self, time: float, holding: dict[str, bool]) -> bool:
        """For the alarms that come and go without delay. Returns whether any did."""
        changed = [code for code, holds in holding.items() if holds != (code in self.since)]
        for code in changed:
            if self.since.pop(code, None) is None:
                self.since[code] = time
        return bool(changed)

    def active(self) -> tuple[Alarm, ...]:
        """Critical ones first."""
        alarms = (Alarm(code, *RULES[code][:2], since) for code, since in self.since.items())
        return tuple(sorted(alarms, key=lambda alarm: (alarm.severity, alarm.since, alarm.code)))
