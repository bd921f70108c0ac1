"""A farm's page in Chromium, with the test in the unit's place."""

import json
import sqlite3
from contextlib import closing
from datetime import UTC

import pytest
from playwright.sync_api import expect

from edge.monitor import database
from edge.monitor.history import History
from edge.monitor.parsing import Unreadable, parse
from edge.monitor.sentence import sentence
from hil.live.console import Console
from hil.process import wait_for
from tests.monitor.payloads import HOUR, MONDAY, band, encode, estimate, full_status, hear, iso
from tests.monitor.rig import submit

NOW = MONDAY + 19 * HOUR  # 20:00 in Berlin
DELIVERY = {"stream": "slurry", "from": iso(NOW + HOUR), "until": iso(NOW + 2 * HOUR), "amount_m3": 30}
FARM = {
    "clock": "plant",
    "mode": "advisory",
    "feeding": "plc",
    "step_s": HOUR,
    "timezone": "Europe/Berlin",
    "feed_density_t_m3": 0.8,
    "streams": [
        {"name": "maize", "controlled": True, "unit": "t", "hours": ["5-22"]},
        {"name": "<b>whey</b>", "controlled": True, "unit": "m3"},
        {"name": "slurry", "controlled": False, "unit": "m3"},
    ],
    "holder": {"volume_nm3": 2000, "low_percent": 5, "high_percent": 95},
    "engine": {"power_kw": 500, "efficiency_percent": 38, "methane_nm3_d_per_kw": 6.3, "timetable": ["6-12"]},
    "timetable": [],
    "deliveries": [DELIVERY],
}
OUTLOOK = {
    "ahead_s": [0, 12 * HOUR, 48 * HOUR],
    "holder_percent": [40, 80, 50],
    "holder_low_percent": [38, 70, 20],
    "holder_high_percent": [42, 90, 80],
    "engine_kw": [0, 0, 500],
    "doses": {
        "maize": {"ahead_s": [0, HOUR, 10 * HOUR, 11 * HOUR], "amount_m3": [1, 2, 5, 5]},
        "<b>whey</b>": {"ahead_s": [10 * HOUR], "amount_m3": [12]},
    },
    "cost_per_d": 470,
}


def step(seq=1, time=NOW, **changes):
    farm = {"mode": "advisory", "measured": {"engine_kw": 250, "flare_on": 0}, "outlook": OUTLOOK}
    return estimate(seq, time, **farm | {"bands": {"holder_percent": band(40)}} | changes)


def test_the_plan_can_be_followed_on_a_phone_and_changed(site, page):
    site.add("farm", status=full_status(NOW, **FARM), estimate=step())
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{site.watcher.url}#/unit/farm")
    rows = page.locator("#plan tbody tr")
    table = ["Rest of today, in all 2.4 t –", "Now to 21:00 0.8 t –", "21:00 to 24:00 1.6 t –"]
    table += ["Tue 6 Jan, so far 8.0 t 12.0 m³", "06:00 to 09:00 8.0 t 12.0 m³"]
    expect(rows).to_have_text(table, use_inner_text=True)
    expect(page.locator("#plan thead")).to_contain_text("<b>whey</b>")
    expect(page.locator("#chart-holder .legendtext")).to_have_text(["Level", "If followed"])
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.get_by_role("button", name="Change the target").count() == 0

    with Console(site.broker.port, "farm") as unit:
        page.get_by_role("button", name="Change the engine's hours").click()
        page.get_by_label("Until").fill("2026-01-05T23:30")
        page.get_by_label("Power, kW").fill("250")
        submit(page)
        [entry] = wait_for(lambda: unit.latest("cmd/timetable"), "the timetable")["entries"]
        assert entry == {"from": "2026-01-05T19:00:00Z", "until": "2026-01-05T22:30:00Z", "kw": 250}
        page.get_by_role("button", name="Close").click()

        page.get_by_role("button", name="Take back").click()
        page.get_by_label("Your name").fill("Anna")
        submit(page, verb="Take it back")
        sent = wait_for(lambda: unit.latest("cmd/delivery"), "the delivery")
        assert (sent["stream"], sent["from"], sent["amount_m3"]) == ("slurry", "2026-01-05T20:00:00Z", 0)
    expect(page.locator("#events")).to_contain_text("engine at 250 kW from Mon 5 Jan 20:00 to 23:30 CET")


def test_the_moving_mean_of_a_timetable_is_no_news_and_bookings_outlast_the_last_will(fleet, history):
    hear(fleet, "farm", NOW, status=full_status(NOW, **FARM | {"mode": "auto", "target_nm3_d": 100}))
    for seq in (1, 2):
        hear(fleet, "farm", NOW, estimate=step(seq, NOW - 10 + seq, mode="auto", target_nm3_d=1800 + seq))
    assert history.events("farm", 9) == []
    assert fleet.row(fleet.units["farm"], NOW)["target_nm3_d"] == 1802
    hear(fleet, "farm", NOW, status={"state": "offline"})
    assert parse("status", fleet.units["farm"].latest["status"].raw).deliveries[0].amount_m3 == 30


def test_a_ration_that_the_plan_has_thinned_is_not_called_a_weaker_feed(fleet, history):
    for hour in range(96):
        bands = {"feed_strength": band(1.0 if hour < 72 else 0.5)}
        hear(fleet, "farm", NOW, estimate=step(hour + 1, NOW + hour * HOUR, bands=bands))
    last = fleet.units["farm"].step
    assert "weaker" not in sentence(history, "farm", last, last.time, UTC)
    assert "weaker" in sentence(history, "farm", last._replace(rationed=False), last.time, UTC)


@pytest.mark.parametrize(
    "change",
    [
        {"holder_low_percent": [1]},
        {"ahead_s": [0, 1, 1e300]},
        {"doses": {"maize": {"ahead_s": [0], "amount_m3": []}}},
        {"short": {"at": "9999-01-01T00:00:00Z", "methane_nm3": 1}},
    ],
)
def test_an_outlook_that_the_page_could_not_draw_is_unreadable(change):
    with pytest.raises(Unreadable):
        parse("estimate", encode(step(outlook=OUTLOOK | change)))


def test_a_history_of_version_2_opens_and_gains_the_holder(tmp_path):
    with closing(sqlite3.connect(tmp_path / database.FILE_NAME)) as old:
        old.executescript(
            f"{''.join(database._STEPS[:2])} PRAGMA user_version = 2;"
            f"INSERT INTO samples (unit, time, methane_percent) VALUES ('farm', {NOW - HOUR}, 52)"
        )
    with closing(History(tmp_path, 90, 10)) as history:
        history.add_estimate("farm", parse("estimate", json.dumps(step()).encode()), None)
        series = history.series("farm", 0, NOW, 500)
    assert (series["methane_percent"], series["holder_percent_high"]) == ([52, None], [None, 42])
    assert series["engine_kw"] == [None, 250]
