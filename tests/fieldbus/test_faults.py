import itertools
import os
import struct
import time

import pytest

from edge.signals import Quality
from tests.fieldbus.slave import holding, point

TWO_DEVICES = {"plc": {"default_map": True}, "meter": {"device_id": 2}}


def values(bus):
    return {name: reading.value for name, reading in bus.read(0).items()}


def until_good(bus, name, polls=20):
    return next(value for _ in range(polls) if (value := values(bus)[name]) is not None)


def test_devices_of_one_endpoint_share_its_only_connection(any_slave, connect):
    any_slave.default_map().put("input", 0, "0007", unit=2)
    bus = connect(any_slave, {"ph": point(0, device="meter")}, TWO_DEVICES)
    assert values(bus).items() >= {"ph": 7, "feed_m3_d": 20}.items()
    assert any_slave.connections <= 1


def test_a_gateways_0x0b_takes_down_only_that_device(any_slave, connect):
    any_slave.default_map().put("input", 0, "0007", unit=2)
    any_slave.fault = lambda request: 0x0B if request.unit == 2 else None
    bus = connect(any_slave, {"ph": point(0, device="meter")}, TWO_DEVICES)
    readings = bus.read(0)
    assert (readings["ph"].quality, readings["gas_nm3_d"].quality) == (Quality.FAILED, Quality.GOOD)
    ((code, message),) = bus.problems().items()
    assert code == "device_down" and "meter" in message and "plc" not in message
    assert "0x0B (gateway target device failed to respond)" in message
    any_slave.fault = lambda request: None
    assert until_good(bus, "ph") == 7
    assert bus.problems() == {}
    assert any_slave.connections <= 1


@pytest.mark.parametrize("retries", [0, 1])
@pytest.mark.parametrize("late_s", [0.15, 0.25])
def test_a_late_reply_is_never_taken_for_the_next(any_slave, connect, retries, late_s):
    """The two replies have one shape, and RTU has nothing else to tell them apart by."""
    any_slave.put("input", 0, "0007")
    any_slave.put("input", 9, "0023")
    delays = iter([late_s, 0.03, None, late_s, 0.03])
    any_slave.fault = lambda request: next(delays, None)
    bus = connect(
        any_slave,
        {"ph": point(0), "temperature_c": point(9)},
        timeout_s=0.1,
        retries=retries,
        backoff_max_s=0,
    )
    good = 0
    for _ in range(50):
        found = values(bus)
        assert found["ph"] in (7, None) and found["temperature_c"] in (35, None)
        good += None not in found.values()
        if good == 4:
            break
    assert good == 4


def test_a_dead_sensor_is_tried_ever_more_rarely_and_after_the_write(slave, connect):
    slave.default_map().put("input", 0, "0007", unit=2)
    slave.fault = lambda request: "silent" if request.unit == 2 else None
    devices = TWO_DEVICES | {"meter": {"device_id": 2, "timeout_s": 0.2, "retries": 0}}
    bus = connect(slave, {"ph": point(0, device="meter")}, devices)
    tried = []
    for poll in range(22):
        slave.seen()
        assert values(bus)["gas_nm3_d"] == 150.5
        bus.write(0.25)
        bus.plant_time()  # the slave has logged all before it answers this
        asked = [request.unit if request.function != 16 else "write" for request in slave.requests]
        if 2 in asked:
            tried.append(poll)
            assert poll == 0 or asked.index("write") < asked.index(2)
    assert tried == [0, 1, 3, 7, 13, 19]  # at most backoff_max_s apart: six polls of 10 s
    assert slave.get(2, ">H") == 22
    slave.fault = lambda request: None
    assert until_good(bus, "ph") == 7


def test_several_dead_sensors_cost_one_try_a_poll_and_each_gets_its_turn(slave, connect):
    slave.default_map().fault = lambda request: 0x0B if request.unit > 1 else None
    units = {"ph": 2, "temperature_c": 3, "vfa_mmol_l": 4}
    devices = {name: {"device_id": unit, "backoff_max_s": 0} for name, unit in units.items()}
    bus = connect(
        slave, {name: point(0, device=name) for name in units}, {"plc": {"default_map": True}} | devices
    )
    bus.read(0)
    slave.seen()
    for _ in range(6):
        bus.read(0)
    assert [request.unit for request in slave.requests if request.unit > 1] == [2, 3, 4, 2, 3, 4]


def test_a_write_that_succeeds_does_not_hide_reads_that_fail(slave, connect):
    slave.default_map().fault = lambda request: 0x0B if request.function == 4 else None
    bus = connect(slave)
    bus.read(0)
    bus.write(0.25)
    assert list(bus.problems()) == ["device_down"]


def test_a_dropped_link_fails_all_calls_quietly_and_heals(slave, connect):
    bus = connect(slave.default_map())
    bus.read(0)
    slave.stop()
    assert {reading.quality for reading in bus.read(0).values()} == {Quality.FAILED}
    bus.write(0.25)
    assert (bus.plant_time(), bus.acknowledge(1767225600)) == (None, False)
    assert set(bus.problems()) == {"device_down", "setpoint_write"}
    assert "Connection refused" in bus.problems()["device_down"]
    slave.listen(slave.address["port"])
    assert values(bus)["ph"] == 7.125
    bus.write(0.25)
    assert bus.problems() == {}


