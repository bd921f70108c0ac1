"""The page in Chromium, with the test in the unit's place."""

import time

from playwright.sync_api import expect

from hil.live.console import Console
from hil.process import wait_for
from tests.monitor.payloads import DAY, alarms, estimate, iso, readings, status
from tests.monitor.rig import submit

MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>' + "x" * 150


def test_text_from_a_unit_stays_text_and_fits_a_phone(site, page):
    now, name = time.time(), "m" * 64
    lab = {"drawn_at": iso(now - 600), "vfa_mmol_l": 4, "outcome": MARKUP}
    sensors = {
        "time": iso(now),
        "readings": {key: {"value": 1, "quality": "good"} for key in (MARKUP, "constructor")},
    }
    site.add(
        name,
        estimate=estimate(1, now, reason=MARKUP, labs=[lab]),
        alarms=alarms("critical", time=now, message=MARKUP),
        readings=sensors,
    )
    site.publish(f"{MARKUP[:20]}", status=b"{")
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(site.watcher.url)

    def harmless():
        strays = page.locator("main img, #problems img, b:text-is('bold')").count()
        return strays == 0 and page.evaluate("document.documentElement.scrollWidth") == 360

    expect(page.locator(".unit").first).to_contain_text(MARKUP)
    expect(page.locator("#problems")).to_contain_text(MARKUP[:20])
    assert harmless()
    page.locator(".unit").first.click()
    for part in ("#sentence", "#alarms", "#sensors", "#events"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    expect(page.locator("#chart-vfa .legendtext")).to_have_text(["Estimate", "Limit", "Lab"])
    assert harmless()


def test_old_figures_look_old(site, page):
    site.add("age-fresh", readings=readings(time.time()))
    site.add("age-old", estimate=estimate(1, time.time() - 3 * DAY))
    site.add("other")
    page.goto(site.watcher.url)
    page.get_by_label("Find a unit").fill("age-")
    expect(page.locator(".unit .id")).to_have_text(["age-old", "age-fresh"])
    expect(page.locator(".unit").first).to_contain_text("figures are 3 days old")
    expect(page.locator(".gauge").first).to_have_css("filter", "grayscale(1)")
    expect(page.locator(".gauge").last).to_have_css("filter", "none")

    page.context.set_offline(True)
    expect(page.locator("#problems")).to_contain_text("The monitor does not answer")
    expect(page.locator("main > div")).to_have_css("filter", "grayscale(1)")
    page.context.set_offline(False)
    expect(page.locator("main > div")).to_have_css("filter", "none")


def test_an_unknown_age_and_the_next_target_are_put_in_words(site, page):
    site.add("words", status=status(time.time(), schedule=[{"at": iso(2e9), "methane_nm3_d": 400 / 3}]))
    unit = site.watcher.get("api/units/words")
    unit["row"]["estimate_age_s"] = None  # as for a retained estimate by a doubtful clock
    page.route("**/api/units/words?*", lambda route: route.fulfill(json=unit))
    page.route("**/plotly.min.js", lambda route: route.abort())
    page.goto(site.watcher.url + "#/unit/words")
    expect(page.locator("#state")).to_contain_text("(age unknown)")
    expect(page.locator("#tile-methane")).to_contain_text("Target 133 from")
    expect(page.locator("main")).to_contain_text("the chart library did not load")


def test_the_forms_send_what_the_operator_meant(site, page):
    schedule = [{"at": "2027-07-01T10:00:00Z", "methane_nm3_d": 120}]
    site.publish("forms", status=status(time.time(), schedule=schedule))
    page.goto(site.watcher.url + "#/unit/forms")
    with Console(site.broker.port, "forms") as unit:

        def answer(kind, **ack):
            """The command that arrived, once the page has shown the answer to it."""
            outcome = submit(page)
            expect(outcome).to_contain_text("Waiting for forms")
            sent = wait_for(lambda: unit.latest(f"cmd/{kind}"), "the command")
            unit.payloads.clear()
            site.publish("forms", ack={"id": sent["id"], "command": kind, "time": iso(time.time()), **ack})
            expect(outcome).to_contain_text(ack.get("reason", "Accepted by forms"))
            page.get_by_role("button", name="Close").click()
            return {key: value for key, value in sent.items() if key not in ("v", "id", "expires")}

        page.get_by_role("button", name="Enter a lab result").click()
        for typed, complaint in (("", "at least one"), ("1,201", "1201 or 1.201"), ("-3", "0 or more")):
            page.get_by_label("VFA", exact=True).fill(typed)
            expect(submit(page)).to_contain_text(complaint)
        page.get_by_label("VFA", exact=True).fill("600,5")
        page.get_by_label("Unit of VFA").select_option(label="mg/L as acetic acid")
        page.get_by_label("Sample drawn at").fill("2026-01-05T08:30")
        expect(submit(page, "a wrong one")).to_have_text("Not sent. The password is wrong.")
        assert answer("lab", accepted=True) == {"vfa_mmol_l": 10, "drawn_at": "2026-01-05T07:30:00Z"}

        page.get_by_role("button", name="Change the target").click()
        page.get_by_label("As much as is safe").check()
        assert answer("target", accepted=False, reason=MARKUP) == {"methane_nm3_d": "max"}

        page.get_by_role("button", name="Change the schedule").click()
        page.get_by_role("button", name="Add an entry").click()
        page.get_by_label("From").last.fill("2027-12-01T06:00")
        page.get_by_label("Nm³/d").last.fill("0")
        added = {"at": "2027-12-01T05:00:00Z", "methane_nm3_d": 0}
        assert answer("target", accepted=True) == {"schedule": [*schedule, added]}

        page.get_by_role("button", name="Change the mode").click()
        page.get_by_label("Manual").check()
        page.get_by_label("Feed, m³/d (2 to 80)").fill("25")
        assert answer("mode", accepted=True) == {"mode": "manual", "dilution_per_d": 0.25}
    expect(page.locator("#events")).to_contain_text("Accepted: manual mode at 25 m³/d (0.25 /d)")
