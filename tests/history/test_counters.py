"""Counters, amounts, doses and logs of changes, on a digester of 100 m³."""

import numpy as np
import pytest

from edge.errors import UserError

GAS = "gas_nm3_d"


def hourly(heading, values):
    return f"Time (h),{heading}\n" + "".join(f"{hour},{value}\n" for hour, value in enumerate(values))


def daily(heading, values):
    return f"time,{heading}\n" + "".join(f"{day},{value}\n" for day, value in enumerate(values))


def fed(history, days):
    return pytest.approx(
        (100 * history.mean_feed(86400.0 * np.arange(days + 1))).tolist(), rel=1e-3, abs=1e-6
    )


def counting(start=500, **faults):
    """7 Nm³ in each of 72 hours."""
    return [faults.get(f"at{hour}", start + 7 * hour) for hour in range(73)]


@pytest.mark.parametrize(
    ("values", "told"),
    [
        ([each % 65536 for each in counting(65300)], "1 roll-overs"),
        ([(each + 32768) % 65536 - 32768 for each in counting(32500)], "1 roll-overs"),
        ([each % 100_000 for each in counting(99_800)], "1 roll-overs"),
        (counting()[:40] + counting(3)[:33], "1 resets"),
        (counting()[:40] + counting(250)[:33], "1 resets"),  # another meter is fitted
        (counting()[:40] + counting(90_000)[:33], "1 faults"),
        ([7 * (hour % 24) for hour in range(73)], "3 resets"),  # reset just before midnight's reading
        ([7, *(7 * (hour % 24 + 1) for hour in range(72))], "3 resets"),  # and just after it
        (counting(at30=0, at31=0), "2 faults"),
        (counting(at30=-9999, at50=65535), "2 faults"),
        (counting(at30="", at31="n/a"), "a counter,"),
    ],
)
def test_a_counter_gives_its_flow_through_resets_rollovers_and_faults(read, values, told):
    history = read(hourly("Biogas (Nm3)", values))
    assert history.series[GAS].value == pytest.approx(168)
    assert told in "".join(history.notes)


