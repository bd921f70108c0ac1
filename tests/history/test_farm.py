"""A farm's history and configuration: reading, the holder's balance, init, check, calibrate and replay."""

import csv
import io
import re
import shutil
import tomllib
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from edge import api
from edge.cli.check import Usual
from edge.config import load_config, plausibility
from edge.history.farm_log import with_all_streams, with_production
from edge.history.files.reading import read_files
from edge.history.replay.polls import polls_of
from edge.signals import DAY_S

START = datetime(2026, 1, 5, tzinfo=UTC)  # a Monday
STREAMS = ("--stream=maize:maize_silage:12t/d", "--stream=slurry:cattle_slurry:20m3/d:measured")
GAS_SIDE = ("--holder=2000", "--engine=500", "--efficiency=40", "--timetable=6-18", "--timezone=UTC")
FARM = ("--volume=1600", *STREAMS, *GAS_SIDE)
EXAMPLE = (
    *("--volume=1650", "--stream=maize:maize_silage", "--stream=grass:grass_silage"),
    *("--stream=slurry:cattle_slurry:measured", "--holder=2730", "--engine=500", "--timezone=Europe/Berlin"),
    *("--timetable=Mon-Fri 6-12, 15-23", "--timetable=Sat-Sun 7-11, 16-22", "--set=holder.flare_nm3_h=220"),
)
LARGE = ["unit.volume_m3=1600"]
# 500 kW at 40 % burn 125.4 Nm³ of methane an hour, and twice that of gas with 50 %.
GAS_NM3_H = 2 * 500 / 0.4 / 9.97


def table(columns, step_h=1.0):
    rows = zip(*columns.values(), strict=True)
    stamped = ([f"{START + timedelta(hours=step_h * n):%FT%TZ}", *row] for n, row in enumerate(rows))
    return "\n".join(",".join(map(str, row)) for row in [["time", *columns], *stamped]) + "\n"


@pytest.fixture
def farm(cli, tmp_path):
    assert cli("init", *FARM, "--methane-percent=50", "--no-analyser").status == 0
    return lambda *settings: load_config(tmp_path / "config.toml", settings)


@pytest.fixture
def logged(tmp_path):
    def logged(config, columns, step_h=1.0):
        (path := tmp_path / "log.csv").write_text(table(columns, step_h))
        return read_files([path], config).history

    return logged


def engine_days(made_nm3_h, step_h=1.0):
    """The engine runs from 6 to 18, and the holder of 2000 Nm³ takes the difference."""
    hours = step_h * np.arange(len(made_nm3_h))
    running = (hours % 24 > 6) & (hours % 24 <= 18)
    level = 55 + np.cumsum(made_nm3_h - running * GAS_NM3_H) * step_h / 20
    return hours, {"holder_percent": level, "engine_kw": 500.0 * running}


@pytest.mark.parametrize(
    ("heading", "cells", "name", "value"),
    [
        ("Gas holder level %", (40, 50, 45), "holder_percent", 50),
        ("Gas storage (fraction)", (0.4, 0.5, 0.45), "holder_percent", 50),
        ("Gasspeicher", (40, 50, 45), "holder_percent", 50),
        ("Füllstand Gasspeicher [%]", (40, 50, 45), "holder_percent", 50),
        ("CHP power kW", (0, 480, 470), "engine_kw", 480),
        ("BHKW Leistung (MW)", (0, 0.48, 0.47), "engine_kw", 480),
        ("BHKW (kWh)", (500, 480, 0), "engine_kw", 480),
        ("Gas to engine (Nm3/h)", (0, 250, 240), "engine_gas_nm3_d", 6000),
        ("BHKW Gasverbrauch (m3)", (260, 250, 0), "engine_gas_nm3_d", 6000),
        ("Flare gas m3/h", (0, 200, 0), "flare_gas_nm3_d", 4800),
        ("Fackel", ("aus", "ein", "aus"), "flare_on", 1),
        ("Flare status", ("off", "ON", "off"), "flare_on", 1),
    ],
)
def test_a_usual_heading_is_read_and_is_not_the_production(read, heading, cells, name, value):
    series = read(table({heading: cells, "ph": (7.5, 7.4, 7.5)}), settings=LARGE).series
    assert series.keys() == {name, "ph"}
    assert series[name].value[1] == pytest.approx(value)


def test_a_doubtful_column_of_the_gas_side_stops_no_log(read):
    others = ("Gas holder pressure (mbar)", "Engine temperature (C)", "BHKW", "Flare", "Gasspeicher")
    columns = {"Biogas (m3/h)": (100, 110, 105)} | dict.fromkeys(others, (3000, 3100, 3050))
    assert read(table(columns), settings=LARGE).series.keys() == {"gas_nm3_d"}


