import math
import struct

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.fieldbus.slave import holding, point

GAS = {"gas_nm3_d": point(2, "float32")}


def cycle(bus, setpoint=0.25):
    bus.read(0)
    bus.write(setpoint)


def writes(slave):
    return [request for request in slave.seen() if request[0] in (6, 16)]


def test_an_unchanged_setpoint_is_written_at_each_poll_with_a_new_heartbeat(slave, connect):
    bus = connect(slave.default_map())
    for beat in (1, 2, 3):
        slave.put("holding", 0, bytes(6))
        cycle(bus)
        assert (slave.get(0, ">f"), slave.get(2, ">H")) == (0.25, beat)


def test_the_heartbeat_wraps_within_a_signed_register(slave, connect):
    bus = connect(slave.default_map())
    bus._pump._beat = 32766
    beats = [(cycle(bus), slave.get(2, ">h"))[1] for _ in range(2)]
    assert beats == [32767, 1]


def test_a_write_whose_reply_is_lost_is_repeated_as_it_was(any_slave, connect):
    bus = connect(any_slave.default_map(), timeout_s=0.3, retries=3)
    any_slave.fault = lambda request: "silent" if len(any_slave.requests) == 1 else None
    bus.write(0.25)
    assert len(writes(any_slave)) >= 2
    assert (any_slave.get(0, ">f"), any_slave.get(2, ">H"), bus.problems()) == (0.25, 1, {})


@pytest.mark.parametrize(
    ("keys", "layout", "expected"),
    [
        ({"scale": 0.001}, ">H", 240),
        ({"scale": 0.01, "unit": "m3/h"}, ">H", 100),  # 0.24 /d of 100 m³ is 1 m³/h
        ({"unit": "L/h", "offset": -4000}, ">H", 5000),
        ({"type": "float32", "unit": "m3/d"}, ">f", 24),
        ({"type": "float32", "unit": "1/h", "order": "DCBA"}, "<f", 0.01),
        ({"type": "int32", "unit": "L/d"}, ">i", 24000),
    ],
)
def test_the_setpoint_as_dilution_rate_or_feed_flow(slave, connect, keys, layout, expected):
    bus = connect(slave.default_map(), GAS | {"setpoint": holding(0) | keys})
    for _ in range(5):
        cycle(bus, 0.24)
    assert slave.get(0, layout) == pytest.approx(expected)
    assert bus.problems() == {}


@pytest.mark.parametrize(
    ("keys", "layout", "per_count"),
    [
        ({"type": "float32"}, ">f", 1),
        ({"scale": 0.015}, ">H", 0.015),
        ({"type": "int16", "scale": -0.03}, ">h", -0.03),
    ],
)
def test_rounding_never_crosses_a_limit(slave, connect, keys, layout, per_count):
    bus = connect(slave.default_map(), GAS | {"setpoint": holding(0) | keys})

    @settings(max_examples=50, suppress_health_check=[HealthCheck.too_slow])
    @given(st.sampled_from([0.02, 0.8]) | st.floats(0.02, 0.8))
    def check(asked):
        bus.write(asked)
        written = slave.get(0, layout) * per_count
        assert 0.02 <= written <= 0.8
        assert abs(written - asked) <= (1e-7 if layout == ">f" else abs(per_count))

    check()


@pytest.mark.parametrize("setpoint", [math.nan, math.inf, 1e300, 70.0, -0.1])
def test_what_does_not_fit_is_not_wrapped_and_gets_no_heartbeat(slave, connect, setpoint):
    bus = connect(slave.default_map(), GAS | {"setpoint": holding(0, scale=0.001), "heartbeat": holding(2)})
    bus.write(setpoint)
    assert slave.seen() == []
    assert "does not fit uint16" in bus.problems()["setpoint_write"]


def test_no_heartbeat_vouches_for_a_refused_setpoint(slave, connect):
    bus = connect(slave.default_map(), GAS | {"setpoint": holding(0, "float32"), "heartbeat": holding(5)})
    slave.fault = lambda request: 3 if request.function == 16 and request.address == 0 else None
    cycle(bus)
    assert writes(slave) == [(16, 0, 2)]
    assert "0x03 (illegal data value)" in bus.problems()["setpoint_write"]
    slave.fault = lambda request: None
    cycle(bus)
    assert writes(slave) == [(16, 0, 2), (16, 5, 1)]
    assert bus.problems() == {}


