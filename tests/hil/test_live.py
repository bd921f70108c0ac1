import json
import subprocess

import numpy as np
import pytest

from edge.config import load_config
from hil.controllers.product import Product
from hil.live import Rig
from hil.process import HarnessError
from hil.scenario import load_scenario
from hil.score import score
from hil.simulate import simulate


@pytest.mark.parametrize("broker", ["Mosquitto", "amqtt"])
def test_a_seed_fixes_the_run_over_modbus_and_in_process_alike(broker, tmp_path, need):
    if broker == "Mosquitto":
        need("mosquitto")
    scenario = load_scenario("thesis", ["days=12", "lab.every_d=3"]).with_events(
        {"day": 7, "kind": "parameter", "name": "k_m_ac", "factor": 0.4},
        {"day": 2, "until_day": 4, "kind": "dropout", "sensor": "ph", "chance": 0.5},
    )
    expected = simulate(scenario, Product(scenario))
    with Rig(scenario, tmp_path, embedded_broker=broker == "amqtt") as rig:
        assert rig.broker.name == broker
        rig.service.start()
        rig.run()
        trace = rig.finish()
        assert sum(len(each.get("labs", [])) for each in rig.mqtt.messages("estimate")) == 3
    np.testing.assert_array_equal(trace.setpoint_per_d, expected.setpoint_per_d)
    np.testing.assert_array_equal(trace.truth["vfa_mmol_l"], expected.truth["vfa_mmol_l"])
    np.testing.assert_allclose(trace.estimates["vfa_mmol_l"], expected.estimates["vfa_mmol_l"], rtol=1e-4)
    assert list(trace.mode) == list(expected.mode)
    assert trace.labs == expected.labs
    assert trace.alarms and {each.code for each in trace.alarms} == {each.code for each in expected.alarms}


def test_tracking_over_modbus_with_mosquitto_sub_watching(tmp_path, need):
    subscribe = need("mosquitto_sub")
    with Rig(load_scenario("thesis", ["sensors.noise=false"]), tmp_path) as rig:
        rig.service.start()
        rig.run()
        trace = rig.finish()
        where = ["-h", "127.0.0.1", "-p", str(rig.broker.port), "-t", "digesterd/winery/estimate"]
        shown = json.loads(subprocess.check_output([subscribe, *where, "-C", "1", "-W", "60"]))
    assert score(trace).mape_percent <= 0.5
    assert (shown["seq"], shown["time"], shown["target_nm3_d"]) == (201, "2026-01-21T00:00:00Z", 210)
    band = shown["estimates"]["vfa_mmol_l"]
    assert band["low"] < trace.truth["vfa_mmol_l"][-1] < band["high"]


def test_an_outage_hands_the_feed_to_the_plc_and_a_restart_takes_it_back(tmp_path):
    with Rig(load_scenario("thesis", ["days=3"]), tmp_path) as rig:
        rig.service.start()
        rig.run(until_day=1)
        rig.service.kill()
        rig.coast(5)
        rig.service.start()
        rig.run()
        feed = rig.finish().dilution_per_d
    assert feed[11] > 0.215 and feed[-1] > 0.215
    assert list(feed[12:16]) == [0.2] * 4


def test_the_rig_hears_a_service_whose_own_settings_have_no_broker(tmp_path):
    with Rig(load_scenario("thesis", ["config.mqtt.enabled=false"]), tmp_path) as rig:
        assert load_config(None, [each.removeprefix("--set=") for each in rig.arguments()[1:]]).mqtt.enabled


def test_a_service_that_dies_is_reported_with_its_last_words(tmp_path):
    with Rig(load_scenario("thesis"), tmp_path) as rig:
        rig.service.command.append("--set=control.colour=blue")
        rig.service.start()
        with pytest.raises(HarnessError, match=r"(?s)status 78.*control\.colour"):
            rig.run()