def test_engines_add_up_and_a_counter_may_rest(read):
    total = 1e5 + np.cumsum(np.tile([0] * 12 + [250] * 12, 3))
    series = read(table({"CHP 1 energy total (kWh)": total, "CHP 2 (kW)": [100] * 72}), settings=LARGE).series
    assert series["engine_kw"].latest(START.timestamp() + 3600 * np.array([30, 40])) == pytest.approx(
        [100, 350]
    )


def test_the_balance_finds_each_days_gas_without_lag_through_noise_and_sun(farm, logged):
    made = GAS_NM3_H / 2 * (1 + 0.1 * np.sin(np.arange(4 * 24 * 8) / 4 / 96 * 2 * np.pi))
    hours, columns = engine_days(made, 0.25)
    columns["holder_percent"] += -8 + 4 * np.sin(2 * np.pi * (hours / 24 - 0.3)).clip(0)
    columns["holder_percent"] += np.random.default_rng(1).normal(0, 2, len(hours))
    config = farm("holder.volume_nm3=4000")
    columns["holder_percent"] = 25 + columns["holder_percent"] / 2
    time, gas = with_production(logged(config, columns, 0.25), config).series["gas_nm3_d"]
    middle_h = (time - START.timestamp()) / 3600
    assert middle_h == pytest.approx(15 + 24 * np.arange(7))
    assert gas == pytest.approx([24 * made[abs(hours - each) < 12].mean() for each in middle_h], rel=0.02)


