"""A setpoint for each controlled stream, and the gas side. The digester has 100 m³."""

import struct

import pytest

from edge.cli import main
from edge.config import Config
from edge.errors import ConfigError
from edge.fieldbus.checks import require_usable, warnings
from edge.service.box_alarms import _causes
from edge.signals import Quality
from tests.fieldbus.slave import holding, point

# At about 100 steps a day, these doses are flows of up to 20 and 50 m³/d.
FEEDS = {
    "maize": {"controlled": True, "usual_t_d": 4, "dose_max_t": 0.2},
    "whey": {"controlled": True, "usual_m3_d": 6, "dose_max_m3": 0.5},
    "slurry": {"usual_m3_d": 10},
}
METERS = {f"feed_m3_d.{name}": point(address) for address, name in enumerate(FEEDS)}
POINTS = METERS | {
    "setpoint.maize": holding(0, unit="kg/h"),
    "setpoint.whey": holding(2, "float32"),
    "heartbeat": holding(4),
}
GAS_SIDE = {"holder": {"volume_nm3": 200}, "engine": {"power_kw": 50}}
LEVEL_AND_POWER = {"holder_percent": point(3), "engine_kw": point(4)}
ASKED = {"maize": 0.048, "whey": 0.25}  # 200 kg/h, and 25 m³/d


@pytest.fixture
def farm(slave, connect):
    for unit in (1, 2):
        slave.put("input", 0, bytes(20), unit)
        slave.put("holding", 0, bytes(20), unit)
    return lambda points=(), **keys: connect(slave, POINTS | dict(points), settings={"feeds": FEEDS}, **keys)


def cycle(bus, streams=ASKED, times=1):
    for _ in range(times):
        bus.read(0)
        bus.write(0.4, streams)


def held(slave):
    return slave.get(0, ">H"), slave.get(2, ">f"), slave.get(4, ">H")


def configured(points, **more):
    settings = {"unit": {"id": "a", "volume_m3": 100}, "feeds": FEEDS, "points": points}
    return Config.model_validate(settings | more)


def test_each_stream_gets_its_setpoint_in_its_unit_and_can_be_stopped(slave, farm):
    bus = farm()
    cycle(bus)
    assert held(slave) == (200, 0.25, 1)
    assert [each for each in slave.seen() if each[0] == 16] == [(16, 0, 1), (16, 2, 3)]
    cycle(bus, {"maize": 0.0, "whey": 0.0})
    assert (held(slave), bus.problems()) == ((0, 0.0, 2), {})


def test_a_stop_is_not_rounded_up_to_a_creeping_pump(slave, farm):
    cycle(farm({"setpoint.maize": holding(0, unit="t/d", scale=0.01, offset=-4.003)}), ASKED | {"maize": 0.0})
    assert slave.get(0, ">H") == 400


@pytest.mark.parametrize("fault", [0x03, "silent"])
def test_a_stream_that_fails_stops_the_heartbeat_but_keeps_no_cut_from_the_others(slave, farm, fault):
    bus = farm(timeout_s=0.3, retries=0)
    cycle(bus)
    slave.fault = lambda request: fault if (request.function, request.address) == (16, 0) else None
    for whey in (0.125, 0.0):
        cycle(bus, {"maize": 0.0, "whey": whey})
        assert held(slave) == (200, whey, 1)
    assert "for maize, plc" in bus.problems()["setpoint_write"]
    slave.fault = lambda request: None
    cycle(bus, {"maize": 0.0, "whey": 0.0})
    assert (held(slave), bus.problems()) == ((0, 0.0, 4), {})


def test_a_dead_device_is_tried_once_a_poll_however_many_streams_it_has(slave, farm):
    bus = farm(retries=0)
    cycle(bus)
    slave.fault = lambda request: 0x0B
    cycle(bus)
    slave.seen()
    bus.write(0.4, ASKED)
    assert len(slave.seen()) == 1
    assert "for maize, whey, plc" in bus.problems()["setpoint_write"]
    assert _causes(bus.affected())["setpoint_write"] == "device_down"


