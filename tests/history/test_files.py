import io
import os
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.config import load_config
from edge.errors import UserError
from edge.history.files import sources, tables
from edge.history.files.reading import read_files
from edge.history.files.sources import MAX_BYTES

PLAIN = """time,feed_m3_d,gas_nm3_d,ph
2026-03-12 23:00,20.5,1170.25,7.1
2026-03-13 00:00,21,1180.5,7.05
2026-03-13 13:30,22,1190,7
"""
TIMES = [1773356400, 1773360000, 1773408600]  # date -ud "2026-03-12 23:00" +%s
HEAD, *ROWS = PLAIN.splitlines()
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def assert_plain(history):
    gas = history.series["gas_nm3_d"]
    assert gas.time.tolist() == TIMES
    assert gas.value.tolist() == [1170.25, 1180.5, 1190]
    assert history.series["ph"].value.tolist() == [7.1, 7.05, 7]
    assert history.feed.value.tolist() == pytest.approx([0.205, 0.21, 0.22])


SAVED = {
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": f"Fermenter Süd\n{PLAIN}".encode("cp1252"),
    "windows": PLAIN.replace("\n", "\r\n") + "\x1a",
    "old mac": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "aligned": PLAIN.replace(" ", "T").replace(",", "   "),
    "decimal comma": GERMAN,
    "stated separator": f"sep=;\n{GERMAN}",
    "thousands points": GERMAN.replace(";11", ";1.1"),
    "thousands spaces": GERMAN.replace(";11", ";1\xa01"),
    "quoted commas": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "capitals": PLAIN.upper(),
    "words": PLAIN.replace(HEAD, "Time, FeedM3D ,Gas Nm3/d,p H"),
    "title": f"Digester 1, time, and more\nExported,2026-03-14\n\n{PLAIN}",
    "tags and units": "\n".join([HEAD, ",FT101,FT201,AT1", "UTC,m³/d,[Nm3/d],-", *ROWS]),
    "blank rows": PLAIN.replace("\n", "\n\n,,,\n \n"),
    "footer": f"{PLAIN}Mean,21.2,1180,7.05\n# end\n",
    "joined": "\n".join([HEAD, *ROWS[:2], f"\ufeff{HEAD}", *ROWS[1:]]),
    "any order": "\n".join([HEAD, ROWS[1], ROWS[2], ROWS[0]]),
    "remarks": "\n".join([f"{HEAD},note", *(f'{row},"foam,\nagain"' for row in ROWS)]),
    "power cut": PLAIN + "\0" * 500,
    "full-width": PLAIN.replace("20.5", "２０．５"),
}


@pytest.mark.parametrize("form", SAVED)
def test_each_way_of_saving_gives_the_same_history(read, form):
    assert_plain(read(SAVED[form]))


@pytest.mark.parametrize(
    "spelling",
    [
        *(
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y-%m-%d %H:%M:%S.000 UTC",
            "%Y/%m/%d %H:%M",
            "%d.%m.%Y %H:%M",
            "%d.%m.%y %H.%M",
        ),
        *(
            "%d/%m/%Y %Hh%M",
            "%m/%d/%Y %I:%M:%S %p",
            "%m/%d/%y %H:%M",
            "%d-%b-%y %H:%M",
            "%A, %B %d, %Y %I:%M %p",
        ),
        *("%a %b %d %H:%M:%S %Y", "%H:%M %d %b %Y", "%d. März %Y %H:%M Uhr", "%Y年%m月%d日 %H:%M"),
        *("%Y%m%d%H%M", "%Y%m%dT%H%M%SZ"),
    ],
)
def test_date_spellings(read, spelling):
    rows = [f'"{datetime.fromisoformat(row[:16]).strftime(spelling)}"{row[16:]}' for row in ROWS]
    assert_plain(read("\n".join([HEAD, *rows])))


@pytest.mark.parametrize(
    "cells",
    [
        TIMES,
        [1000 * each for each in TIMES],
        [46093.958333, 46094, 46094.5625],
        ["2026-03-13T00:00+01:00", "2026-03-12 19:00 EST", "2026-03-13 19:00 +0530"],
        ["2026-03-12 23:00", "2026-03-12 24:00", "2026-03-13 1:30 pm"],
    ],
)
def test_other_clocks(read, cells):
    assert_plain(
        read("\n".join([HEAD, *(f"{cell}{row[16:]}" for cell, row in zip(cells, ROWS, strict=True))]))
    )


def test_date_and_time_in_two_columns_with_the_date_given_once_a_day(read):
    assert_plain(read("Date," + PLAIN.replace(" ", ",").replace("2026-03-13,13", ",13")))


def test_elapsed_time(read):
    days, hours = read("time,ph\n0,7\n1.50E+00,7\n"), read("Time (h),ph\n0,7\n36,7\n")
    assert days.series["ph"].time.tolist() == hours.series["ph"].time.tolist() == [0, 129600]
    assert days.label(129600) == "1.5"


