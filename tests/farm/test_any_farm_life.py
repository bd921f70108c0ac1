"""A farm's core through random readings, commands, gaps and restarts."""

import math
import random

import pytest

from edge.decision import Mode
from edge.farm.streams import streams_of
from edge.signals import AnnounceDelivery, LabResult, Quality, Reading, SetMode, SetTimetable, Span
from edge.telemetry import encoding
from hil.controllers.product import poll

LIES = (0.0, -1.0, 1.0, 50.0, 100.0, 1e9, math.inf, math.nan, Quality.FAILED, Quality.MISSING)


def any_command(draw, now):
    start = now + draw.uniform(-1e4, 3e5)
    until = start + draw.choice([60, 900, 1e5, 1e7])
    return draw.choice(
        [
            SetMode(draw.choice(["auto", "auto", "advisory", "manual"])),
            SetMode("manual", feed_t_d=draw.choice([0.0, 5.0, 100.0])),
            SetTimetable((Span(start, until, draw.choice([0.0, 1.0, 500.0])),)),
            SetTimetable(()),
            AnnounceDelivery(
                draw.choice(["maize", "slurry"]), start, until, draw.choice([0.01, 30.0, 1650.0])
            ),
            LabResult(now - 100, vfa_mmol_l=draw.choice([0.0, 3.0, 90.0])),
        ]
    )


@pytest.mark.parametrize("seed", range(6))
def test_every_setpoint_is_a_dose_that_is_allowed(farm, seed):
    plant, draw, lies, given = farm(), random.Random(seed), {}, 0
    streams = {each.name: each for each in streams_of(plant.config)}
    plant.run(1.1)
    for _ in range(400):
        readings, now = poll(plant.site), plant.site.time
        if draw.random() < 0.06:
            lie = draw.choice(LIES)
            lies = dict.fromkeys(draw.sample(sorted(readings.values), draw.choice([0, 0, 1, 1, 3, 12])), lie)
        for name, lie in lies.items():
            readings.values[name] = Reading(None, now, lie) if isinstance(lie, Quality) else Reading(lie, now)
        if draw.random() < 0.02:
            plant.restart(estimates=draw.random() < 0.7)
            readings = readings._replace(elapsed_s=draw.choice([0.0, 900.0, 4e4, 3e7]))
        if draw.random() < 0.01:
            readings = readings._replace(time=draw.choice([0.0, now - 1e6, now + 1e8]))
        commands = [any_command(draw, now)] * (draw.random() < 0.06)
        _, decision = plant.core.step(plant.state, readings, commands)

        assert bool(decision.streams_per_d) == (decision.setpoint_per_d is not None)
        for name, flow in decision.streams_per_d.items():
            assert 0 <= flow <= streams[name].largest_per_d * (1 + 1e-9)
        if decision.ceiling and decision.streams_per_d:
            daily = sum(flow * streams[name].open_share for name, flow in decision.streams_per_d.items())
            assert daily <= decision.ceiling.dilution_per_d * (1 + 1e-9)
        if decision.record:
            encoding.estimate(decision.record, 1, False)
        given += decision.mode is not Mode.ADVISORY and any(decision.streams_per_d.values())
        plant.site.advance(decision.setpoint_per_d, decision.streams_per_d)
    assert given
