import math
import tomllib

import casadi as ca
import numpy as np
import pytest
from scipy import sparse, stats
from scipy.integrate import solve_ivp

from edge.config import load_config
from edge.config.calibration import SPREADS, load_calibration
from edge.config.loading import packaged
from edge.config.model import Parameters
from edge.errors import ConfigError
from edge.history.feedstocks import FEEDSTOCKS
from edge.history.fit.calibration import calibrate
from edge.history.fit.engine import jacobian_of
from edge.history.fit.experiment import Channel, feed_levels
from edge.history.fit.noise import Noise, Whitener
from edge.history.fit.simulation import simulate
from edge.history.fit.thesis import fit_thesis
from edge.history.series import History, Series
from edge.models import am2
from edge.models.am2_names import SOLUBLE_PARAMETERS
from hil.bench.history.coverage import am2_history

TEXTBOOK = FEEDSTOCKS["winery"].textbook
SHIPPED = packaged("config.toml")


def test_whitening_gives_the_dense_gaussian_likelihood():
    rng = np.random.default_rng(0)
    days, count, errors = np.cumsum(rng.uniform(0.05, 2, 30)), rng.integers(1, 5, 30), rng.normal(size=30)
    whiten = Whitener(
        Channel("ph", 86400 * days, errors, count, sparse.csr_array((1, 1)), 1), Noise(0.7, 1.3)
    )
    covariance = np.diag(0.7**2 / count) + 1.3**2 * np.exp(-np.abs(days - days[:, None]))
    found = -(np.sum(whiten(errors) ** 2) + whiten.log_determinant + 30 * math.log(math.tau)) / 2
    assert found == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(errors))


def methane_by_scipy(values, feeds):
    """Four-state AM2 on 100 m³, each 0.1 d, with each feed for three days."""
    p, x, feed = am2.parameters(Parameters(**values).vector()), ca.SX.sym("x", 4), ca.SX.sym("D")
    rhs, methane = (
        ca.Function("f", [x, feed], [am2.rhs(x, feed, p)]),
        ca.Function("y", [x], [am2.methane(x, p)]),
    )
    states = [np.ravel(am2.steady_state(feeds[0], p, 4))]
    for each in feeds:
        times = np.linspace(0.1, 3, 30)
        path = solve_ivp(
            lambda _, y, d: np.ravel(rhs(y, d)), (0, 3), states[-1], "LSODA", times, args=(each,), rtol=1e-7
        )
        states += list(path.y.T)
    return np.array([2.2414 * float(methane(each)) for each in states])


def test_the_thesis_fit_recovers_its_four_parameters_and_the_noise():
    feeds, truth = [0.2, 0.35, 0.1, 0.4, 0.25], {"k6": 500, "mu2max": 0.4, "kS2": 4.0, "kI2": 100}
    methane = methane_by_scipy(truth, feeds) + np.random.default_rng(1).normal(0, 0.5, 151)
    config = load_config(SHIPPED, ["model.parameters={}"])
    found = fit_thesis(config, np.arange(151) / 10, [0.2, *np.repeat(feeds, 30)], methane)
    assert list(found.priors) == list(truth)
    assert all(abs(math.log(found.values[name] / truth[name])) < 3 * found.log_sd(name) for name in truth)
    assert found.values["k6"] == pytest.approx(500, rel=0.005)
    assert found.noise["methane_nm3_d"].white_sd == pytest.approx(0.5, rel=0.2)
    assert found.values["mu1max"] == 1.2


def test_a_measured_feed_cod_scales_the_methane():
    usual = 9.5 + 0.064 * 93.6
    weak, strong = (simulate(TEXTBOOK, np.array([[0.2, cod + 0.5, 0]]), 100) for cod in (usual, 2 * usual))
    assert strong["methane"][0] / weak["methane"][0] == pytest.approx(2, rel=0.02)


def test_a_labs_scatter_is_averaged_out_and_a_new_batch_is_not():
    true = np.repeat([10.0, 15.0], 20)
    levels = feed_levels(Series(np.arange(40.0), true * np.random.default_rng(2).lognormal(0, 0.05, 40)), 0.1)
    assert len(set(levels.value)) == 2
    assert levels.value == pytest.approx(true, rel=0.03)


