import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge import signals
from edge.estimation.ekf.filter import Ekf
from edge.estimation.protocol import LAB_VFA, Sample
from hil.plant import PRESETS, Digester
from tests.core.own_model import OwnModel

STEADY = Digester.steady(PRESETS["winery"], 0.4).truth
HEALTHY = {signals.GAS: STEADY.gas_nm3_d, signals.SHARE: STEADY.methane_percent, signals.PH: STEADY.ph}
NOISE = {signals.GAS: 6.5, signals.SHARE: 0.3, signals.PH: 0.01}


def settled(config, steps=200):
    ekf = Ekf(config)
    for _ in range(steps):
        ekf.step(Sample(0.01, 0.4, HEALTHY, {}))
    return ekf


@pytest.mark.parametrize("design", ["guarded", "thesis"])
def test_it_is_consistent_on_its_own_model(config, design):
    """With truth drawn from the filter's own prior and noise, the squared error averages P."""
    quiet = "estimator.upsets_per_d=0", "estimator.learn_noise=false"
    settings = config(f"control.design={design}", *quiet, "sensors.assumed_methane_percent=100")
    rng, squared, inside = np.random.default_rng(0), [], []
    for _ in range(60):
        ekf, plant = Ekf(settings), OwnModel(settings, rng, 0.02)
        plant.z = np.clip(rng.multivariate_normal(*ekf.gaussian()), *plant.bounds)
        for _ in range(100):
            ekf.step(plant.sample(0.2))
        n = len(ekf.layout.states) - len(ekf.layout.sums)
        mean, P = map(np.array, ekf.gaussian())
        error, P = (plant.z - mean)[:n], P[:n, :n]
        squared.append(error @ np.linalg.solve(P, error) / n)
        inside += list(np.abs(error) < 2.576 * np.sqrt(np.diag(P)))
    assert 0.75 < np.mean(squared) < 1.3
    assert np.mean(inside) > 0.97


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0.0, 1e-5, 0.01, 0.1, 30.0]),
            st.floats(0, 3),
            st.fixed_dictionaries(
                {},
                optional={
                    signals.GAS: st.floats(0, 5000),
                    signals.SHARE: st.floats(1, 100),
                    signals.PH: st.floats(2, 12),
                    signals.VFA: st.floats(0, 1000),
                    "lab_vfa_mmol_l": st.floats(0, 1000),
                },
            ),
        ),
        max_size=15,
    )
)
def test_states_and_variances_stay_positive_for_any_readings(config, samples):
    ekf = Ekf(config())
    for span, feed, values in samples:
        ekf.step(Sample(span, feed, values, {}))
        eigenvalues = np.linalg.eigvalsh(ekf.gaussian()[1])
        assert eigenvalues[0] > -1e-9 * eigenvalues[-1]
        assert min(ekf.belief().x) > 0


@pytest.mark.parametrize(
    ("sensor", "spike"), [(signals.GAS, 900.0), (signals.PH, 6.0), (signals.SHARE, 30.0)]
)
def test_a_spike_leaves_no_mark(config, sensor, spike):
    ekf = settled(config())
    before = ekf.estimates()["vfa_mmol_l"].value
    ekf.step(Sample(0.01, 0.4, HEALTHY | {sensor: spike}, {}))
    assert ekf.outcomes[sensor] == "rejected"
    ekf.step(Sample(0.01, 0.4, HEALTHY, {}))
    assert ekf.estimates()["vfa_mmol_l"].value == pytest.approx(before, rel=0.02)


@pytest.mark.parametrize("design", ["guarded", "thesis"])
def test_the_gate_gives_way_to_a_lasting_change(config, design):
    ekf, changed = settled(config(f"control.design={design}")), HEALTHY | {signals.GAS: 60.0}
    outcomes = []
    for _ in range(100):
        ekf.step(Sample(0.01, 0.4, changed, {}))
        outcomes.append(ekf.outcomes[signals.GAS])
    assert outcomes.count("rejected") <= 12
    assert ekf.estimates()["methane_nm3_d"].value == pytest.approx(60 * STEADY.methane_percent / 100, rel=0.2)


