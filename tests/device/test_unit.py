"""What can be checked of systemd/ without a guest."""

import configparser
import subprocess
import sys

import pytest

from edge.config.loading import SYSTEM_CONFIG, packaged

UNIT = packaged("systemd") / "digesterd.service"
INSTALL = packaged("systemd") / "install"


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


def test_the_unit_verifies_cleanly(need):
    assert run(need("systemd-analyze"), "verify", UNIT) == (0, "")


def test_the_sandbox_is_rated_2_5_or_lower(need):
    _, report = run(need("systemd-analyze"), "security", "--offline=true", UNIT)
    assert float(report.rpartition("digesterd.service: ")[2].split()[0]) <= 2.5


def test_the_units_command_ends_with_the_status_that_prevents_a_restart(tmp_path):
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(UNIT)
    bad = tmp_path / "config.toml"
    bad.write_text("[unit\n")
    arguments = unit["Service"]["ExecStart"].split()[2:]
    arguments[arguments.index(str(SYSTEM_CONFIG))] = bad
    status, message = run(sys.executable, "-m", "edge", *arguments)
    assert status == int(unit["Service"]["RestartPreventExitStatus"])
    assert "not valid TOML" in message


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--upgrade"], "unknown argument"),
        (["--wheels"], "needs a folder"),
        (["--wheels", "."], "holds no digesterd wheel"),
        (["absent.whl"], "no file absent.whl"),
    ],
)
def test_the_installer_refuses_bad_arguments_before_it_touches_anything(
    tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    status, said = run("sh", INSTALL, *arguments)
    assert status == 2 and message in said