def test_known_parameters_are_recovered_in_spite_of_wild_values():
    truth = TEXTBOOK | {"mu2max": 0.28, "kS2": 2.0, "Zin": 80.0, "k5": 270.0, "kA": 0.0}
    history = am2_history(truth, np.random.default_rng(3), (0.2, 0.32, 0.12, 0.36, 0.25))
    history.series["gas_nm3_d"].value[100:104] = 0
    history.series["lab_vfa_mmol_l"].value[5] *= 8
    found = calibrate(history, load_config(SHIPPED), hold=["kH", "kA"], start=TEXTBOOK)
    for name in ("mu2max", "kS2", "Zin"):
        assert abs(math.log(found.fit.values[name] / truth[name])) < 3 * found.fit.log_sd(name)
        assert found.knowledge(name) == "determined"
    assert (found.knowledge("kI2"), found.knowledge("kH")) == ("undetermined", "held")
    assert found.parameters["kH"] == load_config(SHIPPED).model.parameters.kH
    assert found.improved
    assert found.doubts()["sensors.ph_sd"] == pytest.approx(0.01, rel=0.15)
    # (0.28 · 15 / (2 + 15 + 225/150) − 0.02) / 0.5
    assert found.safe_feed_per_d()[0] == pytest.approx(0.414, rel=0.05)


@pytest.mark.parametrize("meter_swing", [0, 0.05], ids=["true meter", "a meter that feels the day's heat"])
def test_the_fit_finds_the_rate_of_hydrolysis_and_the_effect_of_temperature(meter_swing):
    sludge, rng = FEEDSTOCKS["sludge"].textbook | {"T0": 35.0}, np.random.default_rng(5)
    truth = sludge | {"fp": 0.7, "kh": 0.2, "kT": 0.09}
    days = np.arange(0, 120, 0.025)
    feed, heat = np.repeat(rng.uniform(0.02, 0.08, 30), 160), 35 + 3 * np.sin(days / 3)
    true = simulate(truth, np.column_stack([feed, 0 * days, 0 * days + 0.025, heat]), 100)
    time, daily = 86400 * days, meter_swing * np.sin(2 * np.pi * days)
    gas, heat = true["gas"] * (1 + daily), heat + 15 * daily
    series = {
        "gas_nm3_d": Series(time[::4], gas[::4] * rng.normal(1, 0.01, 1200)),
        "methane_percent": Series(time[::4], rng.normal(true["share"][::4], 0.3)),
        "temperature_c": Series(time[::4], heat[::4]),
        "lab_vfa_mmol_l": Series(time[::80], rng.lognormal(np.log(true["vfa"][::80]), 0.05)),
    }
    history = History(series, Series(time, feed), calendar=False)
    found = calibrate(history, load_config(SHIPPED, ["control.usual_dilution_per_d=0.05"]), start=sludge)
    for name in ("kh", "kT"):
        assert found.parameters[name] == pytest.approx(truth[name], rel=0.15)
        assert found.knowledge(name) == "determined"


def test_without_lab_acids_a_fit_on_solids_leaves_their_level_alone_and_says_so():
    """The gas comes later than the model's, as after two stages of hydrolysis."""
    manure, rng = FEEDSTOCKS["manure"].textbook, np.random.default_rng(5)
    days, feed = np.arange(0, 120, 0.1), np.repeat(rng.uniform(0.03, 0.05, 20), 60)
    gas = simulate(manure, np.column_stack([feed, 0 * days, 0 * days + 0.1, 0 * days]), 100)["gas"]
    late = np.interp(days - 0.7, days, gas) * rng.normal(1, 0.01, 1200)
    history = History({"gas_nm3_d": Series(86400 * days, late)}, Series(86400 * days, feed), calendar=False)
    settings = [
        "control.usual_dilution_per_d=0.04",
        *(f"model.parameters.{k}={v}" for k, v in manure.items()),
    ]
    found = calibrate(history, load_config(SHIPPED, settings))
    for name in ("mu2max", "kS2"):
        assert (found.parameters[name], found.knowledge(name)) == (manure[name], "undetermined")
    value, low, high = found.safe_feed_per_d()
    assert low < value / 2 and high > 2 * value


def steady_gas(late_factor=1.0):
    time = 86400.0 * np.arange(20)
    gas = np.random.default_rng(4).normal(200, 3, 20) * np.where(np.arange(20) > 14, late_factor, 1)
    return History({"gas_nm3_d": Series(time, gas)}, Series(time, np.full(20, 0.2)), calendar=False)