def test_a_day_counts_only_if_all_that_left_the_holder_is_known(farm, logged):
    hours, columns = engine_days(np.full(24 * 6, GAS_NM3_H / 2))
    columns["holder_percent"] -= 5
    columns["flare_on"] = 1 * (hours == 36)
    columns["engine_kw"] = np.where((hours > 80) & (hours < 88), "", columns["engine_kw"])

    def days(config):
        time, gas = with_production(logged(config, columns), config).series["gas_nm3_d"]
        return dict(zip((time - START.timestamp()) // DAY_S, gas - 12 * GAS_NM3_H, strict=True))

    assert days(farm()) == pytest.approx({0: 0, 2: 0, 4: 0}, abs=1)
    assert days(farm("holder.flare_nm3_h=200")) == pytest.approx({0: 0, 1: 200, 2: 0, 4: 0}, abs=1)


def test_polls_have_the_raw_gas_side_as_means(farm, logged):
    minutes = np.arange(241)
    columns = {"holder_percent": 50 + 0 * minutes, "engine_kw": 500 * (minutes > 20)}
    polls = polls_of(logged(farm(), columns | {"flare_on": 1 * (minutes % 15 == 3)}, 1 / 60), farm())
    values = polls.rows.values
    assert "gas_nm3_d" not in values and np.diff(polls.rows.time) == pytest.approx(900)
    assert values["engine_kw"][1:4] == pytest.approx([0, 500 * 10 / 15, 500])
    assert values["flare_on"][1:] == pytest.approx(1 / 15)


@pytest.mark.parametrize(
    ("columns", "maize", "slurry"),
    [({"feed_m3_d": [16] * 3}, 6, 10), ({"Maize silage (t/d)": [10] * 3}, 10, 20)],
)
def test_streams_without_a_column_follow_the_usual_ration(farm, logged, columns, maize, slurry):
    history = with_all_streams(logged(farm(), columns), farm())
    assert history.series["feed_m3_d.maize"].value == pytest.approx(maize)
    assert history.series["feed_m3_d.slurry"].value == pytest.approx(slurry)
    assert 1600 * history.feed.value == pytest.approx(maize + slurry)


def test_init_without_a_history_goes_by_the_catalogue(cli, tmp_path):
    ran = cli("init", *FARM, "--stream=whey:20 Nm3/m3:0m3/d", "--set=feeds.maize.max_m3_d=30")
    config = load_config(tmp_path / "config.toml")
    assert config.controlled == ["maize", "whey"] and config.feeds["whey"].max_m3_d > 0
    assert (config.feeds["maize"].max_t_d, config.feeds["maize"].max_m3_d) == (None, 30)
    assert config.feeds["maize"].strength / config.feeds["slurry"].strength == pytest.approx(121 / 16)
    limits = config.limits
    assert (config.control.usual_feed_t_d, limits.feed_max_t_d, limits.feed_rate_t_d2) == (32, 96, 192)
    assert (config.step_s, config.control.horizon_d, config.unit.timezone) == (3600, 6, "UTC")
    assert config.usual_alkalinity_mmol_l == pytest.approx(200, rel=0.2)
    # 12 × 121 + 20 × 16 = 1772 of methane, for 12 × 125.4 = 1505; the holder keeps half a day's gas in 90 %.
    assert re.search(r"53 % methane, pH 7\.[45]", ran.out) and "burns 1505 Nm³/d" in ran.out
    assert float(re.search(r"ration gives (\d+)", ran.out)[1]) == pytest.approx(1772, rel=0.02)
    assert float(re.search(r"would need (\d+)", ran.out)[1]) == pytest.approx(1505 / 0.53 / 2 / 0.9, rel=0.02)
    assert "3.4 kg of volatile solids" in ran.out and "retention time of 50 days" in ran.out
    assert plausibility.warnings(config) == []


def test_init_takes_a_wet_holder_and_one_amount_from_the_timetable(cli, tmp_path):
    streams = "--stream=maize:maize_silage", STREAMS[1]
    assert cli("init", "--volume=1600", *streams, *GAS_SIDE, "--holder=280 m3 at 50 C").status == 0
    config = load_config(tmp_path / "config.toml")
    assert config.feeds["maize"].usual_t_d == pytest.approx((1505 - 320) / 121, rel=0.01)
    assert config.holder.volume_nm3 == pytest.approx(280 * 273.15 / 323.15 * (1 - 12.35 / 101.325), rel=0.002)


def test_init_asks_for_a_farm_on_a_terminal(cli, tmp_path, monkeypatch):
    answers = "farm|maize:corn|maize:maize_silage|slurry:pig_slurry||2000|250||"
    answers += "at noon|8-20||Europe/Rome|1500|6|6t/d|20m3/d"
    (typed := io.StringIO(answers.replace("|", "\n") + "\n")).isatty = lambda: True
    monkeypatch.setattr("sys.stdin", typed)
    assert cli("init").status == 0
    config = load_config(tmp_path / "config.toml")
    assert (config.feeds["maize"].usual_t_d, config.feeds["slurry"].usual_m3_d) == (6, 20)
    assert (config.engine.timetable, config.unit.timezone) == (("8-20",), "Europe/Rome")


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        (["--stream=maize"], "NAME:SUBSTRATE"),
        (["--stream=maize:corn:1t/d"], "maize_silage"),
        (["--stream=maize:maize_silage:12"], "12t/d"),
        (["--stream=maize:maize_silage"], "usual amount of maize"),
        (["--stream=maize:maize_silage:0t/d"], "ration is empty"),
        ([STREAMS[0], STREAMS[0]], "each name once"),
        ([*STREAMS, "--feed=30"], "leave --feed out"),
        ([*STREAMS, "--timetable=6-18"], "--engine and --holder"),
        ([*STREAMS, *GAS_SIDE, "--timetable=Mon 17-20"], "overlap"),
        ([*STREAMS, *GAS_SIDE, "--efficiency=0.38"], "in percent"),
        ([*STREAMS, *GAS_SIDE, "--holder=2,500"], "thousands"),
        ([*STREAMS, *GAS_SIDE, "--timezone=Mars"], "Europe/Madrid"),
    ],
)
def test_init_names_the_cure_and_writes_nothing(cli, tmp_path, flags, cure):
    ran = cli("init", "--volume=1600", *flags)
    assert ran.status and cure in ran.err and not (tmp_path / "config.toml").exists()


def test_check_describes_a_farm_that_is_not_wired_and_passes_the_template(cli, farm, tmp_path):
    ran = cli("check")
    assert ran.status == 78 and "The usual ration is maize 12 t/d" in ran.out and "maize" in ran.err
    path = tmp_path / "config.toml"
    path.write_text(re.sub(r"(?m)^# (\[points\]|\S+ = \{ table)", r"\1", path.read_text()))
    ran = cli("check", "--set=unit.feed_density_t_m3=1")
    assert ran.status == 0 and "hours of the usual gas" in ran.out and "cannot reveal" not in ran.out


@pytest.mark.parametrize(
    ("setting", "warning"),
    [
        ("feeds.maize.usual_t_d=16", "not the sum of the streams' usual amounts, 36 t/d"),
        ("ration.loading_max_kg_m3_d=3", "has 3.42, which ration.loading_max_kg_m3_d (3)"),
        ("ration.retention_min_d=60", "has 50, which ration.retention_min_d (60)"),
        ("feeds.maize.share_min_percent=50", "has 37.5, which feeds.maize.share_min_percent (50)"),
        ("holder.volume_nm3=20", "holder.volume_nm3 (20)"),
        ("engine.power_kw=1500", "the most feed gives at best"),
        ("engine.power_kw=50", "under a third"),
        ("control.step_s=300", "every 5 minutes"),
        ("feeds.maize.dose_min_t=200", "divide it by 1000"),
        ("control.power_kw=250", "has no effect"),
    ],
)
def test_a_likely_slip_gets_one_warning(farm, setting, warning):
    [found] = plausibility.warnings(farm(setting))
    assert warning in found