def test_function_6_writes_one_register_at_a_time(any_slave, connect):
    points = GAS | {"setpoint": holding(0, scale=0.001), "heartbeat": holding(1)}
    cycle(connect(any_slave.default_map(), points, write_function=6))
    assert writes(any_slave) == [(6, 0, 1), (6, 1, 1)]
    assert (any_slave.get(0, ">H"), any_slave.get(1, ">H")) == (250, 1)


def test_a_site_with_its_own_points_never_gets_a_default_one_written(slave, connect):
    bus = connect(slave.default_map(), GAS)
    cycle(bus)
    assert slave.seen() == [(4, 2, 2)]
    assert "points.setpoint" in bus.problems()["setpoint_write"]
    bus.close()
    cycle(connect(slave, GAS | {"setpoint": holding(4, "float32")}))
    assert writes(slave) == [(16, 4, 2)]


def test_reading_writes_nothing(slave, connect):
    bus = connect(slave.default_map())
    for _ in range(3):
        bus.read(0)
    assert writes(slave) == []


def test_a_plc_that_overwrites_the_setpoint_raises_an_alarm_at_the_third_poll(slave, connect):
    bus = connect(slave.default_map())
    alarms = []
    for clamped in (True, False, True, True, True, True, False):
        bus.write(0.5)
        if clamped:
            slave.put("holding", 0, struct.pack(">f", 0.3))
        bus.read(0)
        alarms.append(bus.problems().get("setpoint_readback"))
    assert [bool(alarm) for alarm in alarms] == [False, False, False, False, True, True, False]
    assert "holds 0.3 /d after 0.5 /d was written" in alarms[4]


@pytest.mark.parametrize(("litres_h", "alarms"), [(1042, []), (1041, []), (1100, ["setpoint_readback"])])
def test_read_back_from_a_register_of_its_own(slave, connect, litres_h, alarms):
    slave.default_map().put("input", 20, struct.pack(">H", litres_h))
    readback = point(20, unit="L/h")
    bus = connect(slave, {"setpoint_readback": readback}, default_map=True)
    for _ in range(4):
        cycle(bus)
    assert list(bus.problems()) == alarms


def test_a_write_only_setpoint_needs_its_read_back_switched_off(slave, connect):
    slave.default_map().fault = lambda request: 1 if request.function == 3 else None
    for points, cure in (({}, True), ({"setpoint_readback": False}, False)):
        bus = connect(slave, points)
        for _ in range(4):
            cycle(bus)
        assert ["setpoint_readback = false" in text for text in bus.problems().values()] == [True] * cure
        bus.close()


@pytest.mark.parametrize("unused", [{}, {"plant_time": point(0, "uint32", device="drive")}])
def test_write_alarms_end_when_the_service_stops_writing(slave, connect, unused):
    slave.default_map().fault = lambda request: 0x0B if request.unit == 2 else None
    points = GAS | unused | {"setpoint": holding(0, "float32", device="drive")}
    bus = connect(slave, points, {"plc": {}, "drive": {"device_id": 2}})
    cycle(bus)
    assert set(bus.problems()) == {"device_down", "setpoint_write"}
    bus.read(0)
    bus.read(0)
    assert bus.problems() == {}


def test_a_dead_read_back_device_is_tried_ever_more_rarely_and_after_the_write(slave, connect):
    slave.default_map().put("input", 0, struct.pack(">f", 0.25), unit=2)
    slave.fault = lambda request: 0x0B if request.unit == 2 else None
    points = {"setpoint_readback": point(0, "float32", device="drive")}
    bus = connect(slave, points, {"plc": {"default_map": True}, "drive": {"device_id": 2}})
    tried = {}
    for poll in range(9):
        slave.seen()
        cycle(bus)
        if 2 in (units := [request.unit for request in slave.requests]):
            tried[poll] = units[-1] == 2
    assert tried == {1: True, 2: True, 4: True, 8: True}
    assert list(bus.problems()) == ["device_down"]
    slave.fault = lambda request: None
    for _ in range(6):
        cycle(bus)
    assert bus.problems() == {}


def test_the_alive_counter_of_a_device_without_sensors_is_watched(slave, connect):
    slave.default_map().put("holding", 0, bytes(6), unit=2)
    drive = {"device_id": 2, "alive": holding(2), "alive_s": 15}
    bus = connect(
        slave, GAS | {"setpoint": holding(0, "float32", device="drive")}, {"plc": {}, "drive": drive}
    )
    for _ in range(3):
        cycle(bus)
    assert "drive" in bus.problems()["device_stale"]
