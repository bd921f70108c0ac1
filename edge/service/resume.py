"""What the service saves beside the core's state, and how much of both it trusts after a restart."""

import contextlib
import json
import logging
from typing import Any, NamedTuple

from edge.core import Core, State, UnusableState
from edge.service.alarms import span
from edge.service.clock import Stamp
from edge.signals import DAY_S
from edge.store.polls import Start

PREFIX = "service."
CLOCK = "service.clock"
COMMANDS = "service.commands"

log = logging.getLogger(__name__)


class Saved(NamedTuple):
    core: dict[str, str]
    stamp: Stamp | None  # of the last cycle
    seen: dict[str, float]  # commands

    @classmethod
    def parse(cls, parts: dict[str, str]) -> "Saved":
        stamp, seen = None, {}
        with contextlib.suppress(KeyError, ValueError, TypeError):
            fields = _fields(parts[CLOCK])
            stamp = Stamp(float(fields["time"]), float(fields["steady_s"]), str(fields["origin"]))
        with contextlib.suppress(KeyError, ValueError, TypeError):
            seen = {name: float(expires) for name, expires in _fields(parts[COMMANDS])["seen"]}
        return cls({name: text for name, text in parts.items() if not name.startswith(PREFIX)}, stamp, seen)


def _fields(text: str) -> Any:
    if (fields := json.loads(text))["v"] != 1:
        raise ValueError("another version")
    return fields


def dump_stamp(stamp: Stamp) -> str:
    return json.dumps({"v": 1, **stamp._asdict()})


def dump_seen(seen: dict[str, float]) -> str:
    return json.dumps({"v": 1, "seen": list(seen.items())})


def distrust(gap_s: float | None, max_age_d: float, lockstep: bool) -> str | None:
    """Why estimates cannot be carried across this gap, if they cannot."""
    if gap_s is None:
        return "it does not say when it was saved"
    if gap_s > max_age_d * DAY_S:
        return f"it is too old: {span(gap_s)}, and storage.max_state_age_d is {max_age_d:g}"
    # A box without a clock wakes a little behind. A plant whose time has gone back is another run.
    if gap_s < (0 if lockstep else -max_age_d * DAY_S):
        return f"it was saved {span(gap_s)} ahead of the present clock"
    return None


def restore(core: Core, parts: dict[str, str], reason: str | None) -> tuple[State, Start, str | None]:
    """As much as can be used: the state, how it starts, and why not all of it if so."""
    if not parts:
        return core.start(), "fresh", None
    for estimates in (False,) if reason else (True, False):
        try:
            state, notes = core.restore(parts, estimates=estimates)
        except UnusableState as error:
            reason = reason or str(error)
            continue
        for note in notes:
            log.info("%s", note)
        return state, "resumed" if estimates else "settings", reason
    return core.start(), "fresh", reason
