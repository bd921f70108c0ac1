import math
import re
import struct
import subprocess

import pytest
from pymodbus.client import ModbusTcpClient

from edge.errors import UserError
from hil.plc import Plc
from hil.scenario import load_scenario
from hil.site import Site

START = 1767225600  # 2026-01-01T00:00:00Z


@pytest.fixture
def plc():
    with Plc(Site(load_scenario("calm", ["sensors.noise=false"]))) as served:
        yield served


@pytest.fixture
def client(plc):
    with ModbusTcpClient("127.0.0.1", port=plc.port, timeout=30) as connected:
        yield connected


def write(client, address, layout, *values):
    data = struct.pack(layout, *values)
    assert not client.write_registers(address, list(struct.unpack(f">{len(data) // 2}H", data))).isError()


def time_and_feed(client):
    time, *_, feed, _ = struct.unpack(
        ">I6f", struct.pack(">14H", *client.read_input_registers(0, count=14).registers)
    )
    return time - START, feed


def test_mbpoll_reads_and_drives_the_plant(plc, need):
    def mbpoll(options, *values):
        command = [need("mbpoll"), "-0", "-1", "-B", "-o", "10", "-p", str(plc.port), *options.split()]
        output = subprocess.run([*command, "127.0.0.1", *values], capture_output=True, text=True, check=True)
        return [float(each) for each in re.findall(r"^\[\d+\]:\s+(\S+)", output.stdout, re.MULTILINE)]

    assert mbpoll("-t 3:int -r 0") == [START]
    expected = [104.275 / 0.618, 61.8, 7.088, 35, 20, math.nan]
    assert mbpoll("-t 3:float -r 2 -c 6") == pytest.approx(expected, rel=1e-4, nan_ok=True)
    plc.allow(math.inf)
    mbpoll("-t 4 -r 2", "1")
    mbpoll("-t 4:float -r 0", "0.375")
    mbpoll("-t 4:int -r 4", str(START))
    assert mbpoll("-t 3:int -r 0") == [START + 864]
    assert mbpoll("-t 3:float -r 10") == [37.5]


def test_only_an_echo_of_the_present_time_moves_the_plant(plc, client):
    plc.allow(2)
    for echo, expected in ((5, 0), (0, 864), (0, 864), (864, 1728), (1728, 1728)):
        write(client, 4, ">I", START + echo)
        assert time_and_feed(client)[0] == expected
    plc.allow(3)
    assert time_and_feed(client)[0] == 2592


def test_a_heartbeat_that_stands_still_hands_the_feed_back(plc, client):
    fed = []
    for beat in (0, 1, 1, 1, 1, 2):
        write(client, 0, ">fH", 0.5, beat)
        plc.step()
        fed.append(time_and_feed(client)[1])
    assert fed == [20, 50, 50, 50, 20, 50]


def test_addresses_beyond_the_map_are_refused(client):
    assert client.read_input_registers(12, count=3).exception_code == 2
    assert client.write_register(6, 1).exception_code == 2


def test_a_coil_does_not_reach_the_setpoint(plc, client):
    write(client, 0, ">fH", 0.5, 1)
    answers = [client.write_coil(0, True), client.read_coils(0)]
    plc.step()
    assert time_and_feed(client)[1] == 50
    assert [answer.exception_code for answer in answers] == [2, 2]


def test_a_port_in_use_gets_a_cure(plc):
    with pytest.raises(UserError, match=r"in use.*--port"), Plc(plc.site, port=plc.port):
        pass
