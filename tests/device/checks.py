"""What is checked inside the guest, in order. Each check returns what it saw."""

import contextlib
import json
import os
import platform
import signal
import struct
import sys
import tempfile
import time
import traceback
from pathlib import Path

import numpy as np
import serial

from hil.live import Rig
from hil.plc import Plc
from hil.scenario import load_scenario
from hil.scenario.product_config import config_path
from hil.score import score
from hil.site import Site
from tests.device import reference
from tests.device.box import (
    CONFIG,
    CURRENT,
    STATE,
    Unit,
    configure,
    journal,
    last_run,
    latest,
    shell,
    show,
    until,
    wipe_state,
)
from tests.fieldbus.slave import Slave

AGREEMENT_PER_D = 1e-4  # 10 L/d on this plant, far below what a feed pump resolves
BEFORE_THE_CUT = Path("seq-before-the-cut")


def adapter(name):
    return until(lambda: next(Path("/dev/serial/by-id").glob(f"*{name}*"), None), f"the {name} adapter")


def seq():
    return latest("estimate")["seq"]


def new_estimates():
    before = seq()
    return until(lambda: (now := seq()) > before + 1 and now, "new estimates")


def estimate_of(release):
    """The first release does not estimate slow acids."""

    def told():
        return (
            "slow_acids_mmol_l" not in (message := latest("estimate"))["estimates"]
        ) == release and message

    return until(told, "an estimate of the release that was started")


def the_machine():
    assert platform.machine() == "aarch64"
    assert Path("/proc/1/comm").read_text() == "systemd\n"
    assert [each.name for each in Path("/sys/class/net").iterdir()] == ["lo"]
    release, systemd = (
        Path("/etc/debian_version").read_text().strip(),
        shell("systemctl --version").split()[1],
    )
    return (
        f"Debian {release} on aarch64, systemd {systemd}, Python {platform.python_version()}, loopback only"
    )


def installed_and_confined():
    assert (show("ActiveState"), show("UnitFileState"), show("NRestarts")) == ("active", "enabled", "0")
    assert "compiling" not in journal()
    lines = Path("/proc", show("MainPID"), "status").read_text().splitlines()
    status = {name: value.split() for name, _, value in (line.partition(":") for line in lines)}
    assert status["Uid"][0] == shell("id -u digesterd") != "0"
    assert (int(status["CapEff"][0], 16), status["NoNewPrivs"], status["Seccomp"]) == (0, ["1"], ["2"])
    assert shell("systemd-analyze verify digesterd.service") == ""
    rating = shell("systemd-analyze security --threshold=25 digesterd.service").rpartition(": ")[2].split()[0]
    size = shell(f"du -sm {CURRENT}/").split()[0]
    return f"exposure {rating}, {int(status['VmRSS'][0]) / 1024:.0f} MB resident, {size} MB installed"


def the_loop_closes_as_on_the_host():
    host, seen = json.loads(reference.RESULT.read_text()), []
    for name, scenario in reference.scenarios().items():
        wipe_state()
        with tempfile.TemporaryDirectory() as folder, Rig(scenario, Path(folder)) as rig:
            overrides = [each.removeprefix("--set=") for each in rig.arguments("storage.dir=state")[1:]]
            configure(*overrides, base=config_path(scenario))
            rig.service = Unit()
            rig.service.start()
            rig.run()
            trace = rig.finish()
        here, there = trace.setpoint_per_d, np.array(host["setpoints"][name])
        worst = np.max(np.abs(here - there))
        assert np.ptp(here) > 0.05 and not score(trace).soured
        assert worst <= AGREEMENT_PER_D, f"{name}: the setpoints differ by {worst:g} /d"
        seen.append(f"{name}: {len(here)} setpoints, {np.sum(here == there)} identical, worst {worst:.2g} /d")
    return f"against {host['machine']}; {'; '.join(seen)}"


def a_bad_configuration_ends_without_a_loop():
    configure("control.mdoe=auto")
    shell("systemctl restart digesterd", status=1)
    time.sleep(15)  # three times RestartSec
    assert (show("ActiveState"), show("ExecMainStatus"), show("NRestarts")) == ("failed", "78", "0")
    assert "did you mean mode?" in journal()


