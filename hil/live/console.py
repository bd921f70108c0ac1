"""The other end of MQTT: hears all that a unit publishes, and sends it commands."""

import json
import uuid
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from edge.telemetry.messages import topic
from hil.live.listener import Listener

Message = dict[str, Any]


class Console(Listener):
    """Use it in a `with`. Topics are named by their levels after the unit's id."""

    def __init__(self, port: int, unit_id: str) -> None:
        self.payloads: dict[str, list[bytes]] = defaultdict(list)  # as they came
        self._prefix = topic(unit_id, "")
        super().__init__(Client(CallbackAPIVersion.VERSION2), port)
        self._client.on_connect = lambda client, *_: client.subscribe(self._prefix + "#")
        self._client.on_message = self._on_message

    def _on_message(self, _client: Client, _: Any, message: MQTTMessage) -> None:
        if message.payload:
            self.payloads[message.topic.removeprefix(self._prefix)].append(bytes(message.payload))

    def messages(self, name: str) -> list[Message]:
        return [json.loads(payload) for payload in list(self.payloads[name])]

    def latest(self, name: str) -> Message:
        """Empty while there is none."""
        return json.loads(self.payloads[name][-1]) if self.payloads[name] else {}

    def send(self, name: str, **fields: Any) -> str:
        """Publish a command, such as "cmd/target", with a new id and expiry unless given. Returns the id."""
        command = {"id": uuid.uuid4().hex, "expires": datetime.now(UTC) + timedelta(hours=1)} | fields
        self._client.publish(self._prefix + name, json.dumps(command, default=datetime.isoformat), qos=1)
        return str(command["id"])

    def ack(self, command_id: str) -> Message | None:
        """The latest answer to that command, if one has come."""
        wanted = json.dumps(command_id).encode()
        return next((json.loads(each) for each in self.payloads["ack"][::-1] if wanted in each), None)
