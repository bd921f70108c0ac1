import math
import random
from datetime import UTC, timedelta, timezone

import pytest

from edge.monitor.sentence import sentence, since
from tests.monitor.payloads import DAY, HOUR, MONDAY, band, estimate, hear

REASON = "Holding methane at 162 of 200 Nm³/d: acids are near the limit"


def said(fleet, course, name="feed_strength", share=0.05, reason=REASON + "."):
    """The sentence on Friday, after hourly estimates of `course(days from Monday)` for 11 days."""
    noise = random.Random(1)
    for hour in range(-7 * 24, 4 * 24 + 12):
        bands = {name: band(course(hour / 24) * noise.gauss(1, 0.01), share)}
        hear(fleet, "a", estimate=estimate(hour + 1000, MONDAY + hour * HOUR, bands=bands, reason=reason))
    step = fleet.units["a"].step
    return sentence(fleet.history, "a", step, step.time, UTC)


def lagging(to, start=1.4):
    return lambda day: 1 if day < start else to + (1 - to) * math.exp((start - day) / 0.5)


@pytest.mark.parametrize(
    ("name", "to", "clause"),
    [
        ("feed_strength", 0.6, "the feed has been 40 % weaker"),
        ("feed_strength", 1.3, "the feed has been 30 % stronger"),
        ("activity", 0.5, "the methanogens have been 50 % less active"),
    ],
)
def test_a_change_is_dated_from_its_start(fleet, name, to, clause):
    assert said(fleet, lagging(to), name) == f"{REASON}, and {clause} since Tuesday."


@pytest.mark.parametrize(
    "course",
    [lambda day: 0.7, lagging(0.92), lagging(0.6, start=-7), lambda day: 0.5 if 0 < day < 1 else 1],
    ids=["steady", "small", "filter settles", "over"],
)
def test_no_news_adds_nothing(fleet, course):
    assert said(fleet, course) == REASON + "."


def test_a_change_within_the_band_is_not_claimed(fleet):
    assert said(fleet, lagging(0.8), share=0.4) == REASON + "."


def test_without_a_reason_the_figures_are_told(fleet):
    assert (
        said(fleet, lambda day: 1, reason="")
        == "In auto mode, making 162 Nm³/d of methane for a target of 200."
    )


@pytest.mark.parametrize(
    ("ago_s", "offset_h", "words"),
    [
        (HOUR, 0, "11:00"),
        (13 * HOUR, 0, "yesterday"),
        (13 * HOUR, 2, "01:00"),
        (6 * DAY, 0, "Tuesday"),
        (7 * DAY, 0, "29 December"),
    ],
)
def test_days_are_the_readers(ago_s, offset_h, words):
    noon = MONDAY + 12 * HOUR
    assert since(noon - ago_s, noon, timezone(timedelta(hours=offset_h))) == words