def test_a_counter_loses_nothing_between_two_files(read):
    head, *rows = hourly("Feed total (m3)", [10 * (hour // 12) for hour in range(49)]).splitlines()
    assert fed(read("\n".join([head, *rows[24:]]), "\n".join([head, *rows[:24]])), 2) == [20, 20]


def test_a_coarse_gas_counter_gives_no_zeros(read):
    minutes = "".join(f"{minute},{minute * 7 // 60}\n" for minute in range(1441))
    assert read(f"Time (min),Gas meter (m3)\n{minutes}").series[GAS].value == pytest.approx(168, rel=0.06)


def test_tips_are_counted_by_their_volume(read):
    settings = ["history.columns.Tips=gas_total_nm3", 'history.units.Tips="3.5 L"']
    assert read(hourly("Tips", range(0, 90_000, 2000)), settings=settings).series[GAS].value == pytest.approx(
        168
    )


def test_a_column_that_only_rises_is_never_taken_for_a_flow_unasked(read):
    named = read(hourly("FT201", counting(0)), settings=["history.columns.FT201=gas_nm3_d"])
    assert named.series[GAS].value == pytest.approx(168) and "as a counter" in named.warnings[0]
    text = hourly("Biogas (m3/d)", counting(0))
    with pytest.raises(UserError, match=r"only rises.*--kind"):
        read(text)
    assert read(text, settings=["history.kinds.Biogas=counter"]).series[GAS].value == pytest.approx(168)
    assert read(text, settings=["history.kinds.Biogas=flow"]).series[GAS].value[-1] == 504


@pytest.mark.parametrize("hours", [3, 6, 9, 14, 20])
def test_the_noise_of_a_dosing_pump_is_not_the_rise_of_a_counter(read, hours):
    noise = np.random.default_rng(hours).normal(0, 0.2, 480)
    flows = np.where(np.arange(480) % 24 < hours, 30 + noise, 0).round(2)
    found = read(hourly("Feed (m3/d)", flows))
    assert found.feed.value == pytest.approx(flows * found.feed.value.max() / flows.max())
    assert not any("counter" in each for each in found.warnings)


def test_a_flow_beside_its_total_is_not_counted_twice(read):
    text = hourly("Biogas (m3/h),Biogas total (m3)", [f"7,{total}" for total in counting()])
    assert read(text).series[GAS].value == pytest.approx(168)
    with pytest.raises(UserError, match="one meter's flow and its total"):
        read(text, settings=['history.columns={Biogas="gas_nm3_d", "Biogas total"="gas_total_nm3"}'])


def test_a_days_total_is_an_amount_and_not_a_counter(read):
    assert fed(read(daily("Feed total (m3)", [20, 20, 20, 30, 30, 15, 25])), 6) == [20, 20, 30, 30, 15, 25]
    with pytest.raises(UserError, match="falls too often"):
        read(daily("feed_total_m3", [20, 22, 19, 30, 27, 15, 25]))


def test_one_dose_a_day_on_a_counter_that_is_reset_daily_is_asked_about(read):
    values = [20 * (hour % 24 >= 8) for hour in range(97)]
    with pytest.raises(UserError, match="running total, or the amount"):
        read(hourly("Feed (m3)", values))
    assert fed(read(hourly("Feed today (m3)", values)), 4) == [20] * 4


def test_tonnes_go_by_the_density(read):
    assert fed(read(daily("Feed (t)", [16] * 3), settings=["unit.feed_density_t_m3=0.8"]), 2) == [20, 20]


def test_the_row_after_a_gap_holds_its_own_day_or_the_whole_gap(read):
    for monday in (20, 60):
        rows = "".join(f"{day},{monday if day % 7 == 0 < day else 20}\n" for day in range(20) if day % 7 < 5)
        history = read(f"time,Feed (m3)\n{rows}")
        assert fed(history, 18) == [20] * 18
        assert ("=dose" in "".join(history.warnings)) == (monday == 20)


def test_loads_on_one_date_add_up_and_days_without_any_have_none(read):
    history = read("time,Feed (t)\n1,10\n1,10\n2,25\n5,5\n9,12\n")
    assert fed(history, 6) == [20, 25, 0, 0, 5, 0]


def test_empty_cells_among_amounts_are_asked_about(read):
    text = daily("Feed (m3),ph", [f"{20 if day % 7 < 5 else ''},7" for day in range(15)])
    with pytest.raises(UserError, match="nothing was fed or nothing was written"):
        read(text)
    assert fed(read(text, settings=["history.kinds.Feed=dose"]), 7) == [20, 20, 20, 20, 0, 0, 20]
    assert fed(read(text, settings=["history.kinds.Feed=amount"]), 7) == [20] * 7


def test_few_feed_values_that_the_gas_cannot_place_are_asked_about(read):
    feed = {0: 20, 48: 30, 120: 15, 168: 25}
    text = hourly("gas_nm3_d,feed_m3_d", [f"{170 + hour % 2},{feed.get(hour, '')}" for hour in range(193)])
    with pytest.raises(UserError, match="--feed-timing after"):
        read(text)
    assert fed(read(text, settings=["history.feed_timing=after"]), 8) == [20, 20, 30, 30, 30, 15, 15, 25]
    assert fed(read(text, settings=["history.feed_timing=before"]), 8) == [30, 30, 15, 15, 15, 25, 25, 25]


def test_a_sensor_that_is_logged_on_change_holds_its_value(read):
    ph = {0: 7.1, 30: 7.0}
    text = hourly("gas_nm3_d,ph", [f"170,{ph.get(hour, '')}" for hour in range(48)])
    assert (
        read(text, settings=["history.kinds.ph=changes"]).series["ph"].value.tolist() == [7.1] * 30 + [7] * 18
    )


def test_a_counter_in_the_wrong_unit_is_refused(read):
    with pytest.raises(UserError, match="no digester shows"):
        read(hourly("Biogas total (m3)", [7000 * hour for hour in range(48)]))
