import json
import re

import jsonschema
import pytest

from edge.config.gas_side import Engine
from edge.config.service import Mqtt
from edge.signals import (
    AnnounceDelivery,
    InService,
    LabResult,
    SetMode,
    SetSchedule,
    SetTarget,
    SetTimetable,
    Span,
    Target,
    WithdrawLab,
)
from edge.store.polls import decode_commands, encode_commands
from edge.telemetry.command_gate import KEPT_IDS, Gate, Incoming
from edge.telemetry.messages import COMMANDS

NOW = 1767225600.0  # 2026-01-01T00:00:00Z
DRAWN = {"drawn_at": "2026-01-01T00:00:00Z"}
HOUR = {"from": "2026-01-01T01:00:00+01:00", "until": "2026-01-01T01:00:00Z"}
SHELVE = {"action": "shelve", "code": "ph_low", "by": "day shift"}


def raw(**fields):
    return json.dumps({"id": "a", "expires": "2026-01-01T00:05:00Z"} | fields).encode()


def screen(name, payload, retained=False, commands=True):
    return Gate(Mqtt(commands=commands), {}).screen(Incoming(name, payload, retained), NOW, 0.0)


def entry(at, methane):
    return {"at": at, "methane_nm3_d": methane}


@pytest.mark.parametrize(
    ("name", "fields", "command"),
    [
        ("target", {"methane_nm3_d": 150}, SetTarget(150.0)),
        ("target", {"methane_nm3_d": "max", "v": 1}, SetTarget(None)),
        ("target", {"schedule": []}, SetSchedule(())),
        (
            "target",
            {"schedule": [entry("2026-01-02T00:00:00Z", "max"), entry("2026-01-01T02:00:00+01:00", 90)]},
            SetSchedule((Target(NOW + 3600, 90.0), Target(NOW + 86400, None))),
        ),
        ("mode", {"mode": "auto", "id": '[[[[{"\\'}, SetMode("auto")),
        ("mode", {"mode": "manual", "dilution_per_d": 0.25}, SetMode("manual", 0.25)),
        ("lab", {"drawn_at": "2025-12-31T23:00:00.25Z", "cod_g_l": 2}, LabResult(NOW - 3599.75, cod_g_l=2.0)),
        ("mode", {"mode": "manual", "feed_m3_d": 0, "by": "Zoë"}, SetMode("manual", feed_m3_d=0.0)),
        ("mode", {"mode": "manual", "feed_t_d": 21}, SetMode("manual", feed_t_d=21.0)),
        (
            "lab",
            DRAWN | {"fos_tac": 0.3, "volatile_solids_percent": 4},
            LabResult(NOW, None, None, None, 0.3, 4),
        ),
        ("withdraw", DRAWN, WithdrawLab(NOW)),
        ("service", {"sensor": "ph", "for_s": 1800}, InService("ph", 1800.0)),
        ("service", {"sensor": "holder_percent", "for_s": 60}, InService("holder_percent", 60.0)),
        ("timetable", {"entries": [HOUR | {"kw": 250}]}, SetTimetable((Span(NOW, NOW + 3600, 250.0),))),
        ("timetable", {"entries": []}, SetTimetable(())),
        (
            "delivery",
            HOUR | {"stream": "a", "amount_t": 9},
            AnnounceDelivery("a", NOW, NOW + 3600, None, 9.0),
        ),
    ],
)
def test_a_good_command_reaches_the_core_fits_its_schema_and_survives_the_history(name, fields, command):
    assert screen(name, raw(**fields)).command == command
    jsonschema.validate(json.loads(raw(**fields)), COMMANDS[f"cmd/{name}"].model_json_schema())
    assert decode_commands(encode_commands([command])) == [command]


