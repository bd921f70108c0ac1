from pathlib import Path

import pytest

from edge.config import load_config
from edge.config.fieldbus import Device
from edge.config.gas_meter import GasMeter
from edge.config.points import POINT_NAMES, Flag, Point
from edge.errors import ConfigError
from edge.fieldbus import Fieldbus
from edge.fieldbus.checks import warnings

PH = 'points.ph={table="input", address=0, type="int16"}'
SETPOINT = 'points.setpoint={table="holding", address=0, type="float32"}'
TOTAL = 'points.gas_total_nm3={table="input", address=0, type="uint16"}'
ACTUAL = "points.gas_total_nm3.unit=m3"
STATED = "gas_meter={temperature_c=35, pressure_bar=1.02, humidity_percent=100}"


@pytest.fixture
def load(tmp_path):
    (tmp_path / "site.toml").write_text('[unit]\nid = "a"\nvolume_m3 = 100\n')
    return lambda *settings: load_config(tmp_path / "site.toml", settings)


def test_the_default_map_gives_way_to_any_listed_point(load):
    assert len(load().wiring()) == 10
    assert set(load().wiring()) - set(load("points.ph=false").wiring()) == {"ph"}
    assert list(load(PH).wiring()) == ["ph"]
    assert load("devices.plc.default_map=false").wiring() == {}
    assert load("devices.meter.port=502").wiring() == {}
    extended = load(PH, "devices.plc.default_map=true").wiring()
    assert (len(extended), extended["ph"].type) == (10, "int16")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ([PH, "points.ph.address=400007"], 'table = "holding", address = 6'),
        ([PH, "points.ph.address=65535", "points.ph.type=int32"], "last register"),
        ([PH, "points.ph.adress=1"], "did you mean address"),
        ([PH, "points.ph.scale=0"], "scale must not be 0"),
        ([PH, "points.ph.missing=[-99.9]"], "before scaling"),
        ([PH, "points.ph.missing=[0x10000]"], "never holds"),
        ([PH, "points.ph.unit=mV"], "points.ph.unit: 'mV' is not a known unit"),
        ([PH, "points.ph.order=big"], "CDAB"),
        ([PH, "points.ph.device=probe"], "points.ph.device must be one of"),
        (["points.ph=true"], "or false if not fitted"),
        (["points.temperature=false"], "did you mean temperature_c"),
        (["points.ph.address=3"], "points.ph.table: this key is required"),
        ([SETPOINT], "no sensor is wired"),
        ([PH, "control.mode=auto"], "needs points.setpoint"),
        ([PH, "clock.source=plant"], "needs points.plant_time"),
        ([PH, SETPOINT, "points.setpoint.table=input"], 'needs table = "holding"'),
        ([PH, SETPOINT, "points.setpoint.unit=Hz"], "neither a dilution rate"),
        ([PH, SETPOINT, "points.setpoint.type=uint16"], "too coarse"),
        (
            [PH, SETPOINT, "points.setpoint.type=int16", "points.setpoint.unit=L/d"],
            "cannot carry the limit of 0.8",
        ),
        ([PH, SETPOINT, "points.ph.table=holding", "points.ph.address=1"], "share holding register 1"),
        (["devices.plc.write_function=6"], "half of a float32"),
        ([PH, "points.ph.table=coil"], '"input" or "holding"'),
        ([PH, "points.ph.valid=[9, 2]"], "lowest number first"),
        ([PH, "points.ph.namur=true"], "two of the register's numbers"),
        ([PH, "points.ph.namur=[4, 4]"], "at 20 mA"),
        ([PH, "points.ph.rollover=100"], "is for the counters"),
        ([PH, "points.ph.settle_s=100"], "no effect without"),
        ([PH, 'points.ph.service={table="coil", address=0, bit=1}'], "remove `bit`"),
        ([PH, 'points.ph.service={table="coil", address=0, when=2}'], "a bit is 0 or 1"),
        ([PH, 'points.ph.service={table="coil", adress=0}'], "did you mean address"),
        ([PH, 'points.ph.fault={table="coil", address=0, device="b"}'], "points.ph.fault.device must be"),
        ([PH, SETPOINT, 'points.ph.fault={table="holding", address=1}'], "share holding register 1"),
        ([PH, SETPOINT, "points.setpoint.valid=[0, 1]"], "no measurement"),
        ([TOTAL, "points.gas_total_nm3.rollover=1e6"], "65536 at the latest"),
        ([TOTAL, "points.gas_total_nm3.scale=-1"], "counts upward"),
        ([TOTAL, "points.gas_total_nm3.unit=m3/h"], "not a known unit"),
        ([TOTAL, "gas_meter.temperature_c=35"], "normalised already"),
        ([TOTAL, ACTUAL, "gas_meter.temperature_c=35"], "set gas_meter.pressure_bar"),
        ([TOTAL, ACTUAL, "gas_meter.pressure_bar=0.02"], "absolute pressure"),
        ([TOTAL, ACTUAL, STATED, "gas_meter.air_pressure_bar=0.9"], "gauge unit"),
        (["devices.plc.write_on_change=true", "points.setpoint_readback=false"], "must read the setpoint"),
        (["devices.plc.port=1", "devices.b.write_on_change=true"], "move it to the setpoint's device"),
        (
            [
                PH,
                SETPOINT.replace('"float32"', '"uint16", scale=0.001, offset=0.01'),
                "control.manual_feed_m3_d=0",
            ],
            "cannot carry the manual feed of 0 m³/d",
        ),
        (["devices.plc.max_block=1"], "max_block of 2"),
        (["devices.plc.host=127.0.0.1:502"], "bare name"),
        (["devices.plc.host=/dev/ttyUSB0"], "the key `serial`"),
        (["devices.plc.baud=9600"], "no effect without"),
        (["devices.plc.serial=line", "devices.plc.port=502"], "no effect with `serial`"),
        (["devices.plc.echo=true"], "RTU only"),
        (["devices.plc.serial=line", "devices.plc.device_id=0"], "broadcast"),
        (["devices.a.serial=line", "devices.b.serial=line", "devices.b.baud=19200"], "the same baud"),
        (["devices.a.default_map=true", "devices.b.default_map=true"], "only one device"),
    ],
)
def test_bad_wiring_is_refused_with_its_cure(load, settings, message):
    with pytest.raises(ConfigError) as refusal:
        Fieldbus(load(*settings))
    assert message in str(refusal.value)


