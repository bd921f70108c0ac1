import sqlite3
from contextlib import closing

import pytest

from edge.config.monitor import Monitor
from edge.errors import UserError
from edge.monitor.events import Event
from edge.monitor.fleet import Fleet
from edge.monitor.history import History
from tests.monitor.payloads import DAY, HOUR, MONDAY, estimate, hear, iso, status, will


def fill(fleet, unit, count, step_s=864):
    for i in range(count):
        hear(fleet, unit, estimate=estimate(i + 1, MONDAY + i * step_s))
    return MONDAY + (count - 1) * step_s


def times(history, unit="a"):
    return history.series(unit, 0, MONDAY + 1000 * DAY, 10**9, ["ph"])["time"]


def test_a_restart_keeps_the_past_and_does_not_take_it_for_the_present(tmp_path):
    lab = {"drawn_at": iso(MONDAY - HOUR), "vfa_mmol_l": 4.5, "outcome": "used"}
    with closing(History(tmp_path, 90, 10)) as history:
        fleet = Fleet(Monitor(), history)
        hear(fleet, "a", status=status(), estimate=estimate(labs=[lab]))
        hear(fleet, "b", status=status())
        hear(fleet, "b", status=will())
    with closing(History(tmp_path, 90, 10)) as history:
        fleet = Fleet(Monitor(), history)
        fleet.set_broker_problem(None)
        rows = [(row["id"], row["link"], row["vfa_mmol_l"]) for row in fleet.overview(MONDAY)["units"]]
        assert rows == [("b", "offline", None), ("a", "stale", 3)]
        assert fleet.units["b"].status.volume_m3 == 100
        hear(fleet, "a", retained=True, status=status(), estimate=estimate(labs=[lab]))
        assert times(history) == [MONDAY]
        assert [lab["vfa_mmol_l"] for lab in history.labs("a", 0)] == [4.5]
        assert len(history.events("a", 10)) == 1


def test_a_second_result_for_one_draw_corrects_the_first(fleet):
    for seq, found in enumerate(({"vfa_mmol_l": 45, "cod_g_l": 1}, {"vfa_mmol_l": 4.5}), 1):
        lab = {"drawn_at": iso(MONDAY), "outcome": "used", **found}
        hear(fleet, "a", estimate=estimate(seq, MONDAY + seq, labs=[lab]))
    assert [(lab["vfa_mmol_l"], lab["cod_g_l"]) for lab in fleet.history.labs("a", 0)] == [(4.5, 1)]


def test_old_samples_go(tmp_path):
    with closing(History(tmp_path, 2, 10)) as history:
        fleet = Fleet(Monitor(), history)
        end = fill(fleet, "a", 100, HOUR)
        list(fleet.expire(end + 300 * DAY))
        assert times(history) == [end - hours * HOUR for hours in range(48, -1, -1)]


def test_a_clock_that_runs_ahead_wipes_out_nothing(fleet):
    end = fill(fleet, "a", 10)
    hear(fleet, "a", estimate=estimate(11, end + 900 * DAY))
    list(fleet.expire(end))
    assert len(times(fleet.history)) == 11


def test_short_steps_are_thinned_after_six_hours(fleet):
    list(fleet.expire(fill(fleet, "a", 8 * 60 + 1, 60)))
    minutes = [(time - MONDAY) / 60 for time in times(fleet.history)]
    assert minutes == [*range(0, 120, 10), *range(120, 481)]


def test_the_log_keeps_the_newest_500(fleet):
    hear(fleet, "a", status=status())
    for i in range(600):
        fleet.history.add_event("a", Event(MONDAY, "info", str(i)))
    list(fleet.expire(MONDAY))
    assert fleet.history.length("a") == 500
    assert fleet.history.events("a", 500)[-1].text == "100"


def test_the_size_bound_cuts_the_talkative_unit_alone(tmp_path):
    with closing(History(tmp_path, 3000, 0.3)) as history:
        fleet = Fleet(Monitor(), history)
        fill(fleet, "quiet", 100)
        end = fill(fleet, "a", 6000)
        assert history.too_large()
        list(fleet.shrink())
        assert len(times(history, "quiet")) == 100
        assert len(times(history)) > 500
        assert times(history)[-1] == end
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 300_000


def test_merged_points_keep_a_peak_in_their_band(fleet):
    for i in range(1000):
        hear(fleet, "a", estimate=estimate(i + 1, MONDAY + i * 864, vfa=20 if i == 501 else 2))
    series = fleet.history.series("a", 0, MONDAY + 999 * 864, 50)
    assert len(series["time"]) in (50, 51)
    assert max(series["vfa_mmol_l_high"]) == 21


def test_a_newer_format_is_refused_and_left_as_it_is(tmp_path):
    path = tmp_path / "history.sqlite3"
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(UserError, match="newer digesterd"):
        History(tmp_path, 90, 10)
    assert path.read_bytes() == before


@pytest.mark.parametrize("start", [0, 40000])
def test_a_damaged_file_is_set_aside(tmp_path, start):
    path = tmp_path / "history.sqlite3"
    with closing(History(tmp_path, 90, 10)) as history:
        fill(Fleet(Monitor(), history), "a", 1000)
    damaged = path.read_bytes()[:start].ljust(path.stat().st_size, b"x")
    path.write_bytes(damaged)
    with closing(History(tmp_path, 90, 10)) as history:
        times(history)
        fill(Fleet(Monitor(), history), "b", 3)
        assert len(times(history, "b")) == 3
    assert (tmp_path / "history.damaged").read_bytes()[start:] == damaged[start:]


def test_damage_that_cannot_be_set_aside_does_not_end_the_monitor(tmp_path):
    path = tmp_path / "history.sqlite3"
    with closing(History(tmp_path, 90, 10)) as history:
        fill(Fleet(Monitor(), history), "a", 1000)
    path.write_bytes(path.read_bytes()[:40000].ljust(path.stat().st_size, b"x"))
    (tmp_path / "history.damaged").mkdir()
    with closing(History(tmp_path, 90, 10)) as history:
        assert times(history) == []
        assert "History" in history.problem


def test_without_a_usable_folder_it_carries_on_in_memory_and_says_so(tmp_path):
    (tmp_path / "file").touch()
    with closing(History(tmp_path, 90, 10)) as first:
        for folder, cause in ((tmp_path, "another monitor"), (tmp_path / "file" / "x", "Not a directory")):
            with closing(History(folder, 90, 10)) as history:
                fill(Fleet(Monitor(), history), "a", 3)
                assert len(times(history)) == 3
                assert cause in history.problem
        assert first.problem is None


def test_a_full_disk_stops_the_history_and_not_the_live_view(fleet):
    history = fleet.history
    history._db.execute("PRAGMA max_page_count = 20")
    end = fill(fleet, "a", 1000)
    history.commit()
    assert fleet.units["a"].step.time == end
    assert "disk is full" in fleet.problems()[0]
    history._db.execute("PRAGMA max_page_count = 10000")
    for seq in (1001, 1002):
        hear(fleet, "a", estimate=estimate(seq, end + seq))
        history.commit()
    assert fleet.problems() == []
