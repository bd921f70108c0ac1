import dataclasses
import math
import multiprocessing

import numpy as np
import pytest

from hil.bench.pi import tune
from hil.controllers.oracle import Oracle
from hil.controllers.pi import PI
from hil.controllers.tuning import tuned_for
from hil.parallel import parallel_map
from hil.scenario import load_scenario
from hil.score import judge, score
from hil.simulate import simulate
from hil.trace import Bands


@pytest.mark.parametrize(
    ("name", "methane"), {"greedy": 249, "toxic": 143, "weak": 162, "strong": 193}.items()
)
def test_the_oracle_matches_an_independent_implementation(name, methane):
    scenario = load_scenario(name, ["tick_s=4320"])
    figures = score(simulate(scenario, Oracle(scenario)))
    assert figures.mean_methane_nm3_d == pytest.approx(methane, abs=1)
    assert figures.peak_vfa_mmol_l < 15.1


def test_a_pi_sours_the_plant_and_a_cut_back_saves_it():
    scenario = load_scenario("toxic", ["days=20"])
    plain, careful = (simulate(scenario, PI(scenario, tuned_for(scenario, each))) for each in (False, True))
    assert score(plain).soured
    assert score(careful).min_ph > 6.75
    assert score(careful).mean_methane_nm3_d > 130


def test_the_search_finds_a_pi_that_tracks():
    scenario = load_scenario("thesis", ["sensors.noise=false"])
    assert score(simulate(scenario, PI(scenario, tune("thesis")))).mape_percent < 0.16


def test_scores_of_a_made_up_run():
    targets = [{"day": day, "methane_nm3_d": each} for day, each in ((0, 100), (1, 200), (2, "max"))]
    criteria = {
        "min_ph": {"at_least": 6.5},
        "mape_percent": {"at_most": 8},
        "oracle_percent": {"at_least": 1},
    }
    scenario = load_scenario("thesis").changed(days=2.9, targets=targets)
    run = simulate(scenario.model_copy(update={"criteria": {}}).changed(criteria=criteria), lambda _: 0.2)

    def thirds(*values):
        return np.repeat(np.array(values, float), 10)

    truth = {"methane_nm3_d": thirds(110, 190, 300), "vfa_mmol_l": thirds(2, 4, 12), "ph": thirds(7, 7, 6.4)}
    estimate = Bands(thirds(2.2, 5, 6), thirds(1, 3, 5), thirds(3, 6, 7))
    trace = dataclasses.replace(run, truth=truth, estimates={"vfa_mmol_l": estimate})
    figures = score(trace)

    assert (figures.rmse_nm3_d, figures.mape_percent, figures.max_error_nm3_d) == pytest.approx((10, 7.5, 10))
    assert [each.offset_percent for each in figures.segments] == pytest.approx(
        [10, -5, math.nan], nan_ok=True
    )
    assert (figures.peak_vfa_mmol_l, figures.final_vfa_mmol_l, figures.soured) == (12, 6, True)
    assert (figures.vfa_error_percent, figures.band_width_percent) == pytest.approx((25, 75))
    assert figures.band_coverage_percent == pytest.approx(200 / 3)
    assert [verdict.passed for verdict in judge(trace, figures)] == [False, True, False]
    assert score(trace, run).oracle_percent == pytest.approx(100 * 200 / 104.275, rel=1e-4)


@pytest.mark.filterwarnings("error")
def test_there_is_no_share_of_an_oracle_that_makes_nothing():
    washed_out = simulate(load_scenario("thesis", ["days=1", "plant.dilution_per_d=3"]), lambda _: 0.2)
    assert math.isnan(score(washed_out, washed_out).oracle_percent)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_parallel_map_keeps_the_order_and_passes_errors_on():
    assert parallel_map(math.sqrt, [9, 4, 1, 16]) == [3, 2, 1, 4]
    with pytest.raises(ValueError, match=r"math domain|nonnegative"):
        parallel_map(math.sqrt, [1, -1, 4])
    assert not multiprocessing.active_children()
