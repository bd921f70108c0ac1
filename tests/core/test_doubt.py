"""Doubt may stop the feed from rising. Only evidence cuts it."""

import math

import numpy as np
import pytest

from edge import signals
from edge.control.feed_test import FeedTest
from edge.control.planner import Planner
from edge.control.proven_load import ProvenLoad
from edge.decision import Z99
from edge.signals import LabResult, Quality, SetTarget
from hil.bench.ordinary.cases import Case
from hil.bench.ordinary.runs import Options, product_trace
from hil.bench.ordinary.steady import NEAR_PERCENT, advice_drift
from hil.controllers.product import Product
from hil.plant import PRESETS
from hil.plant.names import SUBSTRATES
from hil.scenario import load_scenario
from hil.simulate import simulate

SOLIDS = ("model.parameters.fp=0.5", "model.parameters.kh=8")


def borne(feed, retentions, proof=None, steering=True, vouched=True, harmed=False):
    proof = proof or ProvenLoad()
    for _ in range(round(100 * retentions)):
        proof.update(0.01, feed, 0.2, 1.0, 0.3, steering, vouched, harmed)
    return proof


def test_a_load_is_proven_in_full_by_the_plc_in_part_by_auto_and_not_at_all_in_doubt():
    assert borne(0.4, 8, borne(0.2, 1), steering=False).load == pytest.approx(0.4, rel=0.01)
    assert borne(0.4, 8, borne(0.2, 1)).load == pytest.approx(0.32, rel=0.01)
    assert borne(0.4, 8, borne(0.2, 1), vouched=False).load == pytest.approx(0.2, rel=0.01)


def test_harm_withdraws_the_proof_even_of_the_usual_feed():
    proof = borne(0.1, 0.5, borne(0.2, 3), harmed=True)
    assert borne(0.1, 0.1, proof).load < 0.19


def test_a_wide_margin_holds_a_healthy_plant_at_its_usual_feed_and_says_why(loop):
    run = loop("limits.caution=5", "limits.vfa_mmol_l=5", "control.feed_tests=false")
    run.poll(SetTarget(None))
    feeds = [each.setpoint_per_d for each in run.run(6)]
    assert min(feeds) >= 0.19
    assert "doubt" in run.statuses and run.record.lab_due_at is not None


@pytest.mark.parametrize("lab", [False, True])
def test_on_solids_the_feed_passes_the_proven_load_only_with_a_lab(loop, lab):
    run = loop(*SOLIDS)
    assert run.config.acids_hidden
    run.poll(SetTarget(None))
    for _ in range(5):
        run.run(1)
        if lab:
            run.poll(LabResult(run.time, run.plant.truth.vfa_mmol_l))
    assert (run.setpoint > 0.24) == lab and run.setpoint > 0.18
    assert bool(run.record.report_card) == lab


@pytest.mark.parametrize("solids", [True, False])
def test_on_solids_the_band_owns_that_nothing_has_measured_the_acids(loop, solids):
    def beyond_the_filter():
        value, _, high = run.record.estimates["vfa_mmol_l"]
        own, _, own_high = run.state.estimators.driver.estimates()["vfa_mmol_l"]
        return math.sqrt(abs(math.log(high / value) ** 2 - (1.4 * math.log(own_high / own)) ** 2)) / Z99

    run = loop(*SOLIDS * solids, "clock.poll_s=8640", "control.mode=advisory")
    run.run(1)
    assert beyond_the_filter() == pytest.approx(math.log(2) * solids, abs=1e-3)
    run.poll(LabResult(run.time, run.plant.truth.vfa_mmol_l))
    run.run(13)
    assert beyond_the_filter() == pytest.approx(0, abs=1e-3)
    run.restart()
    run.run(33)
    # By now the usual pH is known, and the band also has room for what the buffer can hide.
    assert math.log(2) * solids - 1e-3 < beyond_the_filter() < 0.8 * solids + 1e-3
    run.poll(**{signals.VFA: run.plant.truth.vfa_mmol_l})
    run.run(1)
    assert beyond_the_filter() == pytest.approx(0, abs=1e-3)


def test_a_model_that_sees_acids_cannot_starve_a_plant_whose_readings_look_well(loop):
    run = loop("model.parameters.mu2max=0.12", "control.feed_tests=false")
    run.poll(SetTarget(None))
    run.run(2)
    assert 0.139 <= run.setpoint < 0.19