def test_one_devices_silence_does_not_hide_anothers_refusal(slave, farm):
    devices = {"plc": {}, "drive": {"device_id": 2, "retries": 0}}
    bus = farm({"setpoint.maize": holding(0, unit="kg/h", device="drive")}, devices=devices)
    slave.fault = lambda request: 0x0B if request.unit == 2 else None
    cycle(bus)
    assert bus.affected() == {"setpoint": "device_down", "setpoint.maize": "device_down"}
    assert (held(slave), _causes(bus.affected())["setpoint_write"]) == ((0, 0.25, 0), "device_down")
    slave.fault = lambda request: 0x0B if request.unit == 2 else 0x03 if request.function == 16 else None
    cycle(bus)
    assert bus.affected()["setpoint.whey"] == "setpoint_write"
    assert "setpoint_write" not in _causes(bus.affected())


def test_each_stream_is_read_back(slave, farm):
    bus = farm({"setpoint_readback.maize": point(5, unit="kg/h")})
    slave.put("input", 5, struct.pack(">H", 100))
    cycle(bus, times=4)
    [(code, message)] = bus.problems().items()
    assert code == "setpoint_readback" and "whey" not in message
    assert "for maize" in message and "holds 2.4 t/d after 4.8 t/d was written" in message


def test_on_change_only_the_stream_that_changes_is_written(slave, farm):
    bus = farm(write_on_change=True)
    cycle(bus)
    slave.seen()
    cycle(bus, ASKED | {"whey": 0.125})
    assert [each for each in slave.seen() if each[0] == 16] == [(16, 2, 2), (16, 4, 1)]


def test_one_setpoint_in_the_wrong_order_leaves_the_whole_feed_to_the_plc(slave, farm):
    bus = farm(order="DCBA")
    slave.put("holding", 0, struct.pack(">H", 200))
    cycle(bus)
    assert not bus.writable and held(slave) == (200, 0.0, 0)
    assert "points.setpoint.maize holds" in bus.problems()["setpoint_order"]


def test_no_heartbeat_vouches_for_a_stream_that_is_not_wired_or_not_given(slave, farm):
    bus = farm({"setpoint.maize": False})
    cycle(bus)
    assert "add points.setpoint.maize" in bus.problems()["setpoint_write"]
    bus.write(0.4)
    assert "for whey, no setpoint was given" in bus.problems()["setpoint_write"]
    assert held(slave) == (0, 0.25, 0)


def test_the_default_maps_setpoint_is_not_used():
    wiring = configured(METERS, devices={"plc": {"default_map": True}}).wiring()
    assert "setpoint" not in wiring and "heartbeat" in wiring


@pytest.mark.parametrize(
    ("flare", "states"),
    [
        ({"table": "coil", "address": 0}, [1, 0]),
        ({"table": "discrete", "address": 0, "when": 0}, [0, 1]),
        ({"table": "input", "address": 6, "bit": 2}, [1, 0]),
        (point(6), [1, 1]),
        (point(6, order="ABCD", when=[3, 4]), [1, 0]),
    ],
)
def test_the_gas_side_is_read_in_the_cores_units(slave, connect, flare, states):
    points = {
        "holder_percent": point(0, scale=0.001, unit="fraction", order="ABCD", missing=0xFFFF),
        "engine_kw": point(1, "float32", unit="MW", order="ABCD"),
        "engine_gas_nm3_d": point(3, unit="Nm3/h", order="ABCD"),
        "flare_gas_nm3_d": point(4, order="ABCD", valid=[0, 1000]),
        "flare_on": flare,
    }
    slave.put("input", 0, struct.pack(">HfHH", 425, 0.03125, 20, 1001))
    bus = connect(slave, points, settings=GAS_SIDE, order="DCBA")
    for bit, word, state in zip((1, 0), (4, 0x0400), states, strict=True):
        slave.put_bits("coil", 0, bit), slave.put_bits("discrete", 0, bit)
        slave.put("input", 6, struct.pack(">H", word))
        readings = bus.read(0)
        assert [readings[name].value for name in points] == pytest.approx([42.5, 31.25, 480, None, state])
    assert readings["flare_gas_nm3_d"].quality is Quality.IMPLAUSIBLE


