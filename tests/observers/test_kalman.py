import math

import numpy as np
import pytest
from scipy.integrate import odeint

from edge.estimation.companions import gaussian
from edge.estimation.companions.process import Process
from edge.estimation.protocol import Sample


def readings(methane_nm3_d, **more):
    return {"gas_nm3_d": methane_nm3_d / 0.6, "methane_percent": 60.0, **more}


def test_the_time_update_solves_the_riccati_equation_with_forgetting():
    Q, theta, D = np.array([0.04, 0.001, 0.3]), 0.4, 0.3

    def rhs(flat, _):
        (s, x, w), P, Bw = flat[:3], flat[3:12].reshape(3, 3), flat[12:]
        mu, slope = 1.2 * s / (4.95 + s), 1.2 * 4.95 / (4.95 + s) ** 2
        A = np.array([[-D - 6.6 * slope * x, -6.6 * mu, D], [slope * x, mu - D, 0], [0, 0, 0]])
        dP = A @ P + P @ A.T + np.diag(Q) + theta * P
        return [D * (w - s) - 6.6 * mu * x, (mu - D) * x, 0, *dP.flat, *A @ Bw]

    z, P, Bw = np.array([3, 0.5, 9]), np.diag([0.3, 0.01, 2]), np.array([0.0, 0, 1])
    expected = odeint(rhs, [*z, *P.flat, *Bw], [0, 2])[-1]
    process = Process("chemostat", {"k": 6.6, "mu_max": 1.2, "K": 4.95, "km": 1})
    z, P, Bw = gaussian.predict(process, z, P, Bw, D, 2, gaussian.Tuning(Q, np.full(3, 100), theta))
    assert [*z, *P.flat, *Bw] == pytest.approx(expected, rel=5e-3, abs=1e-4)


def test_the_unknown_input_update_is_that_of_equations_22_and_23():
    random = np.random.default_rng(0)
    root, B, C, R, innovation = (
        random.normal(size=(4, 4)),
        random.random((4, 1)),
        random.random((1, 4)),
        0.3,
        0.7,
    )
    x, P = np.full(4, 10.0), root @ root.T
    F, R_bar = C @ B, C @ P @ C.T + R
    Pw = 1 / (F.T / R_bar * F)
    step, L = (Pw * F / R_bar).item() * innovation, P @ C.T / R_bar
    P_bar = P + B @ Pw @ B.T - B @ Pw @ F.T @ L.T - L @ F @ Pw @ B.T
    expected_P = P_bar - L @ (R_bar - F @ Pw @ F.T) @ L.T

    z, P, found_Pw = gaussian.correct_unknown_input(
        np.append(x, 30), np.pad(P, (0, 1)), np.append(B, 1), np.append(C, 0), innovation, R
    )
    assert z == pytest.approx([*x + B[:, 0] * step, 30 + step])
    assert pytest.approx(np.pad(expected_P, (0, 1))) == P
    assert found_Pw == pytest.approx(Pw.item())


@pytest.mark.parametrize("model", ["hill", "am2"])
@pytest.mark.parametrize("observer", ["eiekf", "uiekf"])
def test_a_stronger_feed_is_found_from_noisy_methane_alone(companion, am2_plant, observer, model):
    it, random = (
        companion(observer, model=model, plant={"control": {"step_s": 4320}}),
        np.random.default_rng(2),
    )
    x, methane = am2_plant(0.2, 0.05, 300, strength=1.4)
    for k, flow in enumerate(methane):
        it.step(Sample(0.05 * (k > 0), 0.2, readings(flow + random.normal(0, 2)), {"gas_nm3_d": 4}))
    bands = it.estimates()
    assert 1.15 < bands["feed_strength"].low < 1.4 < bands["feed_strength"].high < 1.65
    assert bands["feed_cod_g_l"].value == pytest.approx(1.4 * 15.49, rel=0.05)
    assert bands["vfa_mmol_l"].low < x[-1, 3] < bands["vfa_mmol_l"].high


