"""What a person does from the page: commands, notes, answers to notifications, and the test message."""

import logging
import math
import time
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError
from pydantic_core import from_json

from edge.monitor.access import cross_site
from edge.monitor.api import EARLIEST, LATEST, Api, refusal, reply
from edge.monitor.commands import KINDS, NotSent
from edge.monitor.events import AlarmEntry, Event
from edge.monitor.notify.troubles import MONITOR
from edge.monitor.parsing import first_problem
from edge.telemetry.messages import MAX_COMMAND_BYTES, Person

log = logging.getLogger(__name__)


class Signed(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    by: Person


class Note(Signed):
    text: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=500)]
    time: Annotated[float, Field(ge=EARLIEST, le=LATEST)] | None = None  # if absent, now


Form = TypeVar("Form", bound=Signed)


@dataclass(frozen=True)
class Actions:
    api: Api

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post(f"/api/units/{{id}}/cmd/{{kind:{'|'.join(KINDS)}}}", self.send),
            web.post("/api/units/{id}/notes", self.add_note),
            web.post("/api/units/{id}/notes/{number:[0-9]{1,15}}/remove", self.remove_note),
            web.post("/api/units/{id}/seen", self.stop_reminders),
            web.post("/api/notifications/seen", self.stop_reminders),
            web.post("/api/notifications/test", self.test),
        ]

    async def send(self, request: web.Request) -> web.Response:
        api, kind, fields = self.api, request.match_info["kind"], await self._authorised(request)
        with api.fleet.lock:
            unit = api.find(request)
            try:
                command = api.commands.prepare(
                    unit, kind, fields, _sender(request), time.time(), api.zone(request, unit)
                )
            except NotSent as error:
                raise refusal(web.HTTPUnprocessableEntity, str(error)) from None
            outcome = api.commands.outcome(command.id, time.time())
        api.link.publish(unit.id, f"cmd/{kind}", command.model_dump_json(exclude_none=True, by_alias=True))
        return reply(outcome, 202)

    async def add_note(self, request: web.Request) -> web.Response:
        fleet, note = self.api.fleet, _read(Note, await self._authorised(request))
        with fleet.lock:
            unit = self.api.find(request)
            when = unit.time(time.time()) if note.time is None else note.time
            fleet.history.add_note(unit.id, when, note.by, note.text)
        return _done("The note is on the time line.")

    async def remove_note(self, request: web.Request) -> web.Response:
        fleet, person = self.api.fleet, _read(Signed, await self._authorised(request))
        with fleet.lock:
            unit = self.api.find(request)
            if (text := fleet.history.remove_note(unit.id, int(request.match_info["number"]))) is None:
                raise refusal(web.HTTPNotFound, "This note is gone already.")
            fleet.log(unit, Event(unit.time(time.time()), "info", f"{person.by} removed the note “{text}”"))
        return _done("The note is removed.")

    async def stop_reminders(self, request: web.Request) -> web.Response:
        fleet, person = self.api.fleet, _read(Signed, await self._authorised(request))
        with fleet.lock:
            unit = self.api.find(request) if "id" in request.match_info else None
            self.api.notifier.troubles.acknowledge(unit.id if unit else MONITOR, person.by)
            if unit:
                entry = AlarmEntry(unit.time(time.time()), "info", f"Reminders stopped by {person.by}")
                fleet.history.add_alarm_entry(unit.id, entry)
        return _done("There will be no more reminders of this. The all-clear will still be sent.")

    async def test(self, request: web.Request) -> web.Response:
        """Its text is fixed and its rate bounded, so a monitor without a password may send it too."""
        await (self._authorised(request) if self.api.password else self._fields(request))
        with self.api.fleet.lock:
            if not self.api.notifier.receivers:
                raise refusal(web.HTTPUnprocessableEntity, "Nobody is told of alarms. Set monitor.notify.")
            if not self.api.notifier.test(time.time()):
                raise refusal(web.HTTPTooManyRequests, "A test was sent a moment ago. Wait a little.")
        return _done("The test message is on its way.")

    async def _fields(self, request: web.Request) -> dict[str, Any]:
        if cross_site(request.headers, self.api.fleet.settings.all_names):
            raise refusal(web.HTTPForbidden, "Commands are taken only from the monitor's own page.")
        # No HTML form can send this type, and a script of another site must first ask, and gets no leave.
        if request.content_type != "application/json":
            raise refusal(web.HTTPUnsupportedMediaType, "Send the command as application/json.")
        try:
            fields = from_json(await request.read())
        except web.HTTPRequestEntityTooLarge as error:
            error.text = f'{{"error": "The command is over {MAX_COMMAND_BYTES // 1024} KiB. Shorten it."}}'
            error.content_type = "application/json"
            raise
        except ValueError:
            fields = None
        if not isinstance(fields, dict):
            raise refusal(web.HTTPBadRequest, "The command should be a JSON object.")
        return fields

    async def _authorised(self, request: web.Request) -> dict[str, Any]:
        """The request's fields, without the password."""
        if (password := self.api.password) is None:
            raise refusal(web.HTTPForbidden, "This monitor is read-only.")
        fields, sender = await self._fields(request), _sender(request)
        if wait_s := password.wait_s(sender, time.monotonic()):
            raise refusal(web.HTTPTooManyRequests, f"Too many wrong passwords. Wait {math.ceil(wait_s)} s.")
        if not password.check(fields.pop("password", None), sender, time.monotonic()):
            log.warning("Wrong password from %s", sender)
            raise refusal(web.HTTPForbidden, "The password is wrong.")
        return fields


def _sender(request: web.Request) -> str:
    return request.remote or "an unknown address"


def _read(form: type[Form], fields: dict[str, Any]) -> Form:
    try:
        return form.model_validate(fields)
    except ValidationError as error:
        raise refusal(web.HTTPUnprocessableEntity, first_problem(error)) from None


def _done(summary: str) -> web.Response:
    return reply({"state": "done", "summary": summary})
