import math

import casadi as ca
import numpy as np
import pytest

from edge.config.gas_side import Engine
from edge.decision import Mode
from edge.farm.gas import model
from edge.signals import DAY_S, InService, Quality
from hil.scenario import load_scenario
from hil.simulate import simulate


def test_a_dose_gives_all_of_its_gas_at_the_pace_of_its_hydrolysis():
    pools, made = ca.DM([0, 1, 0]), []
    for _ in range(24 * 60):
        pools, gas = model.respond(pools, ca.DM([0, 0, 0]), 0.25, 4.0, 1 / 24)
        made.append(float(gas))
    # Two first-order lags in a row, for the part that passes through the acids.
    left = 0.4 * math.exp(-1) + 0.6 * (4 * math.exp(-1) - 0.25 * math.exp(-16)) / 3.75
    assert sum(made[: 24 * 4]) == pytest.approx(1 - left, abs=1e-4)
    assert sum(made) == pytest.approx(1, abs=1e-6)


def test_the_simulated_holder_loses_no_gas():
    events = [{"kind": "engine_trip", "day": 0.5, "until_day": 2}]
    trace = simulate(load_scenario("farm").changed(days=3, events=events, farm={"sun_c": 0}), lambda _: None)
    true = {name.removeprefix("true_"): each[1:] for name, each in trace.farm.items() if "true_" in name}
    burned = true["engine_kw"] * 24 / (0.38 * 9.97) / (trace.truth["methane_percent"][1:] / 100)
    kept = (true["made_nm3_d"] - true["flared_nm3_d"] - burned).sum() * 900 / DAY_S
    assert true["flared_nm3_d"].max() > 0
    assert kept == pytest.approx(
        26 * (true["holder_percent"][-1] - 45), abs=0.01 * burned.sum() * 900 / DAY_S
    )


@pytest.mark.parametrize("fast_percent", [0, 40])
def test_production_and_the_speed_of_its_answer_are_learned_from_the_level_alone(farm, fast_percent):
    plant = farm("response.fast_percent=20", "holder.volume_nm3=2850", fast_percent=fast_percent)
    plant.run(12)
    steps = [
        (each.record.estimates, row)
        for each, row in zip(plant.decisions[1:], plant.rows, strict=False)
        if each.record
    ]
    errors = [bands["gas_nm3_d"].value / truth.gas_nm3_d - 1 for bands, (_, _, truth) in steps[72:]]
    level = [bands["holder_percent"].value - flows.holder_percent for bands, (flows, _, _) in steps[72:]]
    assert np.mean(np.abs(errors)) < 0.04 and np.mean(np.abs(level)) < 3
    assert plant.record.estimates["fast_percent"].value == pytest.approx(fast_percent, abs=12)
    assert plant.state.farm.learned().holder_gain == pytest.approx(2850 / 2600, abs=0.05)
    assert not plant.ever_raised


def test_one_feed_and_a_meter_behind_the_holder(farm):
    def one_feed(config):
        return config.model_copy(update={"feeds": {}, "engine": None})

    def behind(site):
        return site.yard.gas.flows.engine_kw * 24 / (0.38 * 9.97 * 0.54)

    plant = farm("control.mode=advisory", change=one_feed)
    plant.run(4, engine_gas_nm3_d=behind, feed_m3_d=36.3)
    estimated = [
        each.record.estimates["methane_nm3_d"].value for each in plant.decisions[-96:] if each.record
    ]
    assert estimated == pytest.approx([plant.site.digester.truth.methane_nm3_d] * 24, rel=0.12)
    assert plant.record.outlook is None and not plant.ever_raised


@pytest.mark.parametrize("value", [None, 0.0, 100.0, 150.0])
def test_a_level_sensor_that_sticks_ends_in_a_steady_feed_and_one_alarm(farm, value):
    plant = farm(events=[{"kind": "level_fault", "day": 4.2, "until_day": 7, "value": value}])
    plant.run(6.9)
    assert plant.alarms == {"holder_sensor"} and plant.decisions[-1].mode is Mode.FALLBACK
    assert plant.fed_t_d("maize", 2.7) < 1.6 * 12.1 and plant.fed_t_d("maize", 1) > 0.3 * 12.1
    plant.run(1)
    assert "holder_sensor" not in plant.alarms and plant.decisions[-1].mode is Mode.AUTO


def test_a_level_sensor_in_service_raises_no_alarm(farm):
    plant = farm()
    plant.run(2)
    assert plant.poll(InService("holder_percent", 7200), holder_percent=0.0).refusals[-1] is None
    plant.run(7 / 96, holder_percent=0.0)
    plant.run(0.5)
    assert not plant.ever_raised


def test_without_the_engines_meter_the_balance_is_not_believed_for_long(farm):
    plant = farm()
    plant.run(2)
    plant.run(0.5, engine_kw=Quality.FAILED)
    assert plant.alarms == {"engine_sensor"} and plant.decisions[-1].mode is Mode.FALLBACK


def test_streams_without_a_holder_follow_a_target_in_kilowatts(farm):
    def no_holder(config):
        control = config.control.model_copy(
            update={"methane_nm3_d": 240 * Engine(power_kw=500).methane_nm3_d_per_kw}
        )
        return config.model_copy(update={"holder": None, "engine": Engine(power_kw=500), "control": control})

    plant = farm(change=no_holder)
    plant.run(8, gas_nm3_d=lambda site: site.digester.truth.gas_nm3_d)
    made = np.mean([truth.methane_nm3_d for _, _, truth in plant.rows[-192:]])
    assert made * 0.38 * 9.97 / 24 == pytest.approx(240, rel=0.03)
    assert plant.record.outlook.holder_percent == [] and not plant.ever_raised
