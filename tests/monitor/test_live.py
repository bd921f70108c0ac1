"""The page in Chromium, while the real service controls the simulated plant over Modbus TCP."""

import json
import re

import jsonschema
import pytest
from playwright.sync_api import expect

from edge.monitor.schemas import schemas
from hil.bench.fleet.watch import Watcher
from hil.live import Rig
from hil.process import wait_for
from hil.scenario import load_scenario
from tests.monitor.rig import submit, with_commands

# The run starts on a Thursday, so the feed weakens on Sunday.
UPSET = {"day": 3.4, "kind": "strength", "factor": 0.6}


@pytest.fixture
def live(tmp_path):
    targets = [{"day": 0, "methane_nm3_d": 130}, {"day": 6, "methane_nm3_d": 200}]
    scenario = load_scenario("calm").changed(days=10, targets=targets, events=[UPSET])
    with (
        Rig(scenario, tmp_path, ["mqtt.readings_s=0.2", "control.feed_tests=false"]) as rig,
        Watcher(tmp_path / "monitor", rig.broker.port, with_commands(tmp_path)) as watcher,
    ):
        yield rig, watcher


def test_an_operator_follows_an_upset(live, page):
    rig, watcher = live
    row, vfa = page.locator(".unit"), page.locator("#tile-vfa b")

    def run(day):
        """Returns that day's estimate."""
        rig.run(day)
        wait_for(lambda: watcher.get("api/units/winery")["estimate"]["seq"] > rig.site.tick, "the estimate")
        return watcher.get("api/units/winery")["estimate"]

    def commands():
        return sum(len(each) for name, each in list(rig.mqtt.payloads.items()) if name.startswith("cmd/"))

    def hand_over(verb="Send to"):
        before, outcome = commands(), submit(page, verb=verb)
        wait_for(lambda: commands() > before, "the command")
        return outcome

    def send(day):
        """The service answers in its next cycle, and the plant stands still unless it is moved on."""
        outcome = hand_over()
        rig.play(day, days_per_s=0.05)
        expect(outcome).to_have_text(re.compile("^(Accepted|Refused)"))
        text = outcome.inner_text()
        rig.pause()
        page.get_by_role("button", name="Close").click()
        return text

    page.goto(watcher.url)
    expect(page.locator("h1")).to_have_text("No digester heard yet")
    rig.service.start()
    rig.run(3.3)
    expect(row).to_contain_text("Auto · digesterd feeds")
    expect(row.locator(".gauge").first).to_contain_text(re.compile(r"1[23]\d of 130"))
    expect(page.locator("h1")).to_have_text("1 digester, no alarms")

    # The upset raises an alarm in both views, and the sentence tells its cause.
    before = run(8)["estimates"]["vfa_mmol_l"]["value"]
    expect(page.locator("h1")).to_have_text("1 of 1 digester needs attention")
    message = rig.mqtt.latest("alarms")["alarms"][0]["message"]
    expect(row).to_contain_text(message)
    row.click()
    expect(page.locator("#alarms")).to_contain_text(message)
    expect(page.locator("#alarm-log")).to_contain_text(f"Alarm: {message}")
    cause = r"of 200 Nm³/d: .*, and the feed has been (35|40|45) % weaker since Sunday"
    expect(page.locator("#sentence")).to_have_text(re.compile(cause))
    expect(page.locator("#sensors .badge")).to_have_text(["Good"] * 5)
    expect(page.locator("#chart-feed .legendtext")).to_have_text(["Measured", "Setpoint", "Plan"])
    expect(page.locator("#chart-vfa .js-fill")).to_have_count(1)

    # A lab result moves the estimate, far more than a few steps do.
    assert abs(before / rig.mqtt.messages("estimate")[-20]["estimates"]["vfa_mmol_l"]["value"] - 1) < 0.08
    page.get_by_role("button", name="Enter a lab result").click()
    page.get_by_label("VFA", exact=True).fill(f"{0.65 * before:.2f}")
    assert send(8.08).startswith("Accepted by winery: lab result")
    after = run(8.1)["estimates"]["vfa_mmol_l"]["value"]
    assert 0.7 < after / before < 0.9
    expect(vfa).to_have_text(f"{after:.1f}")
    expect(page.locator("#chart-vfa .legendtext")).to_have_text(["Estimate", "Limit", "Plan", "Lab"])

    # Withdrawing it takes that back.
    page.get_by_role("button", name="Withdraw").click()
    page.get_by_label("Your name").fill("Anna")
    hand_over("Withdraw it")
    rig.play(8.15, days_per_s=0.05)
    expect(page.locator("dialog")).to_have_count(0)
    rig.pause()
    assert run(8.16)["estimates"]["vfa_mmol_l"]["value"] / before > 0.92
    expect(page.locator("#labs s")).to_have_count(1)

    # The unit's own refusal reaches the form.
    page.get_by_role("button", name="Enter a lab result").click()
    page.get_by_label("VFA", exact=True).fill("5")
    page.get_by_label("Sample drawn at").fill("2027-01-01T00:00")
    refusal = send(8.24)
    assert refusal == f"Refused by winery: {rig.mqtt.latest('ack')['reason']}"

    page.get_by_role("button", name="Change the target").click()
    page.get_by_label("Methane, Nm³/d").fill("120")
    assert send(8.32).startswith("Accepted")
    expect(page.locator("#tile-methane")).to_contain_text("Target 120")

    # A second copy of a command is marked, so that the monitor does not take its refusal for the answer.
    taken = rig.mqtt.latest("ack")
    rig.mqtt.send("cmd/target", id=taken["id"], methane_nm3_d=120)
    wait_for(lambda: not rig.mqtt.latest("ack")["accepted"], "the refusal")
    assert (taken["repeated"], rig.mqtt.latest("ack")["repeated"]) == (False, True)

    page.get_by_role("button", name="Work on a sensor").click()
    page.get_by_role("dialog").get_by_role("combobox").select_option("ph")
    page.get_by_label("8 hours").check()
    assert send(8.4) == "Accepted by winery: pH in service for 8 h."
    expect(page.locator("#tile-ph.aged")).to_contain_text("In service")

    page.get_by_role("button", name="Change the mode").click()
    page.get_by_label("Manual").check()
    page.get_by_label("Unit of the feed").select_option("t/d")
    page.get_by_label("Feed, t/d").fill("30")
    assert send(8.48) == "Accepted by winery: manual mode at 30 t/d."
    expect(page.locator("#tile-feed")).to_contain_text("Set by hand to 30.0")

    rig.service.kill()
    expect(page.locator("#state")).to_contain_text("Offline")
    expect(page.get_by_role("button", name="Change the mode")).to_be_disabled()
    page.get_by_role("link", name="All digesters").click()
    expect(row.locator(".badge")).to_have_text("Offline")

    # Every message of the run fits its schema.
    published = dict(rig.mqtt.payloads)
    assert published.keys() >= {"status", "readings", "estimate", "alarms", "ack", "cmd/lab", "cmd/target"}
    assert len(published["estimate"]) > 800
    for name, payloads in published.items():
        schema = schemas()[f"{name.replace('/', '-')}.json"]
        validator = jsonschema.Draft202012Validator(schema)
        for payload in payloads:
            validator.validate(json.loads(payload, parse_constant=pytest.fail))
