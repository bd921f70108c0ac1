"""A real MQTT broker on loopback: Mosquitto where it is installed, else amqtt."""

import asyncio
import importlib.util
import os
import shutil
import sys
from pathlib import Path
from typing import Self

from hil.process import LOOPBACK, HarnessError, Process, free_port, listening

_MOSQUITTO_CONFIG = """\
listener {port} {host}
allow_anonymous true
max_queued_messages 1000000
set_tcp_nodelay true
"""


class Broker:
    """Use it in a `with`. After `stop()` it can `start()` again on the same port, with nothing retained."""

    def __init__(self, folder: Path, embedded: bool = False) -> None:
        # Debian installs it where an ordinary user's PATH does not look.
        mosquitto = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
        self.port = free_port()
        if mosquitto and not embedded:
            self.name = "Mosquitto"
            settings = folder / "mosquitto.conf"
            settings.write_text(_MOSQUITTO_CONFIG.format(port=self.port, host=LOOPBACK))
            command = [mosquitto, "-c", str(settings)]
        elif importlib.util.find_spec("amqtt"):
            self.name = "amqtt"
            command = [sys.executable, "-P", "-m", __name__, str(self.port)]
        else:
            raise HarnessError(
                "there is no MQTT broker. Install Mosquitto, or in the project's folder run: "
                'pip install ".[hil]"'
            )
        self.process = Process(self.name, command, folder / "broker.log")

    def start(self) -> None:
        self.process.start()
        try:
            self.process.wait_for(lambda: listening(self.port), f"{self.name} to listen")
        except BaseException:
            self.process.kill()
            raise

    def stop(self) -> None:
        self.process.stop()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


async def _serve_amqtt(port: int) -> None:
    import amqtt.broker

    settings = {
        "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    await amqtt.broker.Broker(settings).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_serve_amqtt(int(sys.argv[1])))