@pytest.mark.parametrize("guard", [False, True])
def test_under_a_guards_ceiling_a_strong_feed_keeps_a_plant_from_starving_with_less(loop, guard):
    run = loop("model.parameters.mu2max=0.12", "control.feed_tests=false")
    run.poll(SetTarget(None))
    run.run(1)
    run.plant.change({f"{name}_in": 1.8 * PRESETS["winery"][f"{name}_in"] for name in SUBSTRATES})
    run.run(3)
    run.run(0.1, ph=lambda ph: 6.6 if guard else ph)
    run.run(2)
    strength = run.record.estimates["feed_strength"].value
    assert strength > 1.3 and bool(run.record.ceiling) == guard
    assert run.setpoint == pytest.approx(0.14 / strength if guard else 0.14, rel=0.02)


def test_the_dip_of_a_feed_test_does_not_count_as_what_the_plant_bears(loop):
    run = loop("limits.vfa_mmol_l=6")
    run.poll(SetTarget(None))
    recent = []
    for _ in range(600):
        run.poll()
        if "feed_test" in run.statuses:
            recent.append(run.state.memory.planning.proven.recent)
        elif recent:
            break
    assert len(recent) > 10 and recent[-1] == recent[0]


@pytest.mark.parametrize("probe", ["lost", "never fitted"])
def test_after_a_lost_ph_probe_the_feed_returns_to_the_proven_load(loop, probe):
    run = loop("control.feed_tests=false")
    run.poll(SetTarget(None), ph=Quality.MISSING)
    run.run(3, **({} if probe == "lost" else {"ph": Quality.MISSING}))
    before = run.setpoint
    run.run(1, ph=Quality.FAILED if probe == "lost" else Quality.MISSING)
    assert before > 0.25 and (run.setpoint < 0.9 * before) == (probe == "lost") and run.setpoint > 0.19


@pytest.mark.parametrize("solids", [True, False])
def test_on_solids_a_low_activity_is_news_only_until_it_has_lasted(loop, solids):
    run = loop(*SOLIDS * solids, "clock.poll_s=4320", "control.mode=advisory", "limits.vfa_mmol_l=10")
    run.run(1)
    ekf, raised = run.state.estimators.driver, []
    at = ekf.layout.states.index("activity")
    for _ in range(300):  # three retention times, in which the filter is sure of half the activity
        mean, covariance = map(np.array, ekf.gaussian())
        mean[at], covariance[at], covariance[:, at], covariance[at, at] = math.log(0.5), 0, 0, 1e-4
        ekf.set_gaussian(mean, covariance)
        run.poll()
        raised.append("activity_low" in run.alarms)
    assert any(raised[:40]) and raised[-1] != solids


def test_however_low_the_acids_seem_the_feed_at_most_doubles_at_once(loop):
    run = loop("limits.vfa_mmol_l=200", "control.feed_tests=false")
    run.poll(SetTarget(None))
    assert 0.38 < max(each.setpoint_per_d for each in run.run(0.3)) < 0.48


def settled_belief(loop, *overrides):
    run = loop("control.mode=advisory", "limits.caution=0", *overrides)
    run.run(0.2)
    return Planner(run.config), run.state.estimators.driver.belief()


@pytest.mark.parametrize(("room", "least", "most"), [(0.9, 0.96, 0.98), (1.1, 1.02, 1.03), (2.0, 1.6, 1.8)])
def test_the_load_rises_slowly_while_there_is_little_room_for_the_acids_and_quickly_with_much(
    loop, room, least, most
):
    _, belief = settled_belief(loop)
    planner, _ = settled_belief(loop, f"limits.vfa_mmol_l={room * belief.x[3]}")
    proof = ProvenLoad(recent=0.05 * belief.strength, strength=belief.strength)
    assert least < planner.room(belief, math.inf, math.inf, proof, False).ceiling_per_d / 0.05 < most


def test_the_better_the_acids_are_watched_the_further_the_feed_may_pass_the_models_washout(loop):
    planner, belief = settled_belief(loop)
    unwatched, checked, measured = (
        planner.room(belief._replace(checked=lab), math.inf, math.inf, None, often).washout_per_d
        for lab, often in ((False, False), (True, False), (True, True))
    )
    assert (checked / unwatched, measured / unwatched) == pytest.approx((1.1, 1.3), abs=0.03)


@pytest.mark.parametrize("checked", [False, True])
def test_only_a_lab_vouches_for_microbes_that_are_faster_than_the_models(loop, checked):
    planner, belief = settled_belief(loop)
    slow, usual, fast = (
        planner.room(
            belief._replace(activity=activity, checked=checked), math.inf, math.inf, None, False
        ).washout_per_d
        for activity in (0.7, 1.0, 1.5)
    )
    assert slow / usual == pytest.approx(0.7, abs=0.04)
    assert fast / usual == pytest.approx(1.5 if checked else 1.0, abs=0.05)


