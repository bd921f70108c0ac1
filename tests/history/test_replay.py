import csv
import io
import os
import re
import subprocess
from datetime import datetime

import numpy as np
import pytest

from edge.config import load_config
from edge.core import Core
from edge.decision import ReportCard, Status
from edge.history.files.exports import Export
from edge.history.files.reading import read_files
from edge.history.fit.priors import LOG_SD
from edge.history.replay.polls import Polls, polls_of
from edge.history.replay.running import Course, replay
from edge.history.replay.scores import score
from edge.signals import LabResult, WithdrawLab
from hil.bench.history.samples import staged, write_log
from hil.history_file import write_history
from hil.live import Rig
from hil.process import digesterd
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


def test_the_simulators_history_reads_back_whole(read, tmp_path):
    lab = {"every_d": 0.1, "delay_d": 0, "analyses": ["vfa_mmol_l", "alkalinity_mmol_l", "cod_g_l"]}
    trace = staged(load_scenario("calm"), [(1, 0.2)], tick_s=3600, lab=lab)
    write_history(trace, tmp_path / "history.csv")
    history = read((tmp_path / "history.csv").read_bytes())
    assert history.series["gas_nm3_d"].value == pytest.approx(trace.readings["gas_nm3_d"])
    for name in lab["analyses"]:
        assert history.series[f"lab_{name}"].value == pytest.approx([getattr(r, name) for _, r in trace.labs])
    assert "not used" not in "".join(history.notes)


def test_the_core_is_told_the_true_spacing_the_lab_values_and_a_sensor_in_service(read):
    cells = ["7,Good,1201,5004,3.5", "4,Calibrating,,,", "7,Good,,,"]
    rows = "".join(f"{7 * week},170,{each}\n" for week, each in enumerate(cells))
    polls = polls_of(read(f"time,gas_nm3_d,ph,ph status,FOS,TAC,VS (%)\n{rows}"), load_config())
    _, (readings, (lab,), _), _ = polls
    assert polls.config.clock.poll_s == readings.elapsed_s == 7 * 86400
    assert readings.values["ph"].quality == "service"
    found = lab.vfa_mmol_l, lab.alkalinity_mmol_l, lab.fos_tac, lab.volatile_solids_percent
    assert found == pytest.approx((20, 120, 0.24, 3.5), rel=1e-3)


def test_an_export_with_counters_and_an_unknown_mode(cli, tmp_path):
    head = "time,elapsed_s,gas_nm3_d,feed_m3_d,quality,start,commands,feed_total_m3,gas_total_nm3,writable"
    lines = [
        f"{1.8e9 + 864 * i:.0f},{864 * bool(i)},,,,{'' if i else 'unknown'},,{0.3 * i:.1f},{2.5 * i},false"
        for i in range(30)
    ]
    (tmp_path / "export.csv").write_text("\n".join([head, *lines]))
    last = rows(cli("replay", "export.csv").out)[-1]
    assert (
        float(last["measured_feed_m3_d"]) == pytest.approx(30, rel=0.01) and "mode_unknown" in last["alarms"]
    )
    assert not any(
        poll.readings.writable
        for poll in Polls(load_config(), read_files([tmp_path / "export.csv"], load_config()).export)
    )


def test_averaging_most_rows_away_heads_the_result(cli, tmp_path):
    (tmp_path / "log.csv").write_text(
        "time,gas_nm3_d\n" + "".join(f"{i // 24},{165 + i % 7}\n" for i in range(72))
    )
    first = cli("replay", "log.csv", "--out=out.csv", "--no-report").out.splitlines()[0]
    assert first.startswith("Warning: Most rows") and "72 rows have only 3 different times" in first