def test_workbook_with_a_sheet_of_notes_and_a_percentage(read):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Log")
    sheet.append([*HEAD.split(","), "methane_percent"])
    for when, *numbers in (row.split(",") for row in ROWS):
        sheet.append([datetime.fromisoformat(when), *map(float, numbers), 0.615])
        sheet.cell(sheet.max_row, 5).number_format = "0.0%"
    book.save(saved := io.BytesIO())
    history = read(saved.getvalue())
    assert_plain(history)
    assert history.series["methane_percent"].value.tolist() == [61.5] * 3
    with pytest.raises(UserError, match="not a whole xlsx"):
        read(saved.getvalue()[:-200])


def autumn_night(minutes):
    """Berlin's wall clock from midnight UTC less two hours, on the night that it goes back."""
    passed = [timedelta(minutes=each) for each in range(0, 300, minutes)]
    wall = [datetime(2026, 10, 25) + each - timedelta(hours=each >= timedelta(hours=3)) for each in passed]
    return [f"{when},{100 + index}" for index, when in enumerate(wall)]


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("order", [list, reversed, sorted])
def test_the_repeated_hour_is_told_apart(read, minutes, order):
    text = "\n".join(["time,gas_nm3_d", *order(autumn_night(minutes))])
    gas = read(text, settings=["history.timezone=Europe/Berlin"]).series["gas_nm3_d"]
    assert gas.time.tolist() == list(range(1792879200, 1792879200 + 18000, 60 * minutes))
    assert (np.diff(gas.value) == 1).all()


def test_a_clock_change_without_a_zone_names_the_flag(read):
    assert "--timezone" in "".join(read("\n".join(["time,gas_nm3_d", *autumn_night(15)])).notes)


def test_a_lab_sheet_takes_the_logs_stated_zone(read):
    history = read("time,ph\n2026-03-13T01:00+01:00,7\n", "time,vfa_mmol_l\n2026-03-13 01:00,3\n")
    assert history.series["lab_vfa_mmol_l"].time.tolist() == history.series["ph"].time.tolist() == [TIMES[1]]


def test_missing_is_never_zero_and_repeats_are_averaged(read):
    cells = ["n/a", "", "#DIV/0!", "Bad", "-9999", "NaN", "inf", "<0.1", "4"]
    history = read(
        "time,vfa_mmol_l\n" + "".join(f"{day},{cell}\n" for day, cell in enumerate(cells)) + "8,6\n"
    )
    assert history.series["lab_vfa_mmol_l"].value.tolist() == [0.1, 5]
    assert all(
        words in "".join(history.notes) for words in ("'Bad' in line 5", "1 impossible", "1 times repeat")
    )


def test_an_empty_column_is_not_said_to_come_from_a_lab(read):
    assert "  vfa_mmol_l: 'vfa_mmol_l', no values" in read("time,ph,vfa_mmol_l\n0,7,\n").notes


def test_a_last_line_that_is_cut_short_loses_its_last_cell(read):
    gas = read(PLAIN + "2026-03-13 14:00,22,11").series["gas_nm3_d"]
    assert gas.time.tolist() == TIMES


def test_other_names_and_units(read):
    history = read(
        "Stamp,P-1,FT 2,Temp (°F),Acids,Biogas\n0,1000,10,95,600.52,5\n",
        settings=[
            'history.columns={stamp="time", P-1="feed_m3_d", "FT 2"="gas_nm3_d", Acids="vfa_mmol_l"}',
            'history.units={P-1="L/h", gas_nm3_d="cfm", Acids="mg/L as acetic acid"}',
        ],
    )
    found = {name: each.value[0] for name, each in history.series.items()}
    assert found == pytest.approx({"gas_nm3_d": 407.763, "temperature_c": 35, "lab_vfa_mmol_l": 10}, rel=1e-5)
    assert history.feed.value[0] == pytest.approx(0.24)
    assert "  not used: 'Biogas'" in history.notes


def test_a_meter_tells_of_the_time_before_and_a_setting_of_the_time_after(read):
    days = np.array([0, 86400.0, 172800.0])
    assert read("time,feed_m3_d\n0,10\n1,20\n2,30\n").mean_feed(days) == pytest.approx([0.2, 0.3])
    assert read("time,dilution_per_d\n0,.1\n1,.2\n2,.3\n").mean_feed(days) == pytest.approx([0.1, 0.2])


def test_the_meter_wins_over_the_setting_unless_it_is_seldom_read(read):
    rows = [f"{day},0.1," for day in range(5)]
    for metered, feed, timing in ((5, 0.2, "before"), (2, 0.1, "after")):
        lines = [row + "20" * (day < metered) for day, row in enumerate(rows)]
        history = read("\n".join(["time,dilution_per_d,feed_m3_d", *lines]))
        assert (history.feed.value[0], history.feed_timing) == (feed, timing)


