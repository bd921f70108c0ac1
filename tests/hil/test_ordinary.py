"""`bench ordinary`: its figures on made-up runs, its yardsticks, and one short campaign."""

import dataclasses
import re

import numpy as np
import pytest

from hil.bench.ordinary import cache, cases, commissioning, runs
from hil.bench.ordinary.figures import false_alarms, figures
from hil.cli import main
from hil.controllers.constant import best_constant_trace
from hil.controllers.lab_operator import LabOperator
from hil.scenario import load_scenario
from hil.scenario.random_plants import limiting_feed
from hil.simulate import simulate
from hil.trace import Raised

QUIET = load_scenario("calm", ["tick_s=8640", "sensors.noise=false"])


def test_an_alarm_is_false_unless_its_own_cause_is_near():
    scenario = QUIET.changed(days=73).with_events({"day": 40, "until_day": 40.5, "kind": "feed_stop"})
    run = simulate(scenario, lambda _: 0.2)
    vfa = np.where((run.day >= 10) & (run.day < 12), 20.0, 2.0)
    alarms = [
        ("vfa_high", 9.5, 16),  # true, but it stands for three days too long
        ("vfa_high", 20, 21),
        ("ph_drift", 11, 11.5),  # the acids are no excuse
        ("pump_mismatch", 40.2, 41),
        ("pump_stuck", 71, None),
    ]
    raised = [Raised(code, "warning", "", day, until) for code, day, until in alarms]
    counts, standing = false_alarms(
        dataclasses.replace(run, truth=run.truth | {"vfa_mmol_l": vfa}, alarms=raised)
    )
    assert counts == pytest.approx({"vfa_high": 5, "ph_drift": 5, "pump_stuck": 5})
    assert standing == pytest.approx(100 * (3 + 1 + 0.5 + 2) / 73, abs=0.3)


def test_methane_is_that_of_the_second_half_and_a_target_is_judged_by_whole_months():
    run = simulate(QUIET.changed(days=100, targets=[{"day": 0, "methane_nm3_d": 100}]), lambda _: 0.2)
    methane = np.select([run.day < 30, run.day < 60, run.day < 90], [50.0, 98.0, 104.0], 120.0)
    found = figures(dataclasses.replace(run, truth=run.truth | {"methane_nm3_d": methane}))
    assert (found.methane_nm3_d, found.month_error_percent) == pytest.approx((106, 4), abs=0.05)


def test_on_a_quiet_plant_the_best_constant_feed_is_the_one_at_the_limit():
    scenario = QUIET.changed(days=150)
    at_limit = limiting_feed(scenario, scenario.plant.values())
    assert 0.9 * at_limit < best_constant_trace(scenario).dilution_per_d[-1] <= at_limit


def test_the_operator_steers_the_acids_to_just_over_half_of_the_limit():
    scenario = load_scenario("bsm2-calm", ["days=300", "tick_s=8640", "lab={every_d=7, sd_percent=0}"])
    vfa = simulate(scenario, LabOperator(scenario)).truth["vfa_mmol_l"]
    assert vfa[-500:].mean() == pytest.approx(0.55 * 30, rel=0.05)


def test_a_campaign_commissions_each_plant_once(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(cache, "cache_dir", lambda: tmp_path)
    monkeypatch.setattr(
        "hil.bench.ordinary.parallel_map", lambda function, items, *_: list(map(function, items))
    )
    monkeypatch.setitem(cases.KINDS, "winery", cases.Kind("winery", 16, 4))
    command = "bench ordinary --plants winery --count 1 --days 4 --controllers lab,steady --spacing-s 86400"
    assert main(command.split()) in (0, 1)
    first = capsys.readouterr().out
    assert re.search(r"digesterd, weekly lab +\| +\d+\.\d", first) and "Steady plant: furthest" in first
    [calibration] = tmp_path.rglob("calibration.toml")
    assert "lab_vfa_mmol_l" in calibration.read_text()

    monkeypatch.setattr(commissioning, "digesterd", None)
    monkeypatch.setattr(runs, "figures", None)
    main(command.split())
    assert capsys.readouterr().out.split("It took")[0] == first.split("It took")[0]


def test_a_plant_with_almost_no_acids_is_commissioned(tmp_path):
    flags = commissioning.flags_for({"feed": 20, "gas": 150, "vfa": 0.03})
    assert flags == ["--feed=20", "--gas=150", "--vfa=0.05"]
    config = tmp_path / "config.toml"
    commissioning.digesterd("init", "--config", config, "--feedstock", "winery", "--volume=100", *flags)
    assert config.is_file()
