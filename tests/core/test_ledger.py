"""What the ledger books, against what a pump is known to have delivered."""

import math

import numpy as np
import pytest

from edge.ledger import Ledger
from edge.ledger.stream import Stream
from edge.sensing.gas_counter import GasCounter
from edge.sensing.poll import Poll

MAIN = Stream("main", "flow", "total", 0.2, 0.8, 100.0, rollover_m3=10.0)
SIDE = Stream("side", "side flow", "side total", 0.2, 0.8, 100.0, part=True)


class Books:
    def __init__(self, *streams, poll_s=60.0):
        self.ledger, self.streams, self.poll_s, self.clock_s = Ledger(), streams or (MAIN,), poll_s, 0.0

    def poll(self, values, asked=None, gap_s=0.0):
        elapsed_s = self.poll_s + gap_s
        self.clock_s += elapsed_s
        poll = Poll(self.clock_s, self.clock_s, elapsed_s, self.poll_s, False, False, True, values, {}, None)
        self.ledger.poll(self.streams, poll, asked)

    def run(self, flows_per_d, asked=None):
        for n, flow in enumerate(flows_per_d):
            self.poll({} if flow is None else {"flow": 100 * flow}, asked and asked[n])
        return self.ledger.feed(self.streams)

    def close(self):
        return self.ledger.close_step(self.streams, first=False)


def doses(cycles, on=15, off=45, mean=0.2):
    return ([mean * (on + off) / on] * on + [0.0] * off) * cycles


@pytest.mark.parametrize(("on", "off"), [(15, 45), (2, 58), (1, 179), (120, 1320), (480, 960)])
def test_doses_are_booked_whole_however_high_they_flow(on, off):
    books = Books()
    books.run([0.0])
    feed = books.run(doses(4, on, off))
    assert books.close().per_d == pytest.approx(0.2, rel=0.01)
    assert (feed.mean_per_d, feed.cycle_s) == pytest.approx((0.2, 60 * (on + off)))
    assert feed.known and not feed.meter_failed


@pytest.mark.parametrize("last_part", [0.0, 0.1, 0.17, 0.2, 0.23, 0.35, 0.9])
def test_doses_are_booked_wherever_in_a_poll_they_end(last_part):
    books = Books(poll_s=900.0)
    books.run([0.0])
    feed = books.run([(4.8 - last_part) / 2] * 2 + [last_part] + [0.0] * 21)
    assert books.close().per_d == pytest.approx(0.2 * 24 / 25, rel=0.01)
    assert not feed.meter_failed


@pytest.mark.parametrize(
    ("flows", "asked"),
    [
        (doses(10), doses(10)),
        ([0.6 * (0.1 + flow) for flow in doses(10)], [0.1 + flow for flow in doses(10)]),
        ([0.2] * 600, doses(10)),
        (doses(3, on=1200, off=1200), None),
        ([0.2 * (1 + 0.08 * (-1) ** n) for n in range(600)], None),
    ],
    ids=["asked for", "a weak pump", "a stuck pump", "steps days apart", "a noisy meter"],
)
def test_other_changes_of_feed_are_no_doses(flows, asked):
    assert Books().run(flows, asked).cycle_s == 0


def test_the_cycle_is_over_when_the_pump_runs_smoothly_again():
    feed = Books().run(doses(5) + [0.18] * 200)
    assert (feed.cycle_s, feed.mean_per_d, feed.known) == (0, pytest.approx(0.18), True)


def test_the_habit_of_a_pump_outlasts_a_stop_and_follows_a_lasting_change():
    books = Books(poll_s=600.0)

    def habit_h(flows):
        books.run(flows)
        return books.ledger.accounts["main"].doses.habit_s / 3600

    assert habit_h(doses(12, on=6, off=18)) == 4
    assert habit_h([0.0] * 120) == habit_h(doses(3, on=6, off=18)) == habit_h(doses(12, on=6, off=18)) == 4
    assert habit_h(doses(13, on=12, off=36)) == 8
    assert habit_h([0.2] * 144) == 0


def test_readings_that_drop_out_at_random_bias_nothing():
    books, rng = Books(), np.random.default_rng(0)
    books.run(doses(5))
    books.close()
    books.run([None if rng.random() < 0.3 else flow for flow in doses(60)])
    assert books.close().per_d == pytest.approx(0.2, rel=0.04)


