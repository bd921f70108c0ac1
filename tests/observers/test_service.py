"""Every observer in the real service, over Modbus and MQTT."""

import csv
import subprocess

import pytest

from edge.config.observers import FITS
from hil.live import Rig
from hil.process import digesterd
from hil.scenario import load_scenario

OVERRIDES = [*(f"companions.{name}.observer={name}" for name in FITS), "companions.particle.particles=200"]


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """Three days with a lab, and a restart half way."""
    scenario = load_scenario("calm").changed(days=3, tick_s=4320, lab={"delay_d": 0.5})
    with Rig(scenario, tmp_path_factory.mktemp("observers"), OVERRIDES) as rig:
        rig.service.start()
        rig.run(until_day=1.6)
        assert rig.service.stop() == 0
        rig.service.start()
        rig.run()
        trace = rig.finish()
        messages = {message["seq"]: message for message in rig.mqtt.messages("estimate")}
        return rig, trace, [messages[seq] for seq in sorted(messages)]


@pytest.mark.parametrize("name", FITS)
def test_it_is_published_at_every_step_and_follows_the_plant(live, name):
    rig, trace, messages = live
    bands = [message["companions"][name]["cod_g_l"] for message in messages]
    truth = trace.truth["cod_g_l"]
    assert len(bands) == len(truth)
    assert "afresh" not in rig.service.log
    if "interval" in name:
        assert all(band["low"] <= cod <= band["high"] for band, cod in zip(bands, truth, strict=True))
        assert bands[-1]["high"] < 0.7 * bands[0]["high"] or name == "improved_interval"
    else:
        assert bands[-1]["value"] == pytest.approx(truth[-1], rel=0.3)
        assert bands[-1]["value"] > bands[0]["value"]  # the feed has risen


def test_replaying_the_export_gives_the_published_estimates(live, tmp_path):
    rig, _, messages = live
    history, out = tmp_path / "history.csv", tmp_path / "estimates.csv"
    for command in (["export", f"--out={history}"], ["replay", str(history), f"--out={out}", "--no-report"]):
        subprocess.run(digesterd(*command, *rig.arguments()), check=True)
    with out.open(encoding="utf-8-sig") as file:
        *_, last = csv.DictReader(file)
    for name, bands in messages[-1]["companions"].items():
        assert float(last[f"companion.{name}.cod_g_l"]) == pytest.approx(bands["cod_g_l"]["value"], rel=1e-3)
