"""What the page reads: JSON, and the CSV files."""

import json
import math
import time
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from aiohttp import web
from pydantic_core import to_json

from edge.monitor.access import Password
from edge.monitor.broker_link import Link
from edge.monitor.commands import Commands
from edge.monitor.events import LAB_OUTCOMES, SENSOR_NAMES
from edge.monitor.export import as_csv
from edge.monitor.fleet import Fleet
from edge.monitor.notify.notifier import Notifier
from edge.monitor.notify.troubles import MONITOR
from edge.monitor.parsing import parse
from edge.monitor.sentence import sentence
from edge.monitor.unit import Unit
from edge.signals import DAY_S

CHART_POINTS = 500
EARLIEST, LATEST = -2e9, 3e10  # Unix times


def reply(content: Any, status: int = 200) -> web.Response:
    body = to_json(content, inf_nan_mode="null")
    response = web.Response(body=body, status=status, content_type="application/json")
    response.headers["Cache-Control"] = "no-store"
    if len(body) > 2000:
        response.enable_compression()
    return response


def refusal(kind: type[web.HTTPException], reason: str) -> web.HTTPException:
    return kind(text=json.dumps({"error": reason}), content_type="application/json")


def _number(request: web.Request, name: str, default: float, low: float, high: float) -> float:
    if name not in request.query:
        return default
    try:
        value = float(request.query[name])
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise refusal(web.HTTPBadRequest, f"{name} should be a number from {low:g} to {high:g}")
    return value


@dataclass(frozen=True)
class Api:
    fleet: Fleet
    commands: Commands
    link: Link
    notifier: Notifier
    password: Password | None  # None while the monitor is read-only

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/fleet", self.overview),
            web.get("/api/notifications", self.notifications),
            web.get("/api/units/{id}", self.unit),
            web.get("/api/units/{id}/history", self.history),
            web.get("/api/units/{id}/{table:estimates|labs|log}.csv", self.download),
            web.get("/api/commands/{id}", self.outcome),
        ]

    async def overview(self, request: web.Request) -> web.Response:
        count = int(_number(request, "count", 100, 0, 1e6))
        search, level = request.query.get("search", "").strip(), request.query.get("level", "")
        with self.fleet.lock:
            content = self.fleet.overview(time.time(), search, level, count)
            return reply(content | self._common(None) | {"received": self.fleet.received})

    async def notifications(self, _request: web.Request) -> web.Response:
        with self.fleet.lock:
            content = {
                "receivers": self.notifier.report(time.time()),
                "summary_at": self.fleet.settings.summary_at,
            }
            return reply(content | self._common(None))

    async def unit(self, request: web.Request) -> web.Response:
        events, alarms, labs = (
            int(_number(request, name, 20, 0, 1e6)) for name in ("events", "alarm_log", "labs")
        )
        now, history, gaps = time.time(), self.fleet.history, self.fleet.recorder.gaps
        with self.fleet.lock:
            unit = self.find(request)
            zone = self.zone(request, unit)
            return reply(
                {
                    **self._common(unit),
                    "row": self.fleet.row(unit, now),
                    "time": unit.time(now),
                    "sentence": unit.step and sentence(history, unit.id, unit.step, unit.time(now), zone),
                    **{kind: parse(kind, heard.raw) for kind, heard in unit.latest.items()},
                    "unreadable": unit.unreadable,
                    "missing": {"steps": gaps.count(unit.id, "estimate"), "stuck": gaps.unanswered(unit.id)},
                    "sensor_names": SENSOR_NAMES,
                    "lab_outcomes": LAB_OUTCOMES,
                    "events": [event._asdict() for event in history.events(unit.id, events)],
                    "notes": history.notes(unit.id, EARLIEST, count=events),
                    "alarm_log": [entry._asdict() for entry in history.alarm_log(unit.id, alarms)],
                    "labs": history.labs(unit.id, EARLIEST, count=labs),
                    "full_commands": unit.full_commands,
                    "obstacle": self.commands.obstacle(unit),
                }
            )

    async def history(self, request: web.Request) -> web.Response:
        history = self.fleet.history
        with self.fleet.lock:
            unit = self.find(request)
            start, end = self._period(request, unit, 7)
            series = history.series(unit.id, start, end, CHART_POINTS)
            # Without a stated end, also what is newer than the last estimate.
            end = end if "to" in request.query else LATEST
            marks = {"labs": history.labs(unit.id, start, end), "notes": history.notes(unit.id, start, end)}
        for name in series.keys() - {"time", "seq_gap"}:
            series[name] = [value and float(f"{value:.5g}") for value in series[name]]
        return reply({"series": series, **marks})

    async def download(self, request: web.Request) -> web.Response:
        table = request.match_info["table"]
        with self.fleet.lock:
            unit = self.find(request)
            start, end = self._period(request, unit, 3660)
            end = end if "to" in request.query else LATEST
            body = as_csv(self.fleet.history, unit.id, table, start, end, self.zone(request, unit))
        headers = {
            "Content-Disposition": f'attachment; filename="{unit.id}-{table}.csv"',
            "Cache-Control": "no-store",
        }
        return web.Response(body=body, headers=headers, content_type="text/csv", charset="utf-8")

    async def outcome(self, request: web.Request) -> web.Response:
        with self.fleet.lock:
            outcome = self.commands.outcome(request.match_info["id"], time.time())
        if outcome is None:
            raise refusal(web.HTTPNotFound, "The monitor no longer knows this command.")
        return reply(outcome)

    def find(self, request: web.Request) -> Unit:
        if unit := self.fleet.units.get(request.match_info["id"]):
            return unit
        raise refusal(web.HTTPNotFound, self.fleet.broker_problem or "No unit of this id has been heard.")

    def _common(self, unit: Unit | None) -> dict[str, Any]:
        """What every view shows."""
        zone = self._plant_zone(unit)
        return {
            "problems": self.fleet.problems() + self.notifier.problems(time.time()),
            "timezone": zone and zone.key,
            "read_only": self.password is None,
            "notifies": bool(self.notifier.receivers),
            "told": [
                {"text": each.text, "answered": each.answered, "by": each.acknowledged_by}
                for each in self.notifier.troubles.of(unit.id if unit else MONITOR)
            ],
        }

    def _period(self, request: web.Request, unit: Unit, days: float) -> tuple[float, float]:
        end = _number(request, "to", unit.step.time if unit.step else time.time(), EARLIEST, LATEST)
        start = _number(
            request, "from", end - _number(request, "days", days, 0, 3660) * DAY_S, EARLIEST, LATEST
        )
        if start > end:
            raise refusal(web.HTTPBadRequest, "The period ends before it begins.")
        return start, end

    def _plant_zone(self, unit: Unit | None) -> ZoneInfo | None:
        settings = self.fleet.settings
        if unit is None:
            return settings.zone
        told = unit.status.timezone if unit.status else None
        return _named_zone(settings.timezones.get(unit.id) or settings.timezone or told)

    def zone(self, request: web.Request, unit: Unit) -> tzinfo:
        """The plant's if it is known, or else the reader's."""
        offset = timedelta(minutes=_number(request, "utc_offset_min", 0, -1080, 1080))
        return self._plant_zone(unit) or _named_zone(request.query.get("zone")) or timezone(offset)


def _named_zone(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        return None
