"""An MQTT client of the harness that listens for the length of a `with` block."""

import threading
from typing import Self

from paho.mqtt.client import Client

from hil.process import LOOPBACK, wait_for


class Listener:
    """The block begins once the broker has taken the subscription that the client makes on connecting."""

    def __init__(self, client: Client, port: int) -> None:
        self._client, self._port, self._subscribed = client, port, threading.Event()
        client.reconnect_delay_set(1, 1)
        client.on_subscribe = lambda *_: self._subscribed.set()

    def __enter__(self) -> Self:
        self._client.connect(LOOPBACK, self._port)
        self._client.loop_start()
        wait_for(self._subscribed.is_set, "the broker to take a subscription")
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()