@contextlib.contextmanager
def the_site():
    """In real time: a pH probe on a USB serial adapter, and the PLC on TCP."""
    probe = Slave(rtu=True)
    probe.put("input", 0, struct.pack(">H", 712))
    with serial.Serial(str(adapter("FAR"))) as line, Plc(Site(load_scenario("calm")), port=5020) as plc:
        probe.attach(line.port)
        yield probe, plc
        probe.stop()


def heartbeats(plc):
    def beat():
        return plc._written()[1]

    before = beat()
    until(lambda: abs(beat() - before) > 1, "heartbeats")


def configure_for_the_site(base=None):
    configure(
        "control.mode=auto",
        "control.step_s=5",
        "clock.poll_s=5",
        "storage.batch_s=0",
        "mqtt.username=box",
        "mqtt.password_file=credential:mqtt-password",
        "devices.plc.default_map=true",
        "devices.plc.timeout_s=5",
        f'devices.probe={{serial="{adapter("NEAR")}", timeout_s=5}}',
        'points.ph={device="probe", table="input", address=0, type="uint16", scale=0.01}',
        base=base,
    )


def back_up():
    shell("systemctl stop digesterd && tar -C / -czf /tmp/backup.tar.gz etc/digesterd var/lib/digesterd")


def restore():
    shell(f"systemctl stop digesterd && rm -r /etc/digesterd {STATE} && tar -C / -xzf /tmp/backup.tar.gz")


def serial_port_and_credential_inside_the_sandbox(probe, plc):
    wipe_state()
    broker = "listener 1883 127.0.0.1\npassword_file /etc/mosquitto/users\n"
    Path("/etc/mosquitto/conf.d/box.conf").write_text(broker)
    shell("mosquitto_passwd -b -c /etc/mosquitto/users box secret && chown mosquitto /etc/mosquitto/users")
    shell("umask 077 && echo secret >/etc/digesterd/mqtt-password")
    drop_in = Path("/etc/systemd/system/digesterd.service.d/override.conf")
    drop_in.parent.mkdir()
    drop_in.write_text("[Service]\nLoadCredential=mqtt-password:/etc/digesterd/mqtt-password\n")
    configure_for_the_site()
    assert "7.12 pH" in shell(f"runuser -u digesterd -- digesterd probe --config {CONFIG}")
    shell("systemctl daemon-reload && systemctl restart mosquitto && systemctl start digesterd")
    heartbeats(plc)
    new_estimates()
    readings = latest("readings")
    assert "7.12" in json.dumps(readings), readings


def the_adapter_comes_back_under_another_name(probe, plc):
    old, alarms = adapter("NEAR").resolve(), journal().count("Device probe")
    switch = Path("/sys/class/tty", old.name, "device").resolve().parents[1] / "authorized"
    with old.open("rb"):  # held, the name cannot be given again
        switch.write_text("0")
        until(lambda: journal().count("Device probe") > alarms, "the alarm")
        switch.write_text("1")
        new = until(lambda: (name := adapter("NEAR").resolve()) != old and name, "a new name")
    probe.seen()
    until(lambda: len(probe.requests) > 2, "requests on the new port")
    assert show("NRestarts") == "0"
    return f"{old.name}, then {new.name}"


def the_watchdog_restarts_a_frozen_service(probe, plc):
    frozen, began = show("MainPID"), time.monotonic()
    os.kill(int(frozen), signal.SIGSTOP)
    until(lambda: show("MainPID") != frozen, "the watchdog")
    struck_s = time.monotonic() - began
    until(lambda: show("ActiveState") == "active", "the restart")
    assert show("NRestarts") == "1" and "Watchdog timeout" in journal()
    heartbeats(plc)
    new_estimates()
    return f"ended after {struck_s:.0f} s"


def the_service_compiles_a_new_structure_itself(probe, plc):
    configure("control.stages=12", base=CONFIG)
    shell("systemctl restart digesterd")
    assert "compiling" in journal()
    heartbeats(plc)


def a_failed_upgrade_changes_nothing(probe, plc):
    before = CURRENT.resolve(), show("MainPID")
    shell("mkdir /tmp/incomplete && cp wheels/digesterd-* /tmp/incomplete")
    assert "pip failed" in shell("sh systemd/install --wheels /tmp/incomplete", status=1)
    assert (CURRENT.resolve(), show("MainPID")) == before
    assert list(before[0].parent.iterdir()) == [before[0]]


