import pytest

from edge.config.service import Clock
from edge.service import clock
from edge.service.clock import PlantClock, Stamp, SystemClock, between
from edge.service.resume import distrust

DAY_S = 86400


@pytest.fixture
def at(monkeypatch):
    def at(steady_s, error_s=0):
        monkeypatch.setattr(clock, "steady", lambda: 500 + steady_s)
        monkeypatch.setattr(clock.time, "time", lambda: 1.8e9 + steady_s + error_s)

    at(0)
    return at


def test_polls_keep_to_their_grid_whatever_the_wall_clock_does(at):
    system = SystemClock(Clock(poll_s=10))
    for steady_s, error_s, hurry, expected in [
        (0, 0, False, (0, 0)),
        (9.9, 0, False, None),
        (10.4, 0, False, (10, 0)),  # late
        (20, 2, False, (10, 0)),  # but the lateness does not add up, and a small correction is no jump
        (20.5, 2, True, None),
        (23, 2, True, (3, 0)),  # brought forward by a command
        (30, 2, False, (7, 0)),
        (75, 2, False, (40, 0)),  # missed polls are not made up for
        (76, 2, False, None),
        (80, 2 - DAY_S, False, (10, -DAY_S)),
    ]:
        at(steady_s, error_s)
        tick = system.tick(hurry)
        assert (tick and tick[1:]) == (expected and pytest.approx(expected)), steady_s


def test_lockstep_cycles_once_for_each_time_and_repeats_a_lost_echo(at):
    class Plant:
        def __init__(self):
            self.time, self.echoes = None, []
            self.plant_time, self.acknowledge = lambda: self.time, self.echoes.append

    lockstep = PlantClock(Clock(poll_s=60), plant := Plant())
    for steady_s, plant.time, expected, echoes in [
        (0, None, None, []),
        (0, 1000, (0, 0), [1000]),
        (0.1, 1000, None, []),
        (1, 1000, None, [1000]),
        (1, 1864, (864, 0), [1864]),
        (1, 100, (60, -1764), [100]),
    ]:
        at(steady_s)
        plant.echoes.clear()
        if tick := lockstep.tick(False):
            lockstep.done()
        assert (tick and tick[1:], plant.echoes) == (expected, echoes)


@pytest.mark.parametrize(
    ("wall_s", "origin", "gap_s", "jump_s", "verdict"),
    [
        (365 * DAY_S + 30, "same boot", 30, 365 * DAY_S, ""),
        (3600, "next boot", 3600, 0, ""),
        (-1800, "next boot", -1800, -1800, ""),
        (8 * DAY_S, "next boot", 8 * DAY_S, 0, "too old: 8 days"),
        (-365 * DAY_S, "next boot", -365 * DAY_S, -365 * DAY_S, "365 days ahead"),
    ],
)
def test_the_gap_of_a_restart(wall_s, origin, gap_s, jump_s, verdict):
    tick = between(Stamp(1.8e9, 100, "same boot"), Stamp(1.8e9 + wall_s, 130, origin))
    assert tick[1:] == (gap_s, jump_s)
    reason = distrust(tick.elapsed_s, 7, lockstep=False)
    assert verdict in reason if verdict else reason is None