def test_from_the_example_log_to_a_first_plan(cli, examples, tmp_path):
    """The simulated farm has 40 % fast carbohydrate, and its lab finds 2.2 to 2.7 mmol/L of VFA."""
    log = shutil.copy(examples / "farm-log.csv", tmp_path)
    assert cli("init", log, *EXAMPLE).status == 0
    ran = cli("calibrate", log, "--out=calibration.toml", "--apply")
    assert "answers a dose quickly" in ran.out
    config = load_config(tmp_path / "config.toml")
    assert 30 < config.response.fast_percent < 55
    assert Usual.of(config).vfa_mmol_l == pytest.approx(2.45, rel=0.5)

    ran = cli("replay", log, "--since=2026-05-03", "--out=steps.csv", "--no-report")
    last = list(csv.DictReader((tmp_path / "steps.csv").read_text().splitlines()))[-1]
    assert "24 hours from Thu 2026-05-07 02:00 (Europe/Berlin)" in ran.out and "--target" not in ran.out
    totals = re.search(r"in all +(\S+) +(\S+)", ran.out).groups()
    advised = [float(last[f"advised_feed_m3_d.{name}"]) for name in ("maize", "grass")]
    assert [float(each.replace("-", "0")) for each in totals] == pytest.approx(advised, rel=0.01, abs=1e-3)
    assert 8 < sum(advised) < 32 and float(last["shortfall_methane_nm3"]) >= 0
    read = float((tmp_path / "farm-log.csv").read_text().splitlines()[-1].split(",")[4])
    assert float(last["holder_percent"]) == pytest.approx(read, abs=6)
    assert float(last["gas_nm3_d"]) == pytest.approx(3170, rel=0.15)


def test_daily_figures_with_only_the_engines_energy_commission_a_plant(cli, examples, tmp_path):
    hourly = np.genfromtxt(examples / "farm-log.csv", delimiter=",", skip_header=1, usecols=(1, 2, 3, 5))
    daily = hourly.reshape(-1, 24, 4).sum(axis=1).round(1).T
    headings = "Maize (t)", "Grass (t)", "Slurry (m3)", "CHP electricity (kWh)"
    (tmp_path / "days.csv").write_text(table(dict(zip(headings, daily, strict=True)), 24))
    ran = cli("init", "days.csv", *EXAMPLE)
    assert float(re.search(r"making (\d+)", ran.out)[1]) == pytest.approx(3170, rel=0.03)
    assert cli("calibrate", "days.csv", "--out=calibration.toml", "--apply").status == 0
    assert "response" not in tomllib.loads((tmp_path / "calibration.toml").read_text())
    ran = cli("replay", "days.csv", "--out=steps.csv", "--no-report")
    assert "holder_sensor" not in ran.out and "flare" not in ran.out and "mean power" in ran.out
    assert 8 < float(re.search(r"in all +(\S+)", ran.out)[1]) < 24


def test_an_export_and_the_python_interface_take_the_gas_side(cli, farm, tmp_path):
    hours, columns = engine_days(np.full(49, GAS_NM3_H / 2))
    columns |= {"feed_m3_d.maize": 12 + 0 * hours, "feed_m3_d.slurry": 20 + 0 * hours}
    columns["holder_percent"] -= 5
    own = {"elapsed_s": 3600 * (hours > 0), **dict.fromkeys(("quality", "start", "commands"), [""] * 49)}
    (tmp_path / "export.csv").write_text(table(columns | own))
    ran = cli("replay", "export.csv", "--set=clock.poll_s=3600")
    assert "the service's own export" in ran.err and "Feeding plan" in ran.err
    replayed = float(list(csv.DictReader(ran.out.splitlines()))[-1]["gas_nm3_d"])
    assert replayed == pytest.approx(12 * GAS_NM3_H, rel=0.05)

    estimator = api.Estimator(farm(), 3600)
    for row, hour in enumerate(hours):
        bands = estimator.step(START.timestamp() + 3600 * hour, {k: v[row] for k, v in columns.items()})
    assert bands["gas_nm3_d"].value == pytest.approx(replayed, rel=1e-4)
    advice = api.advise(api.make_history({"time": hours / 24, **columns}, farm()), farm())
    assert set(advice.doses["stream"]) == {"maize"} and advice.doses["ahead_d"].max() < 1
    assert advice.doses["amount_m3"].sum() + 20 == pytest.approx(advice.feed_m3_d, rel=0.02)
