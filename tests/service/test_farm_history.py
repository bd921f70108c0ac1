import math

import pytest

from edge.signals import AnnounceDelivery, InService, Quality, Reading, Readings, SetTimetable, Span
from edge.store import polls

NOON = 1_800_000_000.0
COMMANDS = [
    SetTimetable((Span(NOON, NOON + 3600.25, 250.0), Span(NOON + 7200, NOON + 9000, 0.0))),
    SetTimetable(()),
    AnnounceDelivery("slurry", NOON, NOON + 600, amount_t=12.5),
    AnnounceDelivery("whey", NOON, NOON + 600, amount_m3=0.0),
    InService("holder_percent", 600.0),
]


def test_the_gas_side_and_a_farms_commands_come_back_as_they_were_given():
    values = {
        "holder_percent": Reading(100 / 3, NOON),
        "flare_on": Reading(0.0, NOON),
        "engine_kw": Reading(None, NOON, Quality.FAILED),
        "feed_total_m3.maize": Reading(math.pi, NOON),
    }
    chunk = polls.join([polls.pack(Readings(NOON, 10.0, values), {}, "", COMMANDS)])
    [poll] = polls.split(chunk)
    assert poll.values == {"holder_percent": 100 / 3, "flare_on": 0.0, "feed_total_m3.maize": math.pi}
    assert poll.quality["engine_kw"] is Quality.FAILED
    assert polls.decode_commands(poll.commands) == COMMANDS
    assert polls.further_signals(chunk) == sorted(values)


def test_a_chunk_of_version_3_opens():
    chunk = polls.join([polls.pack(Readings(NOON, 10.0, {"feed_m3_d.a": Reading(2.0, NOON)}), {}, "", [])])
    [poll] = polls.split(chunk.replace(b'"v": 4', b'"v": 3'))
    assert poll.values == {"feed_m3_d.a": 2.0}


@pytest.mark.parametrize(
    "text",
    [
        '[{"kind":"timetable","entries":[["2027-01-01",5]]}]',
        '[{"kind":"timetable","entries":[["2027-01-01","2027-01-02",null]]}]',
        '[{"kind":"delivery","stream":3,"start":"2027-01-01","until":"2027-01-02"}]',
        '[{"kind":"delivery","stream":"a","start":"2027-01-01","until":"2027-01-02","tonnes":1}]',
    ],
)
def test_a_mangled_command_is_refused(text):
    with pytest.raises(ValueError):
        polls.decode_commands(text)