def test_scores_set_the_estimate_beside_the_last_value_and_never_look_ahead(read):
    """The feed alternates, and so does the gas; on day 25 the gas jumps for no reason that could be known."""
    feed = [20 + 8 * (day % 2) for day in range(30)]
    gas = [8.4 * each * (1.2 if day == 25 else 1) for day, each in enumerate(feed)]
    vfa = [2 + day / 10 for day in range(29)] + [16]
    lines = [",".join(map(str, row)) for row in zip(range(30), feed, gas, vfa, strict=True)]
    history, course = read("\n".join(["time,feed_m3_d,gas_nm3_d,vfa_mmol_l", *lines])), Course()
    polls = polls_of(history, load_config(None, ["sensors.assumed_methane_percent=61.5"]), 86400, 7 * 86400)
    list(replay(polls, course, foresee_from=15 * 86400))
    found = score(course, history, polls, 15 * 86400)
    known = [vfa[(day - 1) // 7 * 7] for day in range(15, 30)]
    assert found.vfa.last_mean == pytest.approx(np.mean(np.subtract(vfa[15:], known)))
    assert found.vfa.mean == pytest.approx(np.mean(np.abs(course["vfa_mmol_l"][0, 15:] - vfa[15:])))
    assert found.gas.last_mean == pytest.approx(np.mean(np.abs(np.diff(gas[14:]))))
    foreseen = {day: value for day, _, value in course.days}
    assert foreseen[25] == pytest.approx(foreseen[23], rel=0.03) and foreseen[23] > 1.2 * foreseen[22]
    assert found.healthy_d == 7  # the week before the high value does not count


def test_a_report_card_and_statuses_are_shown(cli, tmp_path, monkeypatch):
    step, card = Core.step, ReportCard(5, 0.5, 0.75, 100, True, "Ready for auto.")

    def with_card(*arguments):
        state, decision = step(*arguments)
        decision.record.report_card, decision.record.statuses = (
            card,
            (Status("doubt", ""), Status("idle", "")),
        )
        return state, decision

    monkeypatch.setattr(Core, "step", with_card)
    (tmp_path / "log.csv").write_text(log(3, 0.2))
    (tmp_path / "lab.csv").write_text("time,vfa_mmol_l\n1,2.6\n2,2.4\n")
    ran = cli("replay", "log.csv", "lab.csv")
    assert [rows(ran.out)[-1][name] for name in ("alarms", "statuses")] == ["", "doubt idle"]
    for printed in (
        ran.err,
        cli("calibrate", "log.csv", "lab.csv", "--hold", ",".join(list(LOG_SD)[2:])).out,
    ):
        assert re.search(r"last 5 lab results.*0.5 mmol/L.*0.75 mmol/L.*Ready for auto", printed)


def test_too_little_memory_gives_a_cure(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("edge.history.files.reading.read_table", lambda *_: bytearray(2**60))
    (tmp_path / "log.csv").write_text(log(1, 0.5))
    ran = cli("replay", "log.csv")
    assert ran.status and "memory. Export a shorter period" in ran.err


def test_an_ascii_locale(tmp_path):
    (tmp_path / "log.csv").write_text("time,Biogas (m³/h),Gärrest\n0,7,1\n1,7.1,1\n", "utf-8")
    environment = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    ran = subprocess.run(digesterd("replay", str(tmp_path / "log.csv")), capture_output=True, env=environment)
    assert ran.returncode == 0 and len(rows(ran.stdout.decode())) == 2


def test_an_exports_later_lab_result_completes_the_first_as_in_the_service():
    commands = {
        0: [LabResult(100.0, vfa_mmol_l=8.0, cod_g_l=2.0), LabResult(200.0, vfa_mmol_l=9.0)],
        1: [LabResult(100.2, alkalinity_mmol_l=60.0, cod_g_l=3.0), WithdrawLab(200.2)],
    }
    labs = Export(np.arange(2.0), np.ones(2), {}, {}, {}, commands).labs()
    assert {name: np.transpose(each).tolist() for name, each in labs if len(each.time)} == {
        "lab_vfa_mmol_l": [[100, 8]],
        "lab_alkalinity_mmol_l": [[100, 60]],
        "lab_cod_g_l": [[100, 3]],
    }