def test_noise_alone_does_not_make_it_sure_of_what_no_sensor_reveals(config):
    noisy, quiet, rng = Ekf(config()), settled(config(), 3000), np.random.default_rng(0)
    for _ in range(3000):
        noisy.step(Sample(0.01, 0.4, {name: rng.normal(HEALTHY[name], sd) for name, sd in NOISE.items()}, {}))
    assert noisy.belief().vfa_log_sd > 0.9 * quiet.belief().vfa_log_sd
    assert noisy.estimates()["alkalinity_mmol_l"].value == pytest.approx(STEADY.alkalinity_mmol_l, rel=0.04)


def test_an_online_probe_narrows_the_band(config):
    ekf = settled(config())
    without = ekf.estimates()["vfa_mmol_l"]
    for _ in range(50):
        ekf.step(Sample(0.01, 0.4, HEALTHY | {signals.VFA: 6.5}, {}))
    band = ekf.estimates()["vfa_mmol_l"]
    assert band.value == pytest.approx(6.5, rel=0.07)
    assert band.high / band.low < 0.6 * without.high / without.low


def test_a_correction_does_not_fill_the_tank_out_of_thin_air(config):
    """After a missed dose the substrate is next to nothing, and a doubtful feed is huge in its logarithm."""
    ekf = settled(config("estimator.upsets_per_d=0"))
    mean, P = map(np.array, ekf.gaussian())
    substrate, biomass = map(ekf.layout.states.index, ("S1", "X2"))
    doubt = np.zeros(len(mean))
    mean[substrate], doubt[substrate], doubt[biomass] = -12.0, 10.0, 0.3
    ekf.set_gaussian(mean, P + np.outer(doubt, doubt))
    ekf.step(Sample(0.0, 0.4, {signals.GAS: 1.2 * STEADY.gas_nm3_d}, {}))
    assert 1e-5 < np.exp(ekf.gaussian()[0][substrate]) < 1e-3


def test_the_search_for_a_jump_ends_in_a_slow_plant_too(config):
    ekf = Ekf(config("control.usual_dilution_per_d=0.02", "limits.dilution_min_per_d=0.002"))
    searching = []
    for step in range(400):
        ekf.step(Sample(0.04, 0.02, {signals.GAS: 200.0} if step == 10 else {}, {}))
        searching.append("bank" in ekf.dump())
    assert searching[10] and not searching[-1]


def test_while_lab_results_come_the_slow_acids_are_in_less_doubt(config):
    def doubt_after(days):
        ekf = settled(config(), 10)
        for step in range(20 * days):
            ekf.step(Sample(0.05, 0.4, HEALTHY | ({LAB_VFA: STEADY.vfa_mmol_l} if step == 0 else {}), {}))
        at = ekf.layout.states.index("slow_acids")
        return ekf.gaussian()[1][at][at]

    assert doubt_after(13) - doubt_after(10) < (doubt_after(18) - doubt_after(15)) / 3


def test_two_months_of_noise_do_not_ratchet_the_activity_down(config):
    noisy, rng = Ekf(config()), np.random.default_rng(0)
    for _ in range(6000):
        noisy.step(Sample(0.01, 0.4, {name: rng.normal(HEALTHY[name], sd) for name, sd in NOISE.items()}, {}))
    assert noisy.estimates()["activity"].value == pytest.approx(1, rel=0.05)


def analysed(config, shares):
    """Each share is held for two hours."""
    ekf, outcomes = settled(config()), []
    for share in shares:
        for _ in range(8):
            ekf.step(Sample(0.01, 0.4, HEALTHY | {signals.SHARE: share}, {}))
            outcomes.append(ekf.outcomes.get(signals.SHARE))
    return ekf, outcomes


def test_one_wild_sample_of_an_analyser_is_dropped_however_long_it_is_held(config):
    ekf, outcomes = analysed(config, [30.0, STEADY.methane_percent])
    assert outcomes[0] == "rejected" and "forced" not in outcomes and outcomes[8] == "used"
    before = settled(config()).estimates()["vfa_mmol_l"].value
    assert ekf.estimates()["vfa_mmol_l"].value == pytest.approx(before, rel=0.02)


def test_a_second_sample_that_says_the_same_is_believed(config):
    _, outcomes = analysed(config, [30.0, 30.1])
    assert "forced" in outcomes[8:]
