import math

import numpy as np
import pytest

from edge.estimation.companions.asymptotic import MassBalance
from edge.estimation.companions.process import Process
from edge.estimation.protocol import Sample


def test_with_cod_it_is_bernards_equations_1_9_and_1_10():
    kt, alpha, D, S_in, y1, t = 18, 0.5, 0.3, 15, 2.0, 4.0
    process = Process("one_step", {"kt": kt, "km": 6, "alpha": alpha, "mu_t": 0.6, "KSt": 2})
    balance = MassBalance(process, ["cod_g_l"])
    zeta = balance.advance(balance.auxiliary(np.array([y1, 0.4])), [y1], D, S_in, t)
    settled = S_in / (alpha * kt) - (1 - alpha) / alpha * y1 / kt
    expected = settled + (0.4 + y1 / kt - settled) * math.exp(-alpha * D * t) - y1 / kt
    assert balance.state(zeta, [y1]) == pytest.approx([y1, expected])


def test_with_gas_it_is_didis_asymptotic_observer():
    balance = MassBalance(
        Process("chemostat", {"k": 6.6, "mu_max": 1.2, "K": 4.95, "km": 1}), ["methane_l_l_d"]
    )
    settled = np.array([9 - 6.6 * 0.3 / 0.4, 0.3 / 0.4])
    expected = settled + ([2, 0.8] - settled) * math.exp(-0.4 * 3)
    assert balance.advance(np.array([2, 0.8]), [0.3], 0.4, 9, 3) == pytest.approx(expected)


@pytest.mark.parametrize(
    "measured", [["methane", "vfa"], ["cod", "vfa"], ["methane", "cod"], ["methane", "cod", "vfa"]]
)
def test_it_finds_am2s_state_with_kinetics_that_are_far_off(companion, am2_plant, measured):
    wrong = {"model": {"parameters": {"mu1max": 0.5, "kS2": 40, "mu2max": 2}}, "control": {"step_s": 8640}}
    it = companion("asymptotic", model="am2", measured=measured, plant=wrong)
    x, methane = am2_plant(0.45, 0.1, 250)
    for k, (state, flow) in enumerate(zip(x, methane, strict=True)):
        values = {"gas_nm3_d": 2 * flow, "methane_percent": 50, "vfa_mmol_l": state[3]}
        it.step(Sample(0.1 * (k > 0), 0.45, values | {"cod_g_l": state[2] + 0.064 * state[3]}, {}))
    names = ("acidogens_g_l", "biomass_g_l", "substrate_g_l", "vfa_mmol_l")
    assert [it.estimates()[name].value for name in names] == pytest.approx(x[-1], rel=0.01)


def test_a_weekly_lab_keeps_it_going_and_a_long_silence_stops_it(companion):
    it = companion("asymptotic", measured=["cod"])
    it.step(Sample(0, 0.2, {}, {}))
    assert it.estimates() == {}
    it.step(Sample(0.01, 0.2, {"lab_cod_g_l": 0.9}, {}))
    it.step(Sample(7, 0.2, {}, {}))
    assert it.estimates()["cod_g_l"].value == pytest.approx(0.9)
    it.step(Sample(8, 0.2, {}, {}))
    assert it.estimates() == {}