@pytest.mark.parametrize("resolution_m3", [0.001, 0.1])
def test_a_counter_is_followed_through_roll_overs_a_reset_and_a_gap(resolution_m3):
    books, total_m3, fed_m3 = Books(), 7.0, 0.0
    books.poll({"total": total_m3})
    books.close()
    for n, flow in enumerate(doses(48)):
        amount_m3 = 100 * flow * 60 / 86400
        total_m3, fed_m3 = 0.0 if n == 1130 else total_m3 + amount_m3, fed_m3 + amount_m3
        if not 2000 <= n < 2110:
            shown = math.floor(total_m3 / resolution_m3 + 1e-9) * resolution_m3 % 10
            books.poll({"total": shown}, gap_s=6600.0 * (n == 2110))
    fed = books.close()
    assert fed.per_d * 200 == pytest.approx(fed_m3, abs=2 * resolution_m3 + 0.02)
    assert books.ledger.feed(books.streams).mean_per_d == pytest.approx(0.2, rel=0.05)


def test_without_a_meter_it_books_the_setpoint_and_doubts_only_a_guess():
    books = Books()
    books.run([None] * 10, [0.3] * 10)
    assert books.close()[:3] == (pytest.approx(0.3), 0, False)
    books.run([None] * 300)
    books.close()
    books.run([None] * 10)
    assert books.close()[:2] == pytest.approx((0.2, 0.1))


def test_each_stream_has_its_own_account_and_together_they_are_the_feed():
    books = Books(SIDE._replace(name="first", flow="first flow"), SIDE, MAIN)
    for first, side in zip(doses(30, mean=0.15), doses(15, 10, 110, mean=0.05), strict=True):
        books.poll({"first flow": 100 * first, "side flow": 100 * side})
    feed, fed = books.ledger.feed(books.streams), books.close()
    assert (feed.mean_per_d, feed.known) == (pytest.approx(0.2, rel=0.1), True)
    assert (fed.per_d, *fed.shares) == pytest.approx((0.2, 0.75, 0.25), rel=0.03)


def test_a_coarse_gas_counter_gives_a_steady_flow_that_fades_when_the_gas_stops():
    counter = GasCounter()
    totals = [math.floor(170 * n * 10 / 86400) % 16 for n in range(4000)]
    flows = [counter.flow(total, 10.0, 16.0, 1e4) for total in totals + totals[-1:] * 2000]
    assert flows[200:4000] == pytest.approx([170] * 3800, rel=0.03)
    assert flows[-1] < 5


def noisy(count, mean):
    return list(np.random.default_rng(0).normal(mean, 0.02 * mean, count))


def test_a_spike_on_a_weak_pumps_flow_is_no_dose():
    books, flows = Books(poll_s=864.0), noisy(40, 0.3)
    flows[30] = 15.0
    books.run(flows, [0.45] * 40)
    assert books.close().per_d == pytest.approx(0.3, rel=0.04)


@pytest.mark.parametrize(
    ("before", "still", "frozen"),
    [
        pytest.param(noisy(60, 0.4), 0.4, True, id="a noisy meter"),
        pytest.param(noisy(60, 0.4), 0.6, False, id="the end of its range"),
        pytest.param([0.45] + [0.4] * 59, 0.4, False, id="a quiet meter"),
    ],
)
def test_a_reading_that_has_lost_its_noise_is_a_frozen_meter_and_no_stuck_pump(before, still, frozen):
    books = Books()
    books.run([*before, *[still] * 120], [0.4] * 60 + [0.2] * 120)
    books.close()
    feed = books.run([still] * 10, [0.2] * 10)
    assert (feed.meter_failed, feed.overruns) == (frozen, not frozen)
    assert books.close().per_d == pytest.approx(0.2 if frozen else still)
    assert books.run([still]).meter_failed == frozen  # also once the PLC feeds on its own
    assert not books.run(noisy(5, 0.2)).meter_failed


def test_a_quiet_meter_that_follows_a_restless_setpoint_still_shows_a_stuck_pump():
    books, asked = Books(), noisy(60, 0.4)
    feed = books.run([*asked, *[0.4] * 120], asked + [0.2] * 120)
    assert feed.overruns and not feed.meter_failed
