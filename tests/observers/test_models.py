from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import odeint

from edge.estimation.companions.plant import Plant
from edge.estimation.companions.process import Process
from edge.models import hill
from edge.models.catalogue import HILL_PAPER

TABLE = SimpleNamespace(**HILL_PAPER)


def hill_by_hand(x, _):
    """Dewasme's equations 1 to 5 with Table 1, at 55 L/d, 40 gVS/L and 35 °C."""
    mu, mu_c, u = 0.326 * x[0] / (15.5 + x[0]), 0.326 * x[1] / (3 + x[1]), 55 / 250
    return [
        (0.25 * 40 - x[0]) * u - mu * 3.89 * x[2],
        (0.69 * 0.25 * 40 - x[1]) * u + mu * 1.76 * x[2] - mu_c * 31.7 * x[3],
        (mu - 0.02 - u / 2.9) * x[2],
        (mu_c - 0.02 - u / 2.9) * x[3],
    ]


def chemostat_by_hand(x, _):
    growth = 1.2 * x[0] / (4.95 + x[0]) * x[1]
    return [0.22 * (40 - x[0]) - 6.6 * growth, growth - 0.22 * x[1]]


def one_step_by_hand(x, _):
    growth = 0.6 * x[0] / (2 + x[0]) * x[1]
    return [-18 * growth - 0.22 * (x[0] - 40), growth - 0.5 * 0.22 * x[1]]


MODELS = [
    ("hill", HILL_PAPER, hill_by_hand, [7.5, 7.5, 0.2, 0.2]),
    ("chemostat", {"k": 6.6, "mu_max": 1.2, "K": 4.95, "km": 1}, chemostat_by_hand, [3, 0.5]),
    ("one_step", {"kt": 18, "km": 6, "alpha": 0.5, "mu_t": 0.6, "KSt": 2}, one_step_by_hand, [3, 0.5]),
]


@pytest.mark.parametrize(("model", "parameters", "by_hand", "start"), MODELS)
def test_a_model_moves_and_settles_as_its_paper_says(model, parameters, by_hand, start):
    process = Process(model, parameters)
    _, soon, settled = odeint(by_hand, start, [0, 15, 5000], rtol=1e-10, mxstep=5000)
    assert process.advance(np.array([*start, 40]), 0.22, 15)[:-1] == pytest.approx(soon, rel=2e-3)
    assert process.steady_state(0.22, 40)[:-1] == pytest.approx(settled, rel=1e-5)


@pytest.mark.parametrize(("celsius", "rate"), [(35, 0.326), (55, 0.586), (5, 0.131), (90, 0.651)])
def test_hills_methane_follows_the_temperature_law_within_its_range(celsius, rate):
    views, _ = Process("hill", HILL_PAPER, celsius).view(np.array([1, 3, 1, 0.4, 30]))
    assert views[0] == pytest.approx(rate / 2 * 26.3 * 0.4)


def test_condition_38_holds_exactly_where_the_error_system_is_stable():
    x, u, error = ca.SX.sym("x", 4), ca.SX.sym("u"), ca.SX.sym("error", 2)
    J = ca.jacobian(hill.hidden_error_rate(error, x, u, 35, TABLE), error)
    both = ca.Function("both", [x, u, error], [J, hill.stability_margin(x, u, 35, TABLE)])
    random, verdicts = np.random.default_rng(0), set()
    for _ in range(300):
        J, margin = both(random.uniform(0.01, [20, 5, 2, 1]), random.uniform(0.12, 0.28), 0)
        verdicts.add((float(margin) > 0, np.linalg.eigvals(J.full()).real.max() < 0))
    assert verdicts == {(True, True), (False, False)}


def test_the_error_system_is_the_difference_of_two_plants_with_equal_acids():
    xi, x = np.array([6, 1.2, 0.6, 0.4]), np.array([7, 1.2, 0.45, 0.4])
    apart = (hill.rhs(ca.DM(xi), 0.22, 30, 35, TABLE) - hill.rhs(ca.DM(x), 0.22, 47, 35, TABLE)).full()[:, 0]
    rate = hill.hidden_error_rate([-0.69 * (6 - 7), 0.15], xi, 0.22, 35, TABLE).full()[:, 0]
    assert rate == pytest.approx([apart[1] - 0.69 * apart[0], apart[2]])


@pytest.mark.parametrize("model", ["hill", "chemostat", "one_step"])
@pytest.mark.parametrize("dilution", [0.2, 0.45])
def test_default_parameters_give_the_steady_states_of_the_plants_am2(configure, am2_plant, model, dilution):
    config = configure(companions={"it": {"observer": "kalman", "model": model}})
    plant = Plant(config, config.companions["it"])
    bands = plant.bands(plant.process.steady_state(dilution, plant.feed_g_l))
    [x], [methane] = am2_plant(dilution, 1, 0, from_D=dilution)
    assert bands["methane_nm3_d"].value == pytest.approx(methane, rel=0.05)
    assert bands["cod_g_l"].value == pytest.approx(x[2] + 0.064 * x[3], rel=0.05)


def test_rows_give_what_single_calls_give():
    rates, starts = [0.5, 1.2, 2.0], np.array([[3, 0.5, 9], [1, 1, 9], [2, 0.1, 5]])
    parameters = {"k": 6.6, "K": 4.95, "km": 1}
    together = Process("chemostat", parameters | {"mu_max": rates}).advance(starts, [0.1, 0.2, 0.3], 1)
    for row, rate, start, feed in zip(together, rates, starts, [0.1, 0.2, 0.3], strict=True):
        assert (row == Process("chemostat", parameters | {"mu_max": rate}).advance(start, feed, 1)).all()
    with pytest.raises(ValueError, match="rows"):
        Process("chemostat", parameters | {"mu_max": rates}).advance(starts[:2], 0.1, 1)
