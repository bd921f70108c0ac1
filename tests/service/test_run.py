"""The real `digesterd run`, in lockstep with the plant."""

import csv
import io
import json
import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path

import jsonschema
import pytest
from paho.mqtt import publish

from edge.cli import main
from edge.telemetry.messages import PUBLISHED
from hil.bench.restarts import campaign
from hil.controllers.product import Product
from hil.process import digesterd
from hil.simulate import simulate


def table(capsys, *arguments):
    capsys.readouterr()
    assert main(arguments) == 0
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))


def test_a_run_is_the_in_process_run_and_the_service_stays_small_and_closed(make_rig):
    rig = make_rig("mqtt.home_assistant=true", days=1)
    rig.service.start()
    rig.ticks(100)
    process = Path(f"/proc/{rig.service.pid}")
    if process.exists():
        status = dict(line.split(":") for line in (process / "status").read_text().splitlines())
        assert int(status["VmHWM"].split()[0]) * 1024 < 80e6
        loaded = (process / "maps").read_text()
        assert not [name for name in ("/numpy/", "/scipy/", "/matplotlib/", "casadi.so") if name in loaded]
        sockets = {str(each.readlink()) for each in (process / "fd").iterdir() if each.exists()}
        rows = [line.split() for line in (process / "net/tcp").read_text().splitlines()[1:]]
        assert [row[3] for row in rows if f"socket:[{row[9]}]" in sockets] == ["01", "01"]  # both established

    second = subprocess.run(digesterd("run", *rig.arguments()), capture_output=True, text=True, timeout=100)
    assert (second.returncode, len(second.stderr.splitlines())) == (2, 1)
    assert "another digesterd is already running" in second.stderr

    trace = rig.finish()
    expected = simulate(rig.scenario, Product(rig.scenario))
    assert trace.setpoint_per_d == pytest.approx(expected.setpoint_per_d, rel=1e-7)
    assert [message["seq"] for message in rig.mqtt.messages("estimate")] == list(range(1, 102))
    assert rig.mqtt.latest("status") == {"v": 1, "state": "offline", "reason": "stopped"}
    assert len(rig.service.log.splitlines()) < 10
    assert max(map(len, rig.mqtt.payloads["estimate"])) < 2500
    for name in ("status", "readings", "estimate", "alarms"):
        jsonschema.validate(rig.mqtt.messages(name)[0], PUBLISHED[name].model_json_schema())
    retained = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(rig.broker.port), "-C", "1", "-W", "30", "-t"]
    assert json.loads(subprocess.check_output([*retained, "digesterd/winery/estimate"]))["seq"] == 101
    entity = json.loads(subprocess.check_output([*retained, "homeassistant/sensor/+/vfa/config"]))
    assert entity["state_topic"] == "digesterd/winery/estimate"


def test_commands_outlive_a_kill_and_never_run_twice(make_rig, capsys):
    rig = make_rig()
    rig.service.start()
    rig.ticks(1)
    assert rig.command("cmd/target", id="first", methane_nm3_d=133)["accepted"]
    assert rig.ticks(1)["target_nm3_d"] == 133
    too_much = rig.command("cmd/mode", id="=1+1", mode="manual", dilution_per_d=5)
    assert (too_much["accepted"], too_much["command"]) == (False, "mode")
    assert "between 0.02 and 0.8" in too_much["reason"]
    schedule = [{"at": "2026-03-01T00:00:00Z", "methane_nm3_d": "max"}]
    assert rig.command("cmd/target", schedule=schedule)["accepted"]
    rig.until(lambda: rig.mqtt.latest("status")["schedule"] == schedule, "the schedule in the status")
    assert rig.command("cmd/mode", mode="manual", dilution_per_d=0.25)["accepted"]

    rig.service.kill()
    rig.until(lambda: rig.mqtt.latest("status").get("reason") == "connection lost", "the last will")
    left_behind = {
        "id": "old",
        "expires": (datetime.now(UTC) + timedelta(hours=1)).isoformat(),
        "mode": "auto",
    }
    publish.single(
        "digesterd/winery/cmd/mode", json.dumps(left_behind), 1, True, "127.0.0.1", rig.broker.port
    )
    rig.service.start()
    assert "retained" in rig.until(lambda: rig.mqtt.ack("old"), "the refusal")["reason"]
    rig.mqtt.send("cmd/target", id="first", methane_nm3_d=50)
    rig.until(lambda: rig.mqtt.ack("first")["repeated"], "the refusal")
    estimate = rig.ticks(10)
    assert (estimate["mode"], estimate["dilution_per_d"], estimate["target_nm3_d"]) == ("manual", 0.25, 133)

    rig.service.stop()
    record = table(capsys, "export", "--commands", *rig.arguments())
    assert [row["accepted"] for row in record] == ["true", "false", "true", "true", "false", "false"]
    assert record[1]["id"] == "'=1+1"


