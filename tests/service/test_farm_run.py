"""The real `digesterd run` on a farm, in lockstep with the plant."""

import csv
import io
import json

import jinja2
import jsonschema
import pytest

from edge.cli import main
from edge.telemetry import home_assistant
from edge.telemetry.messages import COMMANDS, PUBLISHED
from hil.controllers.product import Product
from hil.scenario.product_config import product_config
from hil.simulate import simulate
from tests.service.conftest import Bench
from tests.service.farm import farm

EVENTS = [
    {"day": 1.5, "until_day": 2.5, "kind": "delivery", "stream": "slurry", "amount_m3": 40, "notice_d": 1.25},
    {"day": 1.5, "until_day": 1.625, "kind": "timetable", "kw": 300, "notice_d": 1},
]


def test_a_farm_is_fed_as_in_process_and_keeps_its_bookings_through_a_restart(tmp_path, need, capsys):
    need("mosquitto")
    restart = {"day": 0.75, "off_s": 3600, "kind": "restart"}
    scenario = farm(tmp_path, days=2, events=[*EVENTS, restart])
    with Bench(scenario, tmp_path) as rig:
        rig.service.start()
        rig.run(1)
        rig.until(
            lambda: rig.mqtt.latest("status").get("time", "") > "2026-05-07T19",
            "the status after the restart",
        )
        status = rig.mqtt.latest("status")
        rig.run()
        trace = rig.finish()
        assert main(["export", *rig.arguments()]) == 0
    expected = simulate(scenario, Product(scenario))
    assert trace.dilution_per_d == pytest.approx(expected.dilution_per_d, rel=1e-4, abs=1e-7)

    noon = {"from": "2026-05-08T12:00:00Z"}
    assert status["timetable"] == [noon | {"until": "2026-05-08T15:00:00Z", "kw": 300}]
    assert status["deliveries"] == [
        noon | {"until": "2026-05-09T12:00:00Z", "stream": "slurry", "amount_m3": 40}
    ]
    assert [(each["name"], each["controlled"], each["unit"]) for each in status["streams"]] == [
        ("maize", True, "t"),
        ("grass", True, "t"),
        ("slurry", False, "m3"),
    ]
    assert (status["timezone"], status["feeding"], status["target_nm3_d"]) == (
        "Europe/Berlin",
        "digesterd",
        None,
    )
    assert rig.mqtt.messages("status")[-2]["timetable"] == []

    estimate = rig.mqtt.messages("estimate")[-16]  # on the second morning
    for name, per_d in estimate["streams_per_d"].items():
        doses = estimate["outlook"]["doses"].get(name, {"ahead_s": [], "amount_m3": []})
        assert dict(zip(*doses.values(), strict=True)).get(0, 0) == pytest.approx(per_d * 1650 / 24, rel=1e-3)
    assert sum(estimate["streams_per_d"].values()) > 0
    for name, model in (PUBLISHED | COMMANDS).items():
        for message in rig.mqtt.messages(name)[-2:]:
            jsonschema.validate(message, model.model_json_schema())

    entity = json.loads(
        home_assistant.messages(product_config(scenario))["homeassistant/sensor/digesterd_farm/holder/config"]
    )
    level = float(jinja2.Template(entity["value_template"]).render(value_json=estimate))
    assert level == pytest.approx(estimate["measured"]["holder_percent"], abs=15)
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert all(row["holder_percent"] and row["engine_kw"] and row["flare_on"] for row in rows)
    assert [each["kind"] for row in rows for each in json.loads(row["commands"] or "[]")] == [
        "delivery",
        "timetable",
    ]