@pytest.mark.parametrize(
    ("points", "more", "words"),
    [
        ({"setpoint": holding(8, "float32")}, {}, "use setpoint.maize, setpoint.whey"),
        ({"setpoint.slurry": holding(8, "float32")}, {}, r"set controlled = true under \[feeds.slurry\]"),
        ({"setpoint.whey": point(8, "float32")}, {}, 'needs table = "holding"'),
        ({"setpoint.whey": holding(0, "float32")}, {}, "share holding register 0"),
        ({"setpoint_readback.whey": holding(0)}, {}, "share holding register 0"),
        ({}, {"devices": {"plc": {"write_function": 6}}}, "setpoint.whey: write_function 6"),
        ({"setpoint_readback.whey": False}, {"devices": {"plc": {"write_on_change": True}}}, "whey = false"),
        ({"setpoint.whey": holding(2, "int16", unit="L/d")}, {}, "largest dose's flow of 50.2 m³/d"),
        ({"setpoint.whey": holding(2, unit="m3/d", offset=1)}, {}, "cannot carry a stop"),
        ({"setpoint.maize": holding(0, unit="t/h")}, {}, "setpoint.maize is 24 t/d, too coarse"),
        ({"setpoint.whey": False}, {"control": {"mode": "auto"}}, "needs points.setpoint.whey"),
        ({"engine_kw": point(4)}, GAS_SIDE, "add points.holder_percent"),
        ({"holder_percent": point(3)}, GAS_SIDE, "add points.engine_kw, or points.engine_gas_nm3_d"),
        ({"flare_on": point(3)}, {}, r"add \[holder\]"),
        (LEVEL_AND_POWER, {"holder": {"volume_nm3": 200}}, r"add \[engine\]"),
        ({"holder_percent": {"table": "coil", "address": 0}}, GAS_SIDE, "is a number"),
        ({"flare_on": point(5, scale=2)}, GAS_SIDE, "on or off"),
        ({"flare_on": point(5, "uint32", bit=1)}, GAS_SIDE, "one bit of one register"),
    ],
)
def test_refusals(points, more, words):
    with pytest.raises((ValueError, ConfigError), match=words):
        require_usable(configured(POINTS | points, **more))


def test_a_gas_meter_beside_a_holder_is_queried():
    sound = POINTS | LEVEL_AND_POWER | {"setpoint.maize": holding(0, unit="L/h")}
    assert warnings(configured(sound, **GAS_SIDE)) == []
    [warning] = warnings(configured(sound | {"gas_nm3_d": point(5)}, **GAS_SIDE))
    assert "must sit before the holder" in warning and "engine_gas_nm3_d" in warning


def test_probe_shows_a_farm(slave, tmp_path, capsys):
    slave.put("input", 0, struct.pack(">HfH", 4, 0.55, 40_000))
    slave.put("holding", 0, struct.pack(">H", 200))
    slave.put_bits("coil", 0, 1)
    (tmp_path / "site.toml").write_text(
        f'[unit]\nid = "a"\nvolume_m3 = 100\n[devices.plc]\nport = {slave.address["port"]}\ntimeout_s = 10\n'
        "[feeds.maize]\ncontrolled = true\nusual_t_d = 4\n"
        "[holder]\nvolume_nm3 = 200\n[engine]\npower_kw = 50\n"
        '[points]\nfeed_m3_d.maize = { table = "input", address = 0, type = "uint16" }\n'
        'holder_percent = { table = "input", address = 1, type = "float32" }\n'
        'engine_kw = { table = "input", address = 3, type = "uint16" }\n'
        'flare_on = { table = "coil", address = 0 }\n'
        'setpoint.maize = { table = "holding", address = 0, type = "uint16", unit = "kg/h" }\n'
    )
    assert main(["probe", "--config", str(tmp_path / "site.toml")]) == 1
    shown = " ".join(capsys.readouterr().out.split())
    assert 'unit = "fraction" would give 55' in shown and 'unit = "W" would give 40' in shown
    assert "flare_on coil 0 bit 0001 1 on" in shown and "200 4.8 t/d" in shown
    assert "the service writes: setpoint.maize." in shown and shown.count("! ") == 2
