import math

import numpy as np
import pytest

from hil.plant import PRESETS, Digester
from hil.scenario import load_scenario
from hil.simulate import simulate
from hil.site import Site

QUIET = load_scenario("calm", ["days=4", "tick_s=8640", "sensors.noise=false"])


def run(*events, feed=lambda site: 0.2 + 0.05 * site.day, scenario=QUIET):
    return simulate(scenario.with_events(*events), feed)


def ph_error(**fault):
    trace = run({"day": 1, "until_day": 3, "sensor": "ph"} | fault)
    error = trace.readings["ph"] - trace.truth["ph"]
    assert np.abs(np.r_[error[:10], error[30:]]).max() < 1e-6
    return error[10:30]


def test_noise_has_the_stated_size_and_follows_the_seed():
    scenario = load_scenario("calm", ["days=20"])
    trace = run(scenario=scenario, feed=lambda _: 0.2)
    for name, sd in {"gas_nm3_d": 6.5, "methane_percent": 0.3, "ph": 0.01}.items():
        assert np.std(trace.readings[name] - trace.truth[name]) == pytest.approx(sd, rel=0.05)
    assert np.isnan(trace.readings["vfa_mmol_l"]).all()
    without_ph = Site(scenario.changed(sensors={"fitted": ["gas_nm3_d"]})).readings
    assert without_ph["gas_nm3_d"] == trace.readings["gas_nm3_d"][0]
    assert Site(scenario.changed(seed=2)).readings["gas_nm3_d"] != without_ph["gas_nm3_d"]


def test_drift_bias_spikes_and_dropouts():
    assert ph_error(kind="drift", per_d=-0.1) == pytest.approx(-0.01 * np.arange(20), abs=1e-6)
    assert ph_error(kind="bias", offset=0.3) == pytest.approx(0.3, abs=1e-6)
    assert set(ph_error(kind="spikes", size=2, chance=0.5).round(4)) == {-2, 0, 2}
    assert np.isnan(ph_error(kind="dropout")).all()
    assert 3 < np.isnan(ph_error(kind="dropout", chance=0.5)).sum() < 17


@pytest.mark.parametrize("kind", ["frozen", "zero"])
def test_a_dead_meter(kind):
    gas = run({"day": 1, "until_day": 3, "sensor": "gas_nm3_d", "kind": kind}).readings["gas_nm3_d"]
    assert set(gas[10:30]) == {gas[9] if kind == "frozen" else 0}
    assert gas[30] > gas[9] + 50


def test_the_pump_keeps_its_limits_and_its_meter_tells_the_truth():
    trace = run({"day": 2, "kind": "weak_pump", "factor": 0.5}, feed=lambda site: [5.0, -1.0][site.tick % 2])
    assert list(trace.dilution_per_d[[1, 2, 21, 22]]) == [0.8, 0.02, 0.4, 0.01]
    assert trace.readings["feed_m3_d"] == pytest.approx(100 * trace.dilution_per_d)


def test_a_stuck_pump_stays_where_it_was():
    feed = run({"day": 1, "until_day": 2, "kind": "stuck_pump"}).dilution_per_d
    assert feed[10:22] == pytest.approx([0.245] * 11 + [0.3])


def test_pulses_give_the_same_volume():
    pulses = {"day": 0, "kind": "pulsed_feed", "period_s": 4 * 8640, "duty": 0.375}
    assert run(pulses, feed=lambda _: 0.3).dilution_per_d[1:9] == pytest.approx([0.8, 0.4, 0, 0] * 2)


def test_the_plc_feeds_by_itself_without_a_heartbeat():
    site = Site(QUIET.changed(tick_s=600, pump={"local_per_d": 0.1, "heartbeat_timeout_s": 1800}))
    fed = []
    for setpoint in (None, 0.5, None, None, None, 0.25, math.nan):
        site.advance(setpoint)
        fed.append(site.pump.dilution_per_d)
    assert fed == [0.1, 0.5, 0.5, 0.5, 0.1, 0.25, 0.1]


def test_upsets_come_go_and_multiply():
    site = Site(
        QUIET.with_events(
            {"day": 1, "until_day": 3, "ramp_d": 1, "kind": "parameter", "name": "S_su_in", "factor": 3},
            {"day": 2, "kind": "strength", "factor": 0.5},
            {"day": 0, "period_d": 2, "kind": "alkalinity", "factor": 1.2},
        )
    )
    seen = []
    for _ in range(8):
        for _ in range(5):
            site.advance(0.2)
        seen.append([site.digester.parameters[name] for name in ("S_su_in", "S_cat_in", "S_I_in")])
    sugar, cations, inerts = np.transpose(seen)
    assert sugar == pytest.approx([9, 9, 18, 13.5, 13.5, 13.5, 9, 4.5])
    assert cations == pytest.approx([0.075, 0.0625, 0.05, 0.0625] * 2)
    assert set(inerts) == {0.5}


def test_cooling_slows_the_digester():
    trace = run({"day": 1, "kind": "temperature", "change_c": -8}, feed=lambda _: 0.2)
    assert trace.readings["temperature_c"][[9, 10]] == pytest.approx([35, 27])
    assert trace.truth["vfa_mmol_l"][-1] > 2 * Digester.steady(PRESETS["winery"], 0.2).truth.vfa_mmol_l


def test_lab_results_come_late_and_one_is_wild():
    scenario = QUIET.changed(lab={"delay_d": 0.5, "sd_percent": 0, "analyses": ["vfa_mmol_l"]})
    trace = run({"day": 1.5, "kind": "wild_lab", "factor": 10}, scenario=scenario)
    assert [row for row, _ in trace.labs] == [15, 25, 35]
    assert [result.drawn_at - 1767225600 for _, result in trace.labs] == [86400, 172800, 259200]
    expected = trace.truth["vfa_mmol_l"][[10, 20, 30]] * [1, 10, 1]
    assert [result.vfa_mmol_l for _, result in trace.labs] == pytest.approx(expected)
    assert trace.labs[0][1].cod_g_l is None
