"""What the plan misses of a target is made up within days, and within bounds."""

import numpy as np
import pytest

from edge import signals
from edge.control.make_up import MakeUp
from edge.signals import LabResult, SetTarget

SETTINGS = "control.methane_nm3_d=130", "clock.poll_s=2160"


def owing(days, made=0.0):
    debt = MakeUp()
    for _ in range(round(100 * days) + 1):
        debt.update(100.0, made, 0.01)
    return debt


def test_a_small_debt_is_forgiven_and_a_large_one_is_bounded():
    assert owing(0.09).share(2) == 0
    assert owing(0.2).share(2) == pytest.approx(0.1 / 2)
    assert owing(0.2).share(10) == pytest.approx(0.1 / 3)
    assert owing(0.2, made=200.0).share(2) == pytest.approx(-0.1 / 2)
    assert (owing(50).owed_d, owing(50).share(2)) == (0.8, 0.08)


@pytest.mark.parametrize(("target", "made", "left"), [(90.0, 0.0, 0), (None, 0.0, 0), (100.0, None, 0.5)])
def test_a_new_target_owes_nothing_and_an_unknown_flow_changes_nothing(target, made, left):
    debt = owing(0.5)
    debt.update(target, made, 1.0)
    assert debt.owed_d == pytest.approx(left)


def after_a_stop(run):
    """The pump stands for half a day."""
    run.run(2)
    pump, run.pump = run.pump, lambda setpoint: 0.0
    stopped = run.run(0.5)
    run.pump = pump
    return stopped


@pytest.mark.parametrize("make_up", [True, False])
def test_the_methane_that_a_stop_of_the_pump_has_cost_comes_back(loop, make_up):
    run = loop(*SETTINGS, f"control.make_up={str(make_up).lower()}")
    decisions = after_a_stop(run) + run.run(1)
    assert ("making_up" in run.statuses) == make_up and run.record.safe_target_nm3_d == 130
    run.restart()
    measured = [each.record.measured for each in decisions + run.run(9)]
    made = np.array([each[signals.GAS] * each[signals.SHARE] / 100 for each in measured])
    missed_d = (1 - made / 130).sum() * 2160 / 86400
    assert missed_d < 0.15 if make_up else missed_d > 0.3
    assert made[-1] == pytest.approx(130, rel=0.01) and "making_up" not in run.statuses


@pytest.mark.parametrize("news", ["target", "lab"])
def test_nothing_is_made_up_after_a_new_target_or_a_guards_cut(loop, news):
    run = loop(*SETTINGS)
    after_a_stop(run)
    run.run(1)
    assert run.state.memory.planning.make_up.owed_d > 0.2
    run.poll(SetTarget(120.0) if news == "target" else LabResult(run.time, 19.0))
    assert run.state.memory.planning.make_up.owed_d == 0