@pytest.mark.parametrize("seed", [4, 5, 9])
def test_a_noisy_gas_meter_that_is_read_daily_hardly_moves_the_advice_on_solids(seed):
    calm = load_scenario("bsm2-calm")
    noisy = calm.changed(days=30, seed=seed, sensors={"gas_sd_nm3_d": 2 * calm.sensors.gas_sd_nm3_d})
    assert abs(advice_drift(noisy, calm.config_file, 86400).worst_percent) < NEAR_PERCENT


def test_a_labs_record_eases_the_margin_on_the_load_unless_the_feed_may_pass_washout_furthest(loop):
    _, belief = settled_belief(loop)
    planner, _ = settled_belief(loop, "limits.caution=1", f"limits.vfa_mmol_l={1.5 * belief.x[3]}")
    proof = ProvenLoad(recent=0.05 * belief.strength, strength=belief.strength)
    unwatched, checked, measured = (
        planner.room(belief._replace(checked=lab, vfa_log_sd=0.3), math.inf, math.inf, proof, often)
        for lab, often in ((False, False), (True, False), (True, True))
    )
    assert checked.ceiling_per_d > 1.01 * unwatched.ceiling_per_d
    assert measured.ceiling_per_d == pytest.approx(unwatched.ceiling_per_d)


def test_a_model_that_knows_ammonia_has_the_eased_margin_without_a_lab(loop):
    _, belief = settled_belief(loop)
    limits = "limits.caution=1", f"limits.vfa_mmol_l={1.5 * belief.x[3]}"
    planner, _ = settled_belief(loop, *limits, "model.parameters.kA=0.2")
    proof = ProvenLoad(recent=0.05 * belief.strength, strength=belief.strength)
    unwatched, measured = (
        planner.room(belief._replace(vfa_log_sd=0.3), math.inf, math.inf, proof, often).ceiling_per_d
        for often in (False, True)
    )
    assert unwatched > 1.01 * measured


@pytest.mark.parametrize(("lab", "share"), [(False, 0.45), (True, 0.65)])
def test_a_feed_test_is_deeper_without_a_lab(config, lab, share):
    test = FeedTest()
    test.update(config(), 4 * signals.DAY_S, 0.4, 0.0, True, True, lab)
    assert test.ceiling_per_d == pytest.approx(share * 0.4)


@pytest.mark.parametrize("sunk", [0.0, 0.1])
def test_on_solids_without_a_lab_the_usual_feed_is_won_back_only_while_the_readings_look_well(loop, sunk):
    run = loop(*SOLIDS, "clock.poll_s=8640", "control.methane_nm3_d=max")
    run.run(30)
    proof = run.state.memory.planning.proven
    proof.load, proof.usual_share = 0.8 * proof.load, 0.8
    run.run(12, ph=lambda true: true - sunk)
    assert proof.usual_share < 0.83 if sunk else proof.usual_share == 1
    assert run.setpoint < 0.19 if sunk else run.setpoint >= 0.2


def test_a_commissioned_plant_with_a_high_ph_does_not_underrate_its_acids_without_a_lab():
    """With no ammonia in the model, this plant's acids are 1.28 times their estimate."""
    trace = product_trace(Case("winery", 6018, 60), "no-lab", Options())
    late = trace.day > 15
    estimate = np.nanmean(trace.estimates["vfa_mmol_l"].value[late])
    assert trace.truth["vfa_mmol_l"][late].mean() < 1.15 * estimate


def test_the_band_has_room_for_an_inhibition_that_creeps_in():
    scenario = load_scenario("creeping").changed(seed=102, life={"dosing_chance": 0}, lab=None)
    trace = simulate(scenario, Product(scenario))
    (_, low, high), truth = trace.estimates["vfa_mmol_l"], trace.truth["vfa_mmol_l"]
    assert np.mean((low <= truth) & (truth <= high)) > 0.9


def test_an_inhibition_that_lasts_stops_being_an_alarm_until_it_deepens():
    steps = [
        {"day": day, "kind": "parameter", "name": "k_m_ac", "factor": factor}
        for day, factor in ((3, 0.5), (45, 0.6))
    ]
    scenario = load_scenario("toxic").changed(days=52, events=steps)
    first, *later = (
        each for each in simulate(scenario, Product(scenario)).alarms if each.code == "activity_low"
    )
    assert 3 < first.day < 8 and 10 < first.until_day < 40
    assert [45 < each.day < 50 for each in later] == [True]
