"""The guest, as its administrator sees it. Only for use inside the guest: this rewrites /etc."""

import json
import subprocess
import time
from pathlib import Path

import tomlkit
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from edge.config.loading import packaged, read_settings

CONFIG = Path("/etc/digesterd/config.toml")
STATE = Path("/var/lib/digesterd")
CURRENT = Path("/opt/digesterd/current")


def shell(command, status=0):
    done = subprocess.run(command, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert done.returncode == status, f"{command}: status {done.returncode}\n{done.stdout}"
    return done.stdout.strip()


def until(condition, what, patience_s=900):
    """Slower than the harness's polling, which would take the only processor from the service."""
    deadline = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(1)
    return found


def show(name):
    return shell(f"systemctl show --value --property {name} digesterd")


def journal():
    return shell("journalctl --boot --unit digesterd --output cat")


def last_run():
    """The log since the service last started."""
    return shell(f"journalctl _SYSTEMD_INVOCATION_ID={show('InvocationID')} --output cat")


def latest(name):
    """The retained message at the guest's own Mosquitto, or else the next."""
    heard = []
    client = Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set("box", "secret")
    client.on_message = lambda _client, _data, message: heard.append(message.payload)
    client.connect("127.0.0.1")
    client.subscribe(f"digesterd/winery/{name}")
    until(lambda: client.loop() == 0 and heard, f"a message on {name}")
    client.disconnect()
    return json.loads(heard[0])


def configure(*overrides, base=None):
    CONFIG.write_text(tomlkit.dumps(read_settings(base or packaged("config.toml"), overrides)))


def wipe_state():
    shell(f"systemctl stop digesterd && find {STATE} -mindepth 1 -delete")


class Unit:
    """Takes the place of the harness's own child process in a Rig."""

    log = property(lambda _: journal())

    def start(self):
        shell("systemctl start digesterd")
        self._process = Path("/proc", show("MainPID"))

    def check(self):
        assert self._process.exists(), self.log

    def stop(self):
        shell("systemctl stop digesterd")
        return int(show("ExecMainStatus"))
