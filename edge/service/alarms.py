"""The alarms of the box itself: devices, storage and clock. Those of the process are the core's."""

from typing import Literal

from edge.decision import Alarm
from edge.signals import DAY_S

NOTICE_S = DAY_S  # something that has mended itself stays in view this long


class BoxAlarms:
    def __init__(self) -> None:
        self._age_s = 0.0  # by the unit's steady time
        self._notices: dict[str, tuple[str, float]] = {}
        self._since: dict[str, float] = {}

    def advance(self, elapsed_s: float) -> None:
        self._age_s += elapsed_s
        self._notices = {code: notice for code, notice in self._notices.items() if notice[1] > self._age_s}

    def notice(self, code: str, message: str, lasts_s: float = NOTICE_S) -> None:
        """A warning about an event, which ends by itself."""
        self._notices[code] = message, self._age_s + lasts_s

    def __contains__(self, code: str) -> bool:
        return code in self._notices

    def active(self, now: float, warnings: dict[str, str], critical: dict[str, str]) -> list[Alarm]:
        """The notices, together with the conditions that hold now."""
        messages = {code: message for code, (message, _) in self._notices.items()} | warnings | critical
        self._since = {code: self._since.get(code, now) for code in messages}

        def severity(code: str) -> Literal["warning", "critical"]:
            return "critical" if code in critical else "warning"

        return [Alarm(code, severity(code), message, self._since[code]) for code, message in messages.items()]


def span(seconds: float) -> str:
    for name, size_s in (("days", DAY_S), ("hours", 3600), ("minutes", 60)):
        if abs(seconds) >= 2 * size_s:
            return f"{abs(seconds) / size_s:.0f} {name}"
    return f"{abs(seconds):.0f} s"