def test_a_replay_of_the_export_gives_the_same_estimates(make_rig, capsys, tmp_path):
    dropouts = {"day": 0, "kind": "dropout", "sensor": "ph", "chance": 0.3}
    rig = make_rig(tick_s=432, days=1, lab={"every_d": 0.2, "delay_d": 0.1}, events=[dropouts])
    rig.service.start()
    rig.ticks(20)
    rig.mqtt.send("cmd/target", methane_nm3_d=170)
    rig.run(0.35)
    rig.service.stop()
    rig.coast(7)
    rig.service.start()
    rig.run(0.6)
    rig.finish()

    history = tmp_path / "history.csv"
    assert main(["export", "--out", str(history), *rig.arguments()]) == 0
    assert main(["replay", str(history), "--out", str(tmp_path / "again.csv"), *rig.arguments()]) == 0
    again = list(csv.DictReader(io.StringIO((tmp_path / "again.csv").read_text(encoding="utf-8-sig"))))
    published = rig.mqtt.messages("estimate")
    assert sum(len(message["labs"]) for message in published) == 2
    expected = [message["estimates"]["vfa_mmol_l"]["value"] for message in published]
    assert [float(row["vfa_mmol_l"]) for row in again] == pytest.approx(expected, rel=1e-4)

    span = ["--since", "2026-01-01T08:24:00", "--until", "2026-01-01T10:15:00+01:00"]
    before, after = table(capsys, "export", *span, *rig.arguments())
    assert (before["time"], before["start"]) == ("2026-01-01T08:24:00.000Z", "")
    assert (float(after["elapsed_s"]), after["start"]) == (7 * 432, "resumed")


@pytest.mark.parametrize(
    ("change", "cause"),
    [("storage.max_state_age_d=0.02", "too old"), ("model.parameters.kS2=5", "another model")],
)
def test_an_unfit_state_is_set_aside_but_mode_and_target_are_kept(make_rig, change, cause):
    rig = make_rig()
    rig.service.start()
    rig.ticks(1)
    rig.command("cmd/target", methane_nm3_d=133)
    rig.service.stop()
    rig.coast(5)
    rig.service.command.append(f"--set={change}")
    rig.service.start()
    estimate = rig.ticks(0)
    assert (estimate["mode"], estimate["target_nm3_d"]) == ("auto", 133)
    assert estimate["dilution_per_d"] == pytest.approx(rig.site.pump.dilution_per_d, rel=1e-5)
    assert cause in rig.until(lambda: rig.alarms().get("state_set_aside"), "the alarm")["message"]
    [kept] = (rig.folder / "state" / "set-aside").iterdir()
    assert "memory" in json.loads(kept.read_text())["parts"]
    assert rig.seqs() == list(range(1, estimate["seq"] + 1))


def test_advisory_mode_on_a_long_poll_writes_nothing_until_a_command_brings_a_poll_forward(make_rig, need):
    rig = make_rig("clock.source=system", "clock.poll_s=3600", "control.mode=advisory")
    rig.service.start()
    assert rig.until(lambda: rig.mqtt.latest("estimate"), "an estimate")["mode"] == "advisory"
    read = ["-m", "tcp", "-p", str(rig.plc.port), "-0", "-r", "2", "-t", "4", "-1", "127.0.0.1"]

    def heartbeat():
        return int(subprocess.check_output([need("mbpoll"), *read]).split(b"[2]:")[1].split()[0])

    assert heartbeat() == 0
    sent = rig.mqtt.send("cmd/mode", mode="auto")
    assert rig.until(lambda: rig.mqtt.ack(sent), "the answer")["accepted"]
    assert heartbeat() == 1


def test_kills_and_broker_outages_leave_no_gap_and_no_jump(tmp_path, need):
    need("mosquitto")
    seen = campaign(tmp_path, kills=4, seed=3)
    assert seen.passed, seen
    assert seen.outages and seen.records > 50


def test_export_explains_what_it_cannot_read_and_harms_no_file(tmp_path, capsys):
    out, database = tmp_path / "out.csv", tmp_path / "digesterd.sqlite3"
    out.write_text("earlier")
    for problem in ("there is no history", "not a database"):
        assert main(["export", "--out", str(out), f"--set=storage.dir={tmp_path}"]) == 2
        assert problem in capsys.readouterr().err
        database.write_text("x" * 2000)
    assert main(["export", "--database", str(database), "--out", str(database)]) == 2
    assert (out.read_text(), database.read_text()) == ("earlier", "x" * 2000)
