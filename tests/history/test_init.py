import io
import os
import random
import shlex
import tomllib

import pytest

from edge.cli.check import Usual
from edge.config import load_config
from edge.history.feedstocks import FEEDSTOCKS
from edge.history.fit.simulation import settled
from hil.plant import PRESETS, Digester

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


@pytest.mark.parametrize(
    ("feedstock", "preset", "usual"),
    [("sludge", "bsm2", 0.05), ("sludge", "bsm2", 0.08), ("manure", "manure", 0.04)],
)
def test_on_solids_the_acids_rise_with_the_feed_about_as_steeply_as_in_adm1(
    cli, tmp_path, feedstock, preset, usual
):
    volume = PRESETS[preset]["V_liq"]
    now, later = (Digester.steady(PRESETS[preset], each * usual).truth for each in (1, 1.5))
    facts = {"volume": volume, "feed": usual * volume, "gas": now.gas_nm3_d, "ph": now.ph}
    facts |= {"methane-percent": now.methane_percent, "vfa": now.vfa_mmol_l, "feedstock": feedstock}
    assert cli("init", *(f"--{name}={value}" for name, value in facts.items())).status == 0
    model = load_config(tmp_path / "config.toml").model.parameters.model_dump()
    assert settled(model, 1.5 * usual, volume)["vfa"] == pytest.approx(later.vfa_mmol_l, rel=0.3)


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


def test_a_trace_of_acids_does_not_set_the_models_kinetics(cli, tmp_path):
    def parameters():
        return tomllib.loads((tmp_path / "config.toml").read_text())["model"]["parameters"]

    cli("init", *WINERY)
    unknown = parameters()
    assert "only a trace" in cli("init", *WINERY, "--vfa=0.06", "--force").out
    assert parameters() == unknown
    assert "only a trace" not in cli("init", *WINERY, "--vfa=0.6", "--force").out
    assert parameters()["kS2"] < unknown["kS2"]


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
        ((*WINERY, "--ph=6.2", "--vfa=100"), "a sour digester"),
        ((*WINERY, "--density=800"), "between 0.1 and 2.5"),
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


def written(path):
    return tomllib.loads(path.read_text("utf-8"))


def test_limits_are_written_in_the_units_that_were_given(cli, tmp_path):
    path = tmp_path / "config.toml"
    ran = cli("init", *WINERY, "--feed=16 t/d", "--density=0.8", "--max-feed=1 t/h", "--vfa=140 mg/L")
    assert "feed from 1.6 t/d to 24 t/d, VFA under 901 mg/L" in ran.out
    assert written(path)["limits"] == {
        "vfa_mg_l": 901,
        "feed_min_t_d": 1.6,
        "feed_max_t_d": 24,
        "feed_rate_t_d2": 160,
    }
    assert (written(path)["control"]["usual_feed_t_d"], load_config(path).limits.dilution_max_per_d) == (
        16,
        0.3,
    )
    assert "VFA under 15 mmol/L" in cli("init", *WINERY, "--vfa=2", "--force").out
    assert written(path)["limits"].keys() == {
        "vfa_mmol_l",
        "feed_min_m3_d",
        "feed_max_m3_d",
        "feed_rate_m3_d2",
    }
    assert "(FOS/TAC 0.15)" in cli("init", *WINERY, "--fos-tac=0.15", "--force").out
    assert load_config(path).limits.by_fos_tac and written(path)["limits"]["fos_tac"] == 0.4


def test_a_setting_in_another_unit_replaces_the_one_that_init_chose(cli, tmp_path):
    assert (
        cli("init", *WINERY, "--set=limits.dilution_max_per_d=0.5", "--set=limits.vfa_mmol_l=12").status == 0
    )
    limits = load_config(tmp_path / "config.toml").limits
    assert (limits.dilution_max_per_d, limits.vfa_mmol_l) == (0.5, 12)


@pytest.mark.parametrize("seed", range(int(os.environ.get("PLANTS", 12))))
def test_no_configuration_contradicts_its_own_model(cli, tmp_path, seed):
    draw = random.Random(seed)
    feed = 1000 * 10 ** draw.uniform(-2.3, 0.5)
    facts = {
        "ph": draw.uniform(6.2, 8.6),
        "methane-percent": draw.uniform(35, 90),
        "temperature": draw.uniform(10, 70),
    }
    facts |= draw.choice([{"vfa": 10 ** draw.uniform(-1, 2.1)}, {"fos-tac": draw.uniform(0.02, 1)}])
    facts = {flag: value for flag, value in facts.items() if draw.random() < 0.5}
    facts |= {"volume": 1000, "feed": feed, "gas": feed * 10 ** draw.uniform(-0.5, 2.3)}
    flags = [f"--{flag}={value:.4g}" for flag, value in facts.items()]
    if (ran := cli("init", "--feedstock", list(FEEDSTOCKS)[seed % 3], *flags)).status:
        assert "a sour digester" in ran.err and facts["ph"] < 6.7
        return
    config = load_config(tmp_path / "config.toml")
    usual, limits, protect = config.control.usual_dilution_per_d, config.limits, config.protect
    own = Usual.of(config)
    assert protect.ph_min < min(own.ph, facts.get("ph", 14)) - 0.2
    assert protect.ph_min == 6.7 or "ph" in facts
    assert (
        protect.methane_percent_min
        < min(100 * own.methane_nm3_d / own.gas_nm3_d, facts.get("methane-percent", 99)) - 10
    )
    assert protect.temperature_min_c + 4 < facts.get("temperature", 35) < protect.temperature_max_c - 4
    assert 1.05 * own.vfa_mmol_l < limits.vfa_mmol_l < config.usual_alkalinity_mmol_l
    assert limits.dilution_min_per_d < usual < limits.dilution_max_per_d


def test_thin_sludge_with_many_acids_gets_a_model_that_is_not_sour(cli, tmp_path):
    assert (
        cli("init", "--feedstock=sludge", "--volume=1000", "--feed=100", "--gas=60", "--vfa=60").status == 0
    )
    config = load_config(tmp_path / "config.toml")
    assert config.protect.ph_min == 6.7 and Usual.of(config).ph > 6.95


def test_the_usual_figures_and_the_mapping_come_from_a_history(cli, tmp_path):
    rows = "".join(
        f"{day},{15 + 10 * (day % 2)},{7 + day % 3 / 100},7.3,{day % 9 or 5}80\n" for day in range(41)
    )
    (tmp_path / "log.csv").write_text(f"time,Pump_t,FT2,pH,VFA (mg/L)\n{rows}41,900,7,7.3,\n")
    (tmp_path / "map.toml").write_text('[history.columns]\nPump_t = "feed_m3_d"\n')
    flags = ("log.csv", *WINERY[:2], "--mapping=map.toml", "--until=41")
    assert '# "FT2" = "?"' in cli("init", *flags).err
    ran = cli("init", *flags, "--column=gas_nm3_d=FT2", "--unit=FT2=m3/h")
    assert "fed 20 t/d of winery wastewater, making 168 Nm³/d" in ran.out and "pH 7.30" in ran.out
    config = load_config(tmp_path / "config.toml")
    assert config.history.columns == {"Pump_t": "feed_m3_d", "FT2": "gas_nm3_d"}
    assert config.history.units == {"FT2": "m3/h"} and config.sensors.assumed_methane_percent
