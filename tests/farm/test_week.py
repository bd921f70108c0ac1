import random
from datetime import UTC, datetime

import pytest

from edge import week
from edge.farm.grid import grid_for
from edge.farm.profile import Profile
from edge.signals import Span

BERLIN = week.zone_of("Europe/Berlin")


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def test_the_peers_timetable_has_its_87_hours():
    lines = (
        *("Mon 7-15, 16-22", "Tue,Thu 7–14, 15–22", "wednesday 07:00-14:00, 16-22", "Fri 7-14, 16-23"),
        *("Sat 9-12, 17-23", "Sun 0-1, 11-12, 17-24"),
    )
    assert week.mean(week.shifts_of(lines), 1.0) * 168 == pytest.approx(87)


def test_a_shift_keeps_to_the_wall_clock_when_daylight_saving_begins():
    shifts = week.shifts_of(("Fri-Sun 22-6:30 at 250 kW",))
    found = week.spans(shifts, BERLIN, at("2026-03-28T12:00"), at("2026-03-29T12:00"), 500)
    assert found == [Span(at("2026-03-28T21:00"), at("2026-03-29T04:30"), 250)]


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        (("always",), "gives no hours"),
        (("Mo-Fx 7-9",), "no day of the week"),
        (("7-25",), "a whole day is 0-24"),
        (("7-9, 11",), "no span of hours"),
        (("Mon 7-12", "Mon-Tue 11-13"), "overlap on Monday"),
        (("Sun 22-6", "Mon 5-8"), "overlap on Monday"),
    ],
)
def test_hours_that_cannot_be_meant_are_refused(lines, said):
    with pytest.raises(ValueError, match=said):
        week.shifts_of(lines)


@pytest.mark.parametrize("seed", range(20))
def test_a_profile_gives_the_last_span_that_covers_each_time(seed):
    draw = random.Random(seed)
    spans = [
        Span(start := draw.randint(-5, 40), start + draw.randint(1, 15), draw.randint(0, 9)) for _ in range(8)
    ]
    each_second = [next((s.value for s in reversed(spans) if s.start <= t < s.until), 3) for t in range(60)]
    profile = Profile(0, 3, spans)
    assert [profile.at(t) for t in range(60)] == each_second
    assert profile.means([0, 17, 60]) == pytest.approx(
        [sum(each_second[:17]) / 17, sum(each_second[17:]) / 43]
    )


def test_a_plans_stages_end_where_the_engine_starts_and_stops():
    spans = [Span(86400 * day + 7 * 3600, 86400 * day + 19 * 3600, 2.0) for day in range(6)]
    grid = grid_for(Profile(0, 0, spans), 3600, 6 * 86400, 32)
    assert len(grid.edges) == 33 and grid.edges[:2] == [0, 3600] and grid.edges == sorted(set(grid.edges))
    assert {time for span in spans for time in span[:2]} <= set(grid.edges)
    assert max(grid.unevenness) == 0


def test_a_traders_quarter_hours_hide_little_between_the_stages():
    draw = random.Random(1)
    spans = [
        Span(900 * n, 900 * (n + 1), 2.0 * (draw.random() < (0.9 if n // 48 % 2 else 0.1)))
        for n in range(576)
    ]
    grid = grid_for(Profile(0, 0, spans), 3600, 6 * 86400, 32)
    assert 0 < max(grid.unevenness) < 2 / 24