def test_flat_data_leaves_the_kinetics_to_the_priors_and_says_so():
    found = calibrate(steady_gas(), load_config(SHIPPED), start=TEXTBOOK)
    assert {found.knowledge(name) for name in ("mu2max", "kS2", "kd", "alpha")} == {"undetermined"}
    assert found.parameters["mu2max"] == pytest.approx(TEXTBOOK["mu2max"], rel=0.15)
    assert found.doubts()["estimator.activity_sd"] > 0.3
    assert "hardly changes" in found.warnings[0] and "No VFA" in found.warnings[1]


def test_the_held_back_days_do_not_touch_the_fit():
    same, other = (calibrate(steady_gas(factor), load_config(SHIPPED)) for factor in (1, 0.85))
    assert same.parameters == other.parameters
    assert same.improved and not other.improved


def test_the_shipped_parameters_agree_with_the_documented_fit(cli, examples, tmp_path):
    files = examples / "winery-log.csv", examples / "winery-lab.csv"
    ran = cli("calibrate", *files, "--feedstock", "winery", "--hold", "kA", "--out", "winery.toml")
    assert ran.status == 0
    assert "no better than the configured model" in ran.out
    fitted, shipped = tomllib.loads((tmp_path / "winery.toml").read_text()), load_config(SHIPPED).model
    for name, value in shipped.parameters.model_dump(exclude_unset=True).items():
        if interval := fitted["intervals"].get(name):
            assert interval["low"] <= value <= interval["high"], name
        else:
            assert fitted["parameters"][name] == value


@pytest.fixture
def own_plant(cli, tmp_path):
    cli("init", "--feedstock=winery", "--volume=100", "--feed=20", "--gas=150")
    rows = (f"{day},20,{200 + 20 * (-1) ** day}" for day in range(16))
    (tmp_path / "log.csv").write_text("\n".join(["time,feed_m3_d,gas_nm3_d", *rows]))
    return cli("calibrate", "log.csv", "--out", "fit.toml", "--apply", "--methane-percent", 60)


def test_apply_makes_the_service_load_the_fit_and_a_fit_that_is_no_better_leaves_it(cli, tmp_path, own_plant):
    assert "is better" in own_plant.out
    saved, config = (tmp_path / "fit.toml").read_text(), load_config(tmp_path / "config.toml")
    assert config.model.parameters.model_dump() == tomllib.loads(saved)["parameters"]
    assert config.sensors.gas_sd_nm3_d > 15  # raised to what the history shows
    assert "# liquid volume" in (tmp_path / "config.toml").read_text()
    again = cli("calibrate", "log.csv", "--out", "fit.toml", "--methane-percent", 60)
    assert "no better" in again.out
    assert (tmp_path / "fit.toml").read_text() == saved

    for old, new, words in [
        ("version = 2", "version = 3", "Upgrade"),
        ("\nkh = ", "\n# ", "lacks"),
        ("\nkS2 = ", "\n# ", "lacks"),
        ("format", "f", "not a file"),
    ]:
        (tmp_path / "bad.toml").write_text(saved.replace(old, new, 1))
        with pytest.raises(ConfigError, match=words):
            load_calibration(tmp_path / "bad.toml")


def test_a_rejected_fit_still_gives_its_noise_and_its_report_card(cli, tmp_path):
    """The gas wanders about the configured model's, and is weaker in the fitted days than in the others."""
    cli("init", "--feedstock=winery", "--volume=100", "--feed=20", "--gas=150", "--vfa=3")
    before, rng = load_config(tmp_path / "config.toml"), np.random.default_rng(6)
    gas = 150 * np.repeat(rng.lognormal(0, 0.3, 40), 2) * np.where(np.arange(80) < 60, 0.5, 1)
    gas *= rng.lognormal(0, 0.2, 80)  # the meter scatters far more than the configuration says
    rows = (f"{day},20,{gas[day]:.1f},{'' if day % 4 else 2.9 + day % 3 / 10}" for day in range(80))
    (tmp_path / "log.csv").write_text("\n".join(["time,feed_m3_d,gas_nm3_d,vfa_mmol_l", *rows]))
    ran = cli("calibrate", "log.csv", "--out", "fit.toml", "--apply")
    assert "no better" in ran.out and "Report card" in ran.out
    after = load_config(tmp_path / "config.toml")
    assert after.model.parameters == before.model.parameters
    assert after.estimator.activity_sd == before.estimator.activity_sd
    # So few rows cannot say how much of the wander is the feed's, but all that was learned must arrive.
    assert all(f"{name} {getattr(after.estimator, name):.2g}" in ran.out for name in SPREADS)
    assert after.estimator.strength_swing != before.estimator.strength_swing
    assert after.estimator.noise_factors.keys() == {"gas"}  # the lab results lie too far apart to show theirs
    assert after.estimator.noise_factors["gas"] > 1.5
    fixed = load_config(tmp_path / "config.toml", ["estimator.learn_noise=false"]).estimator
    assert (fixed.strength_swing, fixed.noise_factors) == (before.estimator.strength_swing, {})
    named = load_config(
        tmp_path / "config.toml", ["estimator.strength_swing=0.07", "model.parameters.k6=299"]
    )
    assert (named.estimator.strength_swing, named.model.parameters.k6) == (0.07, 299)
    assert named.estimator.noise_factors == after.estimator.noise_factors


