import io
import os
import shlex

import pytest

from edge.config import load_config
from edge.history.fit.simulation import settled

WINERY = ("--feedstock=winery", "--volume=100", "--feed=20", "--gas=170")


@pytest.mark.parametrize(
    ("feedstock", "volume", "feed", "gas"),
    [
        ("winery", 100, 20, 170),
        ("winery", 50, 150, 600),
        ("sewage sludge", 3400, 170, 2500),
        ("manure", 0.02, 0.001, 0.02),
    ],
)
def test_the_model_makes_the_usual_gas_and_is_healthy_there(cli, tmp_path, feedstock, volume, feed, gas):
    assert cli("init", "--feedstock", feedstock, "--volume", volume, "--feed", feed, "--gas", gas).status == 0
    config = load_config(tmp_path / "config.toml")
    found = settled(config.model.parameters.model_dump(), feed / volume, volume)
    assert found["gas"] == pytest.approx(gas, rel=0.01)
    assert found["vfa"] < config.limits.vfa_mmol_l / 2
    assert 6.85 < found["ph"] < 8 and 52 < found["share"] < 75
    assert config.limits.dilution_max_per_d == pytest.approx(2 * feed / volume)
    assert config.sensors.gas_sd_nm3_d == pytest.approx(0.04 * gas)
    assert config.control.mode == "advisory"


def test_other_units_and_what_else_an_operator_knows(cli, tmp_path):
    facts = (
        "--volume=264172 gal",
        "--feed=1250 L/h",
        "--gas=30 Nm3/h",
        "--vfa=1200 mg/L",
        "--temperature=131 F",
    )
    more = ("--ph=7,8", "--methane-percent=56", "--no-analyser", "--id=north", "--set=mqtt.port=8883")
    assert cli("init", "--feedstock=manure", *facts, *more, "--out=north.toml").status == 0
    config = load_config(tmp_path / "north.toml")
    found = settled(config.model.parameters.model_dump(), 0.03, 1000)
    assert config.unit.volume_m3 == pytest.approx(1000, rel=1e-4)
    assert [found[name] for name in ("gas", "share", "ph")] == pytest.approx([720, 56, 7.8], rel=0.01)
    assert found["vfa"] == pytest.approx(20, rel=0.1)
    assert config.protect.temperature_min_c < 55 < config.protect.temperature_max_c
    assert (config.sensors.assumed_methane_percent, config.unit.id, config.mqtt.port) == (56, "north", 8883)
    text = (tmp_path / "north.toml").read_text()
    assert "# liquid volume" in text and "--feedstock winery" not in text


def test_it_asks_on_a_terminal_and_again_after_a_slip(cli, tmp_path, monkeypatch):
    typed = io.StringIO("Sludge\n3,400\n3400\n170\n2500\n")
    typed.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", typed)
    assert "thousands" in cli("init").out
    assert load_config(tmp_path / "config.toml").control.usual_dilution_per_d == 0.05


def test_it_never_overwrites_unasked(cli, tmp_path):
    (path := tmp_path / "config.toml").write_text("mine")
    assert "--force" in cli("init", *WINERY).err
    assert cli("init", *WINERY, "--force", "--id=a/b").status
    assert path.read_text() == "mine"
    assert cli("init", *WINERY, "--force").status == 0
    assert load_config(path).unit.volume_m3 == 100


def test_the_guess_for_manure_is_owned_up_to(cli, tmp_path):
    assert "checked against no plant" in cli("init", *WINERY, "--feed=4", "--feedstock=manure").out
    assert "checked against no plant" in (tmp_path / "config.toml").read_text()
    (tmp_path / "log.csv").write_text("time,ph\n0,7\n")
    assert "checked against no plant" in cli("calibrate", "log.csv", "--feedstock=manure").err


def test_milligrams_typed_as_millimoles_do_not_lift_the_vfa_limit_unnoticed(cli):
    assert "lifts the limit" in cli("init", *WINERY, "--vfa=140").out
    assert "Warning" not in cli("init", *WINERY, "--vfa=140 mg/L", "--force").out


def test_the_next_command_puts_the_calibration_beside_the_configuration(cli, tmp_path):
    (tmp_path / "my plant").mkdir()
    words = shlex.split(cli("init", *WINERY, "--out=my plant/a.toml").out.rpartition("Next:")[2])
    assert words[3:] == ["--config", "my plant/a.toml", "--out", "my plant/calibration.toml", "--apply"]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_a_file_that_root_replaces_keeps_its_owner_and_rights(cli, tmp_path):
    (path := tmp_path / "config.toml").touch(0o640)
    os.chown(path, 1234, 4321)
    assert cli("init", *WINERY, "--force").status == 0
    assert (path.stat().st_uid, path.stat().st_gid, path.stat().st_mode & 0o777) == (1234, 4321, 0o640)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (WINERY[:2], "--feed, --gas"),
        ((*WINERY, "--feedstock=whey"), "nearest of"),
        ((*WINERY, "--feed=20000"), "retention time"),
        ((*WINERY, "--gas=170000"), "Check --gas"),
        ((*WINERY, "--volume=-1"), "positive"),
        ((*WINERY, "--gas=3 bar"), "not a known unit"),
        ((*WINERY, "--max-feed=10"), "--max-feed"),
        ((*WINERY, "--set=limits.vfa=3"), "limits.vfa"),
        ((*WINERY, "--set=unit.id=a", "--set=unit=3"), "unit: should be"),
        ((*WINERY, "--set=estimator.activity_sd.low=3"), "activity_sd is a value"),
    ],
)
def test_refusals(cli, tmp_path, flags, words):
    ran = cli("init", *flags)
    assert ran.status and words in ran.err
    assert not list(tmp_path.iterdir())
