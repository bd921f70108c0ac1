import csv
import io
import re
from datetime import datetime

import numpy as np
import pytest

from hil.bench.history.samples import staged, write_log
from hil.live import Rig
from hil.scenario import load_scenario

OPERATOR = ("--column", "feed_m3_d=FT-101", "--column", "gas_nm3_d=FT-201", "--timezone", "Europe/Berlin")


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def column(found, name):
    return np.array([float(row[name]) for row in found])


def test_an_export_replays_to_the_services_own_estimates(cli, tmp_path):
    """Over real sockets: three polls a step, late lab results, a dropout, commands, and an outage."""
    scenario = load_scenario("calm").changed(days=1.2, tick_s=288, lab={"every_d": 0.3, "delay_d": 0.2})
    scenario = scenario.with_events({"kind": "dropout", "sensor": "feed_m3_d", "day": 0.3, "until_day": 0.9})
    with Rig(scenario, tmp_path / "rig") as rig:
        rig.service.start()
        rig.run(0.4)
        rig.mqtt.ack(rig.mqtt.send("cmd/target", methane_nm3_d=90))
        rig.run(0.72)
        rig.service.stop()
        rig.coast(7)
        rig.service.start()
        rig.run()
        rig.finish()
        published, arguments = rig.mqtt.messages("estimate"), rig.arguments()
    assert cli("export", *arguments, "--out", "export.csv").status == 0
    assert all(word in (tmp_path / "export.csv").read_text() for word in ("resumed", '""lab""', '""target""'))
    found = rows(cli("replay", "export.csv", *arguments).out)
    published = list({message["seq"]: message for message in published}.values())
    assert len(found) == len(published) > 100
    for row, message in zip(found, published, strict=True):
        assert datetime.fromisoformat(row["time"]) == datetime.fromisoformat(message["time"])
        assert float(row["dilution_per_d"]) == pytest.approx(message["dilution_per_d"], rel=1e-4)
        for name, band in message["estimates"].items():
            ours = [float(row[name + end]) for end in ("", "_low", "_high")]
            assert ours == pytest.approx([band["value"], band["low"], band["high"]], rel=1e-4, abs=1e-6)


def test_estimates_follow_the_true_plant_from_sensors_alone(cli, tmp_path):
    trace = staged(load_scenario("calm"), [(2, 0.2), (3, 0.45), (2, 0.3)], tick_s=3600)
    found = rows(cli("replay", write_log(trace, tmp_path / "log.csv"), "--set", "control.mode=auto").out)
    true = trace.truth["vfa_mmol_l"]
    assert np.median(np.abs(column(found, "vfa_mmol_l") / true - 1)) < 0.15
    assert (
        np.mean((column(found, "vfa_mmol_l_low") < true) & (true < column(found, "vfa_mmol_l_high"))) > 0.95
    )
    assert {row["mode"] for row in found} == {"advisory"}


def test_an_operators_files_give_a_report_that_warns_of_the_overload(cli, tmp_path, examples):
    lab = tmp_path / "<b>lab.tsv"
    lab.write_bytes((examples / "operator-lab.tsv").read_bytes())
    ran = cli("replay", examples / "operator-log.csv", lab, *OPERATOR, "--out", "out.csv", "--progress")
    assert ran.status == 0 and "replaying" in ran.err and "'FT-201' in Nm³/h" in ran.err
    found = rows((tmp_path / "out.csv").read_text())
    assert len(found) == 21 * 24 + 1
    warned = [row for row in found if "vfa_high" in row["alarms"]]
    assert "2026-10-28" < warned[0]["time"] < "2026-10-30"
    assert float(warned[0]["advised_feed_m3_d"]) < 0.95 * float(warned[0]["measured_feed_m3_d"])
    page = (tmp_path / "out.html").read_text()
    assert "vfa_high" in page and "data:image/png" in page and "&lt;b&gt;lab.tsv" in page
    assert not re.search(r"<b>|<script|https?://", page)


def log(days, every_d, gas=169):
    """The winery plant at rest."""
    noise = np.random.default_rng(0).normal
    times = np.arange(0, days, every_d)
    return "time,feed_m3_d,gas_nm3_d\n" + "".join(f"{t:.9f},20,{noise(gas, 3):.2f}\n" for t in times)


@pytest.mark.parametrize(
    ("days", "every_d", "steps"), [(0.105, 8 / 86400, 11), (30, 1, 30), (70, 7, 10), (1, 1, 1)]
)
def test_any_sampling_and_no_analyser(cli, tmp_path, days, every_d, steps):
    (tmp_path / "log.csv").write_text(log(days, every_d))
    found = rows(cli("replay", "log.csv", "--methane-percent", 62).out)
    assert len(found) == steps
    assert float(found[-1]["methane_nm3_d"]) == pytest.approx(0.62 * 169, rel=0.04)


def test_a_gap_raises_the_alarm_and_a_daily_ph_does_not(cli, tmp_path):
    lines = log(4, 1 / 24).splitlines()
    (tmp_path / "log.csv").write_text("\n".join(lines[:30] + lines[60:]))
    (tmp_path / "lab.csv").write_text("time,ph\n0,7.08\n1,7.09\n2,7.08\n3,7.1\n")
    found = rows(cli("replay", "log.csv", "lab.csv").out)
    assert len(found) == 96
    assert [row["alarms"] for row in (found[20], found[50], found[90])] == ["", "gas_sensor", ""]


def test_a_lab_value_counts_from_when_it_is_known(cli, tmp_path):
    (tmp_path / "log.csv").write_text(log(3, 0.1))
    (tmp_path / "lab.csv").write_text("time,vfa_mmol_l\n1,2.6\n")
    withheld, prompt, late = (
        column(rows(cli("replay", "log.csv", "lab.csv", *flags).out), "vfa_mmol_l")
        for flags in (["--withhold-labs"], [], ["--lab-delay", 1])
    )
    assert [np.argmax(each != withheld) for each in (prompt, late)] == [10, 20]
    assert prompt[10] == pytest.approx(2.6, rel=0.12)


def test_a_target_moves_the_advice(cli, tmp_path):
    (tmp_path / "log.csv").write_text(log(1, 0.05))
    less, more = (rows(cli("replay", "log.csv", "--target", target).out)[-1] for target in (60, "max"))
    assert float(less["advised_feed_m3_d"]) < 17 and float(more["advised_feed_m3_d"]) > 23


def test_nothing_of_the_users_is_lost(cli, tmp_path):
    mine = {"log.csv": log(1, 0.5), "out.html": "mine", "old.csv": "mine", "ph.csv": "time,ph\n0,7\n"}
    for name, text in mine.items():
        (tmp_path / name).write_text(text)
    assert cli("replay", "log.csv", "--out", "log.csv").status == 2
    assert "no gas flow" in cli("replay", "ph.csv", "--out", "old.csv").err
    assert "another page" in cli("replay", "log.csv", "--out", "out.csv").err
    assert {name: (tmp_path / name).read_text() for name in mine} == mine