@pytest.mark.parametrize(
    ("name", "payload", "reason"),
    [
        ("mode", raw(mode="auto", expires="2026-01-01T00:00:00Z"), "expired"),
        ("mode", raw(mode="auto", expires="2026-01-02T00:00:01Z"), "over a day ahead"),
        ("mode", raw(mode="auto", expires="2026-01-01T00:05:00"), "expires: .*timezone"),
        ("mode", b'{"id": "a", "mode": "auto"}', "expires: Field required"),
        ("mode", raw(mode="auto", id=""), "id: "),
        ("mode", raw(mode="auto", v=2), "v: "),
        ("mode", raw(mode="protect"), "mode: should be 'advisory', 'auto' or 'manual'"),
        ("mode", raw(mode="auto", dilution_per_d=0.3), "manual mode only"),
        ("mode", raw(mode="manual", dilution=0.3), "dilution: Extra"),
        ("timetable", raw(entries=[HOUR | {"kw": 1}] * 2), "overlap"),
        ("timetable", raw(entries=[HOUR | {"mw": 1}]), "entries.0.mw: Extra"),
        ("timetable", raw(entries=[HOUR | {"kw": 1, "until": "9999-12-31T23:59:59-12:00"}]), "year 9999"),
        ("delivery", raw(stream="a", **HOUR), "either amount_m3 or amount_t"),
        ("delivery", raw(stream="a", amount_t=1, amount_m3=1, **HOUR), "only one of"),
        ("delivery", raw(stream="a", amount_t=1, until=HOUR["until"]), "from: Field required"),
        ("target", raw(power_kw=100), r"needs \[engine\]"),
        ("target", raw(power_kw=100, methane_nm3_d=5), "either"),
        ("target", raw(), "either methane_nm3_d or schedule"),
        ("target", raw(methane_nm3_d=float("nan")), "methane_nm3_d: "),
        ("target", raw(methane_nm3_d=10**400), "methane_nm3_d: "),
        ("target", raw(methane_nm3_d=-1), "methane_nm3_d: "),
        ("target", raw(methane_nm3_d=True), "methane_nm3_d: "),
        ("target", raw(methane_nm3_d="150"), "methane_nm3_d: "),
        ("target", raw(schedule=[entry("2026-01-02T00:00:00Z", 1)] * 2), "same time"),
        ("target", raw(schedule=[entry("9999-12-31T23:59:59-12:00", 1)]), "year 9999"),
        ("target", raw(methane_nm3_d=1)[:-1] + b', "methane_nm3_d": 2}', "given twice"),
        ("lab", raw(drawn_at="2026-01-01T00:00:00Z"), "give vfa_mmol_l"),
        ("lab", b"[" * 60000, "nested too deeply"),
        ("lab", b" " * 65537, "too large"),
        ("lab", b"\xff\xfe{}", "not valid JSON"),
        ("lab", b'{"id": "\\ud800"}', "JSON"),
        ("lab", b"150", "JSON object"),
        ("mode", raw(mode="manual", feed_m3_d=20, feed_t_d=21), "only one of feed_m3_d and feed_t_d"),
        ("mode", raw(mode="auto", feed_t_d=21), "feed_t_d goes with manual"),
        ("mode", raw(mode="auto", by="a\nb"), "by: "),
        ("lab", raw(**DRAWN, vfa_mmol_l=3, vfa_mg_l=180), "only one of vfa_mmol_l and vfa_mg_l"),
        ("lab", raw(**DRAWN, volatile_solids_percent=101), "volatile_solids_percent: "),
        ("withdraw", raw(), "drawn_at: Field required"),
        ("service", raw(sensor="pH", for_s=60), "one of gas_nm3_d"),
        ("service", raw(sensor="ph"), "for_s: Field required"),
        ("service", raw(sensor="ph", for_s=86401), "for_s: "),
        ("alarm", raw(action="acknowledge", code="ph_low"), "by: Field required"),
        ("alarm", raw(**SHELVE), "shelve needs for_s"),
        ("alarm", raw(**SHELVE, for_s=8 * 86400), "for_s: "),
        ("resend", raw(from_seq=5, to_seq=4), "to_seq should not be less"),
        ("resend", raw(from_seq=2**64), "from_seq: "),
        ("reboot", raw(), "no such command"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_command_is_refused_with_its_reason(name, payload, reason):
    request = screen(name, payload)
    assert request.command is None
    assert re.search(reason, request.refusal), request.refusal


@pytest.mark.parametrize(
    ("fields", "vfa", "alkalinity"),
    [
        ({"vfa_mg_l": 600.5, "alkalinity_mg_l": 5004}, 10, 100),
        ({"vfa_mg_l": 600.5, "tac_mg_l": 5004}, 10, 110),
        ({"fos_tac": 0.12, "tac_mg_l": 5004}, 10, 110),
        ({"tac_mg_l": 5004}, None, 100),
    ],
)
def test_lab_values_in_mg_l_go_by_the_weights_of_acetic_acid_and_lime(fields, vfa, alkalinity):
    lab = screen("lab", raw(**DRAWN, **fields)).command
    assert lab.vfa_mmol_l == (vfa and pytest.approx(vfa, rel=1e-4))
    assert lab.alkalinity_mmol_l == pytest.approx(alkalinity, rel=1e-4)


def test_records_may_be_asked_for_without_commands_and_whatever_the_clock_but_not_without_end():
    gate, request = Gate(Mqtt(), {}), Incoming("resend", raw(from_seq=3))
    answers = [gate.screen(request, NOW + 1e8, 0.0) for _ in range(61)]
    assert all(each.message.from_seq == 3 and not each.command for each in answers[:60])
    assert answers[60] is None


def test_commands_are_off_by_default_and_the_refusal_carries_the_id():
    request = screen("mode", raw(mode="auto"), commands=Mqtt().commands)
    assert (request.id, request.command) == ("a", None)
    assert "mqtt.commands" in request.refusal


def test_a_retained_command_is_refused():
    assert "retained" in screen("mode", raw(mode="auto"), retained=True).refusal


def test_a_flood_is_refused_then_ignored_and_the_gate_opens_again():
    gate = Gate(Mqtt(commands=True, commands_per_minute=5), {})
    answers = [gate.screen(Incoming("mode", raw(mode="auto", id=f"n{n}")), NOW, 0.0) for n in range(20)]
    assert all(answer.command for answer in answers[:5])
    assert all("5 commands a minute" in answer.refusal for answer in answers[5:10])
    assert answers[10:] == [None] * 10
    assert gate.screen(Incoming("mode", raw(mode="auto")), NOW, 12.0).command


def test_an_id_is_remembered_until_it_expires_and_old_ones_are_forgotten():
    gate = Gate(Mqtt(commands=True), {"a": NOW + 300} | {f"old{n}": NOW - 1 for n in range(2 * KEPT_IDS)})
    assert gate.screen(Incoming("mode", raw(mode="auto", id="b")), NOW, 0.0).command
    again = gate.screen(Incoming("mode", raw(mode="manual")), NOW, 0.0)
    assert again.repeated and again.refusal and not again.command
    assert len(gate.seen) == KEPT_IDS + 2


def test_a_target_in_kw_is_the_methane_that_the_engine_burns_for_it():
    gate = Gate(Mqtt(commands=True), {}, Engine(power_kw=500, efficiency_percent=40))
    asked = gate.screen(Incoming("target", raw(power_kw=398.8)), NOW, 0.0).command
    assert asked.methane_nm3_d == pytest.approx(100 * 24)  # 997 kW of fuel, at 9.97 kWh/Nm³
    assert "500 kW" in gate.screen(Incoming("target", raw(id="b", power_kw=501)), NOW, 0.0).refusal