@pytest.mark.parametrize("observer", ["eiekf", "uiekf"])
def test_the_band_on_the_feed_widens_while_the_gas_meter_is_lost(companion, observer):
    it = companion(observer)
    for _ in range(50):
        it.step(Sample(0.1, 0.2, readings(88.3), {}))
    seeing = it.estimates()["feed_strength"]
    it.step(Sample(9, 0.2, {}, {}))
    blind = it.estimates()["feed_strength"]
    assert blind.high - blind.low > 2 * (seeing.high - seeing.low)


def test_the_uiekf_keeps_its_feed_while_the_pump_is_off(companion, am2_plant):
    it = companion("uiekf")
    for k, flow in enumerate(am2_plant(0, 0.1, 40)[1]):
        it.step(Sample(0.1 * (k > 0), 0, readings(flow + 3), {}))
    assert it.estimates()["feed_strength"].value == pytest.approx(1)


def test_hills_own_table_gives_volatile_solids_and_the_margin_of_condition_38(companion):
    it = companion("eiekf", parameters_from="paper", plant={"unit": {"id": "foss", "volume_m3": 0.25}})
    it.step(Sample(0, 0.22, {"temperature_c": 35.0}, {}))
    bands = it.estimates()
    assert (bands["feed_vs_g_l"].value, "cod_g_l" in bands) == (30, False)
    # At a steady state the growth equals the loss, which leaves the last term of 38.
    S, loss = 15.5 * 0.09586 / (0.326 - 0.09586), 0.09586
    X, A = 0.22 * (7.5 - S) / (3.89 * loss), (1.76 + 0.69 * 3.89) * loss / 0.22
    margin = 0.326 * A / 0.69 * 15.5 * X / (15.5 + S) ** 2
    assert bands["stability_margin_per_d"].value == pytest.approx(margin, rel=1e-3)


def test_a_cold_digester_is_not_taken_for_lost_biomass(companion):
    found = []
    for sensor in ({"temperature_c": 28.0}, {}):
        it = companion("eiekf")
        it.step(Sample(0, 0.2, {"temperature_c": 35.0}, {}))
        warm = it.estimates()["methane_nm3_d"].value
        before = it.estimates()["biomass_g_l"].value
        # Equation 5 at 28 °C, over that at 35 °C.
        it.step(Sample(0, 0.2, readings(warm * 0.235 / 0.326, **sensor), {}))
        found.append(it.estimates()["biomass_g_l"].value / before)
    known, unknown = found
    assert known == pytest.approx(1, abs=0.002)
    assert unknown < 0.98


def test_a_rare_lab_result_counts_by_its_variance_between_gas_readings(companion):
    it = companion("kalman", plant={"model": {"parameters": {"SI": 0.5}}})
    it.step(Sample(0, 0.2, {}, {}))
    prior = it.estimates()["cod_g_l"]
    it.step(Sample(0, 0.2, {"lab_cod_g_l": 1.5}, {}))
    P, R = (0.2 * (prior.value - 0.5)) ** 2, (0.05 * 1.5) ** 2 + 0.01**2 + 0.01**2
    assert it.estimates()["cod_g_l"].value == pytest.approx(
        prior.value + P / (P + R) * (1.5 - prior.value), 1e-3
    )


def test_forgetting_alone_keeps_the_filter_open(companion):
    def variance(forgetting_per_d):
        it = companion("kalman", state_drift=0, forgetting_per_d=forgetting_per_d)
        it.step(Sample(0, 0.2, {}, {}))
        it.step(Sample(1, 0.2, {}, {}))
        band = it.estimates()["biomass_g_l"]
        models_own_sd = 0.1 * band.value
        return ((band.high - band.value) / 2.575829) ** 2 - models_own_sd**2

    assert variance(1.1) / variance(0.1) == pytest.approx(math.e, rel=1e-4)