@pytest.mark.parametrize("transport", ["tcp", "rtu_over_tcp"])
def test_a_connection_closed_while_idle_costs_no_reading(start_slave, connect, transport):
    slave = start_slave(transport).default_map()
    bus = connect(slave, retries=0)
    bus.read(0)
    slave.stop()
    slave.listen(slave.address["port"])
    assert values(bus)["ph"] == 7.125


def test_a_time_out_does_not_depend_on_the_wall_clock(any_slave, connect, monkeypatch):
    any_slave.fault = lambda request: "silent"
    steps = itertools.count(2e9, -365 * 86400)
    monkeypatch.setattr(time, "time", lambda: next(steps))
    bus = connect(any_slave, timeout_s=0.05)
    assert values(bus)["ph"] is None
    assert "no reply in 0.05 s" in bus.problems()["device_down"]


def test_a_reply_may_come_byte_by_byte(any_slave, connect):
    any_slave.default_map().trickle = True
    assert values(connect(any_slave))["feed_m3_d"] == 20


def test_a_short_reply_gives_no_value(any_slave, connect):
    any_slave.default_map().fault = lambda request: "short"
    bus = connect(any_slave, timeout_s=0.1, retries=0)
    assert set(values(bus).values()) == {None}
    assert bus.problems()


def test_noise_before_a_reply_is_skipped_and_a_bad_checksum_is_not(start_slave, connect):
    slave = start_slave("serial").default_map()
    slave.noise = bytes.fromhex("00 FF 01 04 18 01 84")  # includes false starts of the reply
    bus = connect(slave, timeout_s=1, retries=0)
    assert until_good(bus, "feed_m3_d") == 20
    slave.fault = lambda request: "garbled"
    assert set(values(bus).values()) == {None}
    assert "garbled" in bus.problems()["device_down"]


def test_the_wrong_framing_is_named(start_slave, connect):
    slave = start_slave().default_map()
    slave.noise = b"HTTP/1.1 400 Bad Request\r\n"
    bus = connect(slave, timeout_s=1, retries=0)
    assert values(bus)["ph"] is None
    assert "not Modbus TCP" in bus.problems()["device_down"]


def test_the_pause_holds_before_and_after_a_slow_devices_turn(any_slave, connect):
    any_slave.default_map().put("input", 0, "0007", unit=2)
    bus = connect(
        any_slave,
        {"ph": point(0, device="meter")},
        TWO_DEVICES | {"meter": {"device_id": 2, "pause_s": 0.05}},
    )
    bus.read(0)
    bus.write(0.25)
    turn = [request.unit for request in any_slave.requests].index(2)
    before, during, after = (request.at for request in any_slave.requests[turn - 1 : turn + 2])
    assert during - before >= 0.05 and after - during >= 0.05


def test_an_adapters_echo_is_not_taken_for_the_reply(start_slave, connect):
    """Function 6 is answered with a copy of the request, so an echo alone would pass for success."""
    slave = start_slave("serial").default_map()
    slave.echo = True
    points = {"ph": point(6, "float32"), "setpoint": holding(0, scale=0.001)}
    bus = connect(slave, points, echo=True, write_function=6, timeout_s=1, retries=0)
    assert until_good(bus, "ph") == 7.125
    bus.write(0.25)
    assert (slave.get(0, ">H"), bus.problems()) == (250, {})
    slave.fault = lambda request: "silent"
    bus.write(0.25)
    assert "no reply" in bus.problems()["setpoint_write"]


def test_an_adapter_that_comes_back_under_another_name_is_found(start_slave, connect):
    slave = start_slave("serial").default_map()
    bus = connect(slave)
    assert values(bus)["ph"] == 7.125
    old_name = slave.cable.near.resolve()
    held = os.open(old_name, os.O_RDWR | os.O_NOCTTY)  # so that the kernel cannot give this name again
    slave.stop()
    slave.cable.unplug()
    assert values(bus)["ph"] is None
    assert "no such port" in bus.problems()["device_down"]
    slave.cable.plug()
    slave.attach(slave.cable.far).put("input", 6, struct.pack(">f", 6.5))
    os.close(held)
    assert slave.cable.near.resolve() != old_name
    assert values(bus)["ph"] == 6.5
    assert bus.problems() == {}


def test_a_second_master_on_the_serial_port_is_turned_away(start_slave, connect):
    slave = start_slave("serial").default_map()
    first, second = connect(slave), connect(slave)
    assert (values(first)["ph"], values(second)["ph"], values(first)["ph"]) == (7.125, None, 7.125)
    assert "another program holds the port" in second.problems()["device_down"]


def test_a_file_that_is_no_serial_port_is_reported(slave, connect, tmp_path):
    (tmp_path / "plain").touch()
    slave.address = {"serial": str(tmp_path / "plain")}
    bus = connect(slave)
    assert values(bus)["ph"] is None
    assert "check that it is a serial port" in bus.problems()["device_down"]