def an_upgrade_from_the_first_release_keeps_configuration_and_state(probe, plc):
    wipe_state()
    configure_for_the_site(Path("release/config.toml"))
    shell("sh release/systemd/install --wheels release/wheels && systemctl start digesterd")
    heartbeats(plc)
    back_up()
    shell("systemctl start digesterd")
    old, settings = CURRENT.resolve(), CONFIG.read_text()
    before = estimate_of(release=True)

    shell("sh systemd/install --wheels wheels")
    new = CURRENT.resolve()
    assert new != old and str(new) in Path("/proc", show("MainPID"), "cmdline").read_text()
    after = estimate_of(release=False)
    heartbeats(plc)
    assert CONFIG.read_text() == settings and after["seq"] > before["seq"]
    assert "resuming" in last_run() and not (STATE / "set-aside").exists()
    vfa = [each["estimates"]["vfa_mmol_l"]["value"] for each in (before, after)]
    return f"seq {before['seq']}, then {after['seq']}; VFA {vfa[0]:.3g}, then {vfa[1]:.3g} mmol/L"


def a_rollback_with_the_backup_and_the_way_forward_again(probe, plc):
    new, settings = CURRENT.resolve(), CONFIG.read_text()
    CONFIG.write_text(settings + "\n[typo]\n")
    shell("sh systemd/install --rollback", status=78)
    assert CURRENT.resolve() == new and show("ActiveState") == "active"
    restore()
    shell("sh systemd/install --rollback && systemctl start digesterd")
    assert CURRENT.resolve() != new and "resuming" in last_run()
    heartbeats(plc)
    shell("sh systemd/install --rollback")
    assert CURRENT.resolve() == new and "resuming" in last_run()
    estimate_of(release=False)


def backup_and_restore(probe, plc):
    before = seq()
    back_up()
    restore()
    shell("systemctl start digesterd")
    assert new_estimates() > before
    rows = shell(f"digesterd export --config {CONFIG}").count("\n")
    assert rows > before / 2 and not (STATE / "set-aside").exists()
    assert "Traceback" not in journal()
    return f"{rows} rows of history"


def back_after_the_power_cut(probe, plc):
    until(lambda: show("ActiveState") == "active", "the service")
    heartbeats(plc)
    before = int(BEFORE_THE_CUT.read_text())
    assert new_estimates() > before
    assert "resuming after a gap" in journal() and "compiling" not in journal()
    return f"resumed after seq {before}"


def check(function, *arguments):
    """A run is long, so the checks after a failed one still get their turn."""
    began = time.monotonic()
    try:
        verdict, seen = "ok", function(*arguments) or ""
    except Exception:
        verdict, seen = "FAILED", traceback.format_exc()
    print(f"{verdict} {function.__name__.replace('_', ' ')} [{time.monotonic() - began:.0f} s] {seen}")


def first():
    check(the_machine)
    check(installed_and_confined)
    check(the_loop_closes_as_on_the_host)
    check(a_bad_configuration_ends_without_a_loop)
    with the_site() as site:
        check(serial_port_and_credential_inside_the_sandbox, *site)
        check(the_adapter_comes_back_under_another_name, *site)
        check(the_watchdog_restarts_a_frozen_service, *site)
        check(the_service_compiles_a_new_structure_itself, *site)
        check(a_failed_upgrade_changes_nothing, *site)
        check(an_upgrade_from_the_first_release_keeps_configuration_and_state, *site)
        check(a_rollback_with_the_backup_and_the_way_forward_again, *site)
        check(backup_and_restore, *site)
        Path("first.journal").write_text(journal())
        os.sync()  # for the restored files; what the service writes from here on is its own affair
        BEFORE_THE_CUT.write_text(str(new_estimates()))
        Path("first.finished").touch()
        Path("/proc/sysrq-trigger").write_text("o")  # off at once, and nothing is flushed
        time.sleep(600)


def second():
    with the_site() as site:
        check(back_after_the_power_cut, *site)
    Path("second.finished").touch()


if __name__ == "__main__":
    if "systemd.run=" not in Path("/proc/cmdline").read_text():
        sys.exit("This rewrites /etc and cuts the power, so it runs only in the guest of `make test-device`.")
    {"first": first, "second": second}[sys.argv[1]]()
