"""The closed loop on ADM1, in process and at a coarser step. `digester-hil bench` has the full campaigns."""

import pytest

from hil.bench import thesis
from hil.bench.upsets import PRODUCT, THESIS, Job, play, pulsed_job, sensor_jobs
from hil.controllers.product import Product
from hil.scenario import UPSETS, load_scenario
from hil.score import SOUR_PH
from hil.simulate import simulate


def coarse(name):
    return load_scenario(name).changed(tick_s=3456)


@pytest.mark.parametrize("name", UPSETS)
def test_the_named_upsets_are_survived_where_the_thesis_fails(name):
    scores = play(Job(name, coarse(name), (PRODUCT, THESIS)))
    ours = scores[PRODUCT]
    assert ours.min_ph >= 6.75 and ours.peak_vfa_mmol_l <= 25 and ours.final_vfa_mmol_l <= 16.5
    assert ours.vfa_error_percent <= 25 and ours.band_coverage_percent >= 90
    assert (scores[THESIS].final_vfa_mmol_l > 16.5) == (name != "strong")
    # A long step costs methane, so that is judged at the scenario's own.
    assert play(Job(name, load_scenario(name)))[PRODUCT].oracle_percent >= 90


@pytest.mark.parametrize("variant", [0, 1], ids=["no pH probe", "pH drifts up"])
def test_a_toxin_is_survived_without_a_true_ph(variant):
    ours = play(sensor_jobs(coarse("toxic"))[variant])[PRODUCT]
    assert ours.min_ph > SOUR_PH and ours.oracle_percent >= 60


@pytest.mark.parametrize("name", ["weak", "toxic"])
def test_a_pump_that_pulses_hides_no_acids(name):
    ours = play(pulsed_job(load_scenario(name).changed(tick_s=1728, days=30), hours=3, minutes=60))[PRODUCT]
    assert ours.peak_vfa_mmol_l <= 16.5 and ours.band_coverage_percent >= 90 and ours.oracle_percent >= 85


@pytest.mark.parametrize("lab", [None, {}], ids=["no lab", "daily lab"])
def test_propionate_that_the_filter_cannot_see_stays_bounded_and_calls_for_a_lab_sample(lab):
    harm = {"day": 10, "kind": "parameter", "name": "k_m_pro", "factor": 0.45}
    scenario = coarse("calm").with_events(harm).changed(lab=lab)
    trace = simulate(scenario, Product(scenario))
    called = any(alarm.code == "buffer_falling" for alarm in trace.alarms)
    assert called == (lab is None) and trace.truth["vfa_mmol_l"].max() < (25 if called else 15)


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_an_inhibition_that_creeps_in_is_not_fed_as_if_it_were_lost_alkalinity(seed):
    harm = {"day": 12, "kind": "parameter", "name": "k_m_ac", "factor": 0.42, "ramp_d": 3.5}
    scenario = coarse("calm").with_events(harm).changed(targets=[{"day": 0, "methane_nm3_d": 205}])
    ours = play(Job("", scenario.changed(seed=seed)))[PRODUCT]
    assert ours.peak_vfa_mmol_l <= 16.5 and ours.band_coverage_percent >= 90 and ours.oracle_percent >= 80


def test_the_shipped_configuration_tracks():
    scenario = load_scenario("thesis").changed(sensors={"noise": False})
    assert thesis.play(True, thesis.Run("", scenario, "product")).mape_percent <= 0.5


def test_the_disturbance_state_removes_the_offset():
    runs = thesis.thesis_runs(load_scenario("thesis"), thesis.AS_PUBLISHED, {}, seeds=1)
    scores = [thesis.play(True, runs[i]) for i in (1, 3)]
    assert scores[0].mape_percent == pytest.approx(20.59, abs=0.05)  # as in release d763e18
    without, with_it = ([abs(s.offset_percent) for s in each.segments] for each in scores)
    assert min(without) > 2
    assert max(with_it) < 0.2


def test_a_twin_that_runs_away_in_a_dead_tank_resets_the_filter_and_the_cut_holds():
    """Nobody stops the stuck pump. The twin runs away on few seeds; in manual, no plan changes which."""
    doses = {"day": 0, "kind": "pulsed_feed", "period_s": 43200, "flow_per_d": 2.4, "offset_s": 17000}
    stuck = {"day": 3.5, "until_day": 6, "kind": "stuck_pump", "running": True}
    scenario = load_scenario("calm").changed(
        days=24, seed=3, mode="manual", events=[doses, stuck], life={"dosing_chance": 0}
    )
    trace = simulate(scenario, Product(scenario))
    assert "estimator_reset" in {alarm.code for alarm in trace.alarms}
    assert trace.setpoint_per_d[trace.day > 6].max() < 0.021
