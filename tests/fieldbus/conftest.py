import contextlib
import subprocess
import time

import pytest

from edge.config import Config
from edge.fieldbus import Fieldbus
from tests.fieldbus.slave import Slave


class Cable:
    """A pair of pseudo-terminals from socat. Like udev's, the links follow each new pair."""

    def __init__(self, socat, folder):
        self.socat, self.near, self.far = socat, folder / "adapter", folder / "slave"

    def plug(self):
        self.process = subprocess.Popen(
            [self.socat, *(f"pty,rawer,link={end}" for end in (self.near, self.far))]
        )
        deadline = time.monotonic() + 60
        while not (self.near.exists() and self.far.exists()):
            assert time.monotonic() < deadline and self.process.poll() is None
            time.sleep(0.005)

    def unplug(self):
        self.process.terminate()
        self.process.wait()


@pytest.fixture
def start_slave(need, tmp_path):
    with contextlib.ExitStack() as stack:

        def start(transport="tcp"):
            slave = Slave(rtu=transport != "tcp")
            if transport == "serial":
                slave.cable = Cable(need("socat"), tmp_path)
                slave.cable.plug()
                stack.callback(slave.cable.unplug)
                slave.attach(slave.cable.far).address = {"serial": str(slave.cable.near), "baud": 115200}
            else:
                slave.listen()
            stack.callback(slave.stop)
            return slave

        yield start


@pytest.fixture
def slave(start_slave):
    return start_slave()


@pytest.fixture(params=["tcp", "rtu_over_tcp", "serial"])
def any_slave(request, start_slave):
    return start_slave(request.param)


@pytest.fixture
def connect():
    """A Fieldbus for a 100 m³ digester. Each of `devices` is a set of keys on top of the slave's address."""
    with contextlib.ExitStack() as stack:

        def make(slave, points=None, devices=None, settings=None, **plc):
            devices = {
                name: slave.address | {"timeout_s": 10} | keys
                for name, keys in (devices or {"plc": plc}).items()
            }
            wiring = {"unit": {"id": "test", "volume_m3": 100}, "devices": devices, "points": points or {}}
            bus = Fieldbus(Config.model_validate(wiring | (settings or {})))
            stack.callback(bus.close)
            return bus

        yield make