@pytest.mark.parametrize(
    ("text", "flag", "setting", "time", "value"),
    [
        ("time,gas_nm3_d\n01/02/2026,5\n02/02/2026,5\n", "--date-order", "date_order=dmy", 1769904000, 5),
        ("time,gas_nm3_d\n01/02/2026,5\n02/02/2026,5\n", "--date-order", "date_order=mdy", 1767312000, 5),
        ("time;gas_nm3_d\n0;1,234\n", "--decimal", "decimal=comma", 0, 1.234),
        ("time;gas_nm3_d\n0;1,234\n", "--decimal", "decimal=point", 0, 1234),
        ("time;gas_nm3_d\n0;1.234\n", "--decimal", "decimal=comma", 0, 1234),
        ("time,gas_nm3_d\n2026-03-12 18:00 CST,5\n", "--timezone", "timezone=UTC-06:00", TIMES[1], 5),
        ("time,gas_nm3_d\n,m3/h\n0,5\n", "--unit", "units.gas_nm3_d=m3/h", 0, 120),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(read, text, flag, setting, time, value):
    with pytest.raises(UserError, match=flag):
        read(text)
    gas = read(text, settings=[f"history.{setting}"]).series["gas_nm3_d"]
    assert (gas.time[0], gas.value[0]) == (time, value)


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        ([""], "is empty"),
        ([HEAD], "no rows"),
        (["when,ph\n0,7\n"], "--column time=HEADING.*'when'"),
        (["time,FT101\n0,7\n"], "--column gas_nm3_d.*'FT101'"),
        ([GERMAN.replace(";", ",")], "line 2 has 7 cells"),
        ([PLAIN.replace(",21,", ',"21,')], "line 3.*quotation"),
        ([PLAIN.replace("03-13 00", "02-30 00")], "line 3.*not a real date"),
        ([PLAIN.replace("13:30", "25:30")], "line 4.*not a real date"),
        (["time,ph\n1773356400,7\n1773360000,7\n17734086000000000,7\n"], "line 4.*not a real date"),
        (["time,ph\n46093,7\n46094000,7\n46095,7\n"], "line 3.*not a real date"),
        ([PLAIN.replace("2026-03-12", "2062-03-12")], "mistyped year"),
        (["time,ph\n13/01/2026,7\n01/14/2026,7\n"], "same order"),
        (["time,ph\n0,7\n86400,7\n"], "--unit time="),
        (["time,ph,PH\n0,7,7\n"], "two columns"),
        (["time,temperature_c\n0,95\n"], "--unit temperature_c"),
        (["time,methane_percent\n0,0.6\n"], "--unit methane_percent"),
        (["time,vfa_mmol_l\n0,800\n"], "--unit vfa_mmol_l"),
        (["time,gas_nm3_d\n0,5 cfm\n1,6 cfm\n"], "line 2.*'5 cfm'"),
        ([PLAIN + "time,vfa_mmol_l\n2026-03-14,3\n"], "line 5 starts a table"),
        ([PLAIN, "time,ph\n0,7\n"], "cannot be lined up"),
        ([b"\xd0\xcf\x11\xe0"], "Save it as xlsx"),
        ([bytes(range(256))], "not text"),
    ],
)
def test_refusals_name_the_cause(read, contents, words):
    with pytest.raises(UserError, match=words):
        read(*contents)


def test_lines_are_whole_and_rightly_numbered_across_blocks(read, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK", 7)
    monkeypatch.setattr(sources, "MAX_LINE", 50)
    assert_plain(read(SAVED["windows"]))
    with pytest.raises(UserError, match="line 7 is over 50"):
        read(PLAIN + "\n\n" + "x" * 60)


def test_size_limits(tmp_path, read, monkeypatch):
    (huge := tmp_path / "huge.csv").touch()
    os.truncate(huge, MAX_BYTES + 1)
    with pytest.raises(UserError, match="limit of 500 MB"):
        read_files([huge], load_config())
    monkeypatch.setattr(tables, "MAX_ROWS", 2)
    with pytest.raises(UserError, match="over 2 rows"):
        read(PLAIN)


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(st.integers(0, len(PLAIN)), st.text('0159,.;:-+/"\n\0 TZepm<é²', max_size=4)), max_size=4
    )
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, edits):
    text, path = PLAIN, tmp_path_factory.getbasetemp() / "damaged.csv"
    for place, new in edits:
        text = text[:place] + new + text[place + 2 :]
    path.write_text(text, encoding="utf-8")
    try:
        history = read_files([path], load_config()).history
    except UserError:
        return
    assert all(np.isfinite(each).all() and (np.diff(each.time) > 0).all() for each in history.series.values())
