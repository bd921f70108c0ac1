"""What is wrong with a unit now, sorted by cause, so that one cause gives one message."""

from collections import defaultdict
from collections.abc import Container
from typing import NamedTuple

from edge.monitor.attention import Verdict
from edge.monitor.feeding import LINK_ALARMS, feeder
from edge.monitor.unit import Unit

# Any other alarm is a cause of its own, named by its code.
UPSET, DEVICES, SILENCE, BROKER = "an upset", "the devices", "a silence", "the broker"
_UPSET_ALARMS = (
    "vfa_high",
    "lab_vfa_high",
    "ph_low",
    "ph_sagging",
    "methane_share_low",
    "methane_yield_low",
    "activity_low",
)

_STOPPED = (
    "Its service was stopped, so the PLC is feeding alone and nothing watches the digester. "
    "If that was not planned, start digesterd on the box."
)
_LOST = (
    "The box has fallen silent. It may still be controlling the feed; if it is down, the PLC is feeding "
    "alone. Check the box's power and network, and the feed on site."
)
_FEEDING = {
    "plc": "The PLC is feeding alone: check the link to it, and the feed on site.",
    "unknown": "Nobody knows who is feeding: check the link to the PLC, and the feed on site.",
    "digesterd": "digesterd still sets the feed: check the device's power and cable.",
}


class Sign(NamedTuple):
    id: str  # the same for as long as it lasts, also across restarts
    text: str  # what happened, and what to do
    acknowledged: bool = False
    shelved: bool = False


def silence(unit: Unit, verdict: Verdict) -> list[Sign]:
    if not verdict.silent:
        return []
    return [Sign(SILENCE, _STOPPED if unit.stopped else _LOST)]


def broker_loss(problem: str) -> list[Sign]:
    text = f"{problem} The boxes go on controlling, but no alarm can reach you until this is mended."
    return [Sign(BROKER, text)]


def alarms(unit: Unit, warnings: Container[str], open_causes: Container[str]) -> dict[str, list[Sign]]:
    """The critical ones, and those of the given `warnings`."""
    # One that is hidden behind another has not ended, and calls for nobody.
    hidden = [alarm for alarm in unit.alarms.hidden if alarm.code in open_causes] if unit.alarms else []
    urgent = [
        each for each in unit.active_alarms + hidden if each.severity == "critical" or each.code in warnings
    ]
    link_down = any(alarm.code in LINK_ALARMS for alarm in urgent)
    found = defaultdict(list)
    for alarm in urgent:
        cause = UPSET if alarm.code in _UPSET_ALARMS else DEVICES if alarm.code in LINK_ALARMS else alarm.code
        # A sensor behind a dead device raises its own alarm later, and clears it later.
        if cause.endswith("_sensor") and cause not in open_causes and (link_down or DEVICES in open_causes):
            if link_down:
                continue
            cause = DEVICES
        sign = f"{alarm.code} {alarm.since.timestamp():.0f}"
        shelved = alarm.state == "shelved" or alarm.hidden_by is not None
        found[cause].append(Sign(sign, alarm.message, alarm.state == "acknowledged", shelved))
    if link_down:
        # The alarm names the fault. This adds what it means for the plant.
        last = found[DEVICES][-1]
        found[DEVICES][-1] = last._replace(text=f"{last.text} {_FEEDING[feeder(unit, heard=True).who]}")
    return found