def test_warnings(load, tmp_path):
    assert warnings(load()) == []
    stable = tmp_path / "serial/by-id/usb-FTDI_A1"
    stable.parent.mkdir(parents=True)
    stable.symlink_to("../../ttyUSB0")
    slow = ["devices.plc.serial=ttyUSB0", "devices.plc.timeout_s=10", "devices.plc.retries=3"]
    found = warnings(load(PH, SETPOINT, "points.ph.address=30001", *slow, "devices.spare.port=502"))
    expected = ["no points.heartbeat", "address = 0", str(stable), "spare has no points", "watchdog"]
    assert [part in text for part, text in zip(expected, found, strict=True)] == [True] * 5


SWAPPED = [PH, SETPOINT, "points.setpoint.type=uint16", "points.setpoint.unit=L/h", "devices.plc.order=DCBA"]
FEED = 'points.feed_m3_d={table="input", address=0, type="uint16", unit="t/d"}'


@pytest.mark.parametrize(
    ("settings", "words", "cure"),
    [
        (SWAPPED, "points.setpoint has 16 bits, and inherits", "points.setpoint.order=DCBA"),
        (["devices.plc.order=BADC"], "points.heartbeat has 16 bits", "points.heartbeat=false"),
        (["devices.plc.write_on_change=true"], "EEPROM", "points.heartbeat=false"),
        ([TOTAL, ACTUAL], "under [gas_meter]", STATED),
        ([TOTAL, "points.gas_total_nm3.unit=NmL"], "whole turns", "points.gas_total_nm3.type=uint32"),
        ([FEED], "set unit.feed_density_t_m3", "unit.feed_density_t_m3=1"),
        (
            [PH, 'points.ph.fault={table="discrete", address=10003}'],
            "address = 2",
            "points.ph.fault.address=2",
        ),
    ],
)
def test_a_warning_ends_with_its_cure(load, settings, words, cure):
    assert words in "".join(warnings(load(*settings)))
    assert words not in "".join(warnings(load(*settings, cure)))


def test_the_manuals_other_examples_are_sound(tmp_path):
    examples = (Path(__file__).parents[2] / "docs/modbus.md").read_text().split("```toml")[2:]
    assert examples
    for example in examples:
        (tmp_path / "site.toml").write_text(
            '[unit]\nid = "a"\nvolume_m3 = 100\n' + example.partition("```")[0]
        )
        config = load_config(tmp_path / "site.toml")
        Fieldbus(config)
        assert warnings(config) == []


def test_the_manual_has_a_sound_example_and_every_key(tmp_path):
    manual = (Path(__file__).parents[2] / "docs/modbus.md").read_text()
    example = manual.partition("```toml")[2].partition("```")[0]
    (tmp_path / "site.toml").write_text(f'[unit]\nid = "a"\nvolume_m3 = 100\n{example}')
    config = load_config(tmp_path / "site.toml", ["control.mode=auto"])
    Fieldbus(config)
    assert len(config.wiring()) == 7 and warnings(config) == []
    assert [
        key
        for key in (
            *Device.model_fields,
            *Point.model_fields,
            *Flag.model_fields,
            *GasMeter.model_fields,
            *POINT_NAMES,
        )
        if f"`{key}`" not in manual
    ] == []
