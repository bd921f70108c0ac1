from pathlib import Path

import pytest

from edge.config import load_config
from edge.config.fieldbus import POINT_NAMES, Device, Point
from edge.errors import ConfigError
from edge.fieldbus import Fieldbus
from edge.fieldbus.checks import warnings

PH = 'points.ph={table="input", address=0, type="int16"}'
SETPOINT = 'points.setpoint={table="holding", address=0, type="float32"}'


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


def test_the_manual_has_a_sound_example_and_every_key(tmp_path):
    manual = (Path(__file__).parents[2] / "docs/modbus.md").read_text()
    example = manual.partition("```toml")[2].partition("```")[0]
    (tmp_path / "site.toml").write_text(f'[unit]\nid = "a"\nvolume_m3 = 100\n{example}')
    config = load_config(tmp_path / "site.toml", ["control.mode=auto"])
    Fieldbus(config)
    assert len(config.wiring()) == 7 and warnings(config) == []
    assert [
        key for key in (*Device.model_fields, *Point.model_fields, *POINT_NAMES) if f"`{key}`" not in manual
    ] == []
