"""What the filter learns of a plant's noise from one row a day."""

import numpy as np

from edge.estimation.ekf.tuning import state_trust
from edge.history.files.reading import read_files
from edge.history.fit.trial import run_trial, trial_polls
from hil.controllers.product import Product
from hil.scenario import load_scenario


def sludge_config(*settings):
    return Product(load_scenario("bsm2-calm"), ["sensors.assumed_methane_percent=65", *settings]).core.config


def test_scatter_is_told_from_a_feed_that_strays_for_days(tmp_path):
    def learned(kept):
        """The gas is a tenth off in either case."""
        stray = [0.0]
        for each in np.random.default_rng(0).normal(0, 0.1 * np.sqrt(1 - kept**2), 300):
            stray.append(kept * stray[-1] + each)
        lines = [f"{day},170,{2450 * np.exp(each):.0f}" for day, each in enumerate(stray)]
        (log := tmp_path / "log.csv").write_text("\n".join(["time,feed_m3_d,gas_nm3_d", *lines]))
        config = sludge_config()
        return run_trial(trial_polls(read_files([log], config).history, config))

    scatters, strays = learned(0.0), learned(0.7)
    assert scatters.spreads["strength_swing"] < strays.spreads["strength_swing"]
    assert scatters.noise_factors["methane"] > 2 * strays.noise_factors["methane"]


def test_a_passing_error_reaches_the_next_row():
    config = sludge_config()
    daily = config.model_copy(update={"clock": config.clock.model_copy(update={"poll_s": 86400})})
    for name in ("gas_error", "share_error", "ph_error"):
        assert state_trust(daily)[name].memory_d == 2
        assert state_trust(sludge_config("control.step_s=8640"))[name] == state_trust(config)[name]


def test_only_frequent_lab_results_show_how_good_the_lab_is(tmp_path):
    def factor(every_d, scatter):
        acids = 2 * np.exp(np.random.default_rng(0).normal(0, scatter, 200))
        lines = [f"{day},170,2450,{'' if day % every_d else round(vfa, 3)}" for day, vfa in enumerate(acids)]
        (log := tmp_path / "log.csv").write_text(
            "\n".join(["time,feed_m3_d,gas_nm3_d,lab_vfa_mmol_l", *lines])
        )
        config = sludge_config()
        return run_trial(trial_polls(read_files([log], config).history, config)).noise_factors.get("vfa")

    assert factor(1, 0.02) == 1
    assert factor(1, 0.2) > 2
    assert factor(7, 0.02) is None