def test_daily_lab_results_show_how_far_the_lab_scatters(cli, tmp_path):
    cli("init", "--feedstock=winery", "--volume=100", "--feed=20", "--gas=150", "--vfa=3")
    rng = np.random.default_rng(0)
    rows = (f"{day},20,{rng.normal(150, 3):.1f},{3 * rng.lognormal(0, 0.25):.2f}" for day in range(60))
    (tmp_path / "log.csv").write_text("\n".join(["time,feed_m3_d,gas_nm3_d,vfa_mmol_l", *rows]))
    cli("calibrate", "log.csv", "--out", "fit.toml", "--apply")
    assert load_config(tmp_path / "config.toml").estimator.noise_factors["vfa"] > 2.5


def test_a_calibration_of_version_1_opens_whole(tmp_path):
    values = Parameters(mu2max=0.5).model_dump(include=set(SOLUBLE_PARAMETERS))
    (tmp_path / "old.toml").write_text(
        'format = "digesterd calibration"\nversion = 1\n[parameters]\n'
        + "".join(f"{name} = {value}\n" for name, value in values.items())
        + '[at_least]\n"estimator.strength_drift" = 0.07\n"estimator.ph_drift" = 0.0001\n'
        + "[noise]\nph = {white_sd = 0.01, slow_sd = 0.02}\n"
    )
    config, plain = load_config(SHIPPED, [f"model.file={tmp_path / 'old.toml'}"]), load_config(SHIPPED)
    assert config.model.parameters == Parameters(mu2max=0.5)
    assert config.estimator.model_dump() == plain.estimator.model_dump() | {"strength_drift": 0.07}


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("time,gas_nm3_d\n0,100\n1,100\n", [], "no feed"),
        ("time,feed_m3_d\n0,20\n1,20\n", [], "no gas"),
        ("time,feed_m3_d,gas_nm3_d\n0,20,100\n1,20,100\n", [], "too short"),
        ("time,feed_m3_d,gas_nm3_d\n0,20,0\n1,20,0\n", [], "zero throughout"),
        ("time,ph\n0,7\n", ["--column", "gas_nm3_d=FT1"], "no file has a column 'FT1'"),
        ("", ["--out", "log.csv"], "choose another name"),
        ("", ["--out", "notes.txt"], "--force"),
        ("", ["--hold", "mu3"], "--hold mu3"),
        ("", ["--holdback", "25"], "--holdback"),
        ("", ["--out", "fit.toml", "--apply"], "built-in example"),
    ],
)
def test_refusals(cli, tmp_path, text, flags, words):
    (tmp_path / "log.csv").write_text(text)
    (tmp_path / "notes.txt").write_text("mine")
    ran = cli("calibrate", "log.csv", "--config", SHIPPED, *flags)
    assert ran.status == 2 and words in ran.err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "log.csv": text,
        "notes.txt": "mine",
    }


def test_a_run_that_depends_on_its_rounding_still_gives_slopes_to_follow():
    def residuals(logs):
        return np.array([100 * logs[0], 50 * logs[1]]) + 0.1 * np.sin(1e12 * logs.sum())

    found = jacobian_of(residuals, np.array([9.0, 2.0]), np.array([1.0, 2.0]))
    assert found == pytest.approx(np.diag([100, 50]), abs=4)
