"""What the companions need of a model, derived from its balances and compiled.

Here z is the model's state with the feed's concentration w appended, T the temperature, and h a step in days.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import casadi as ca

from edge.codegen.generate import Sources
from edge.estimation.companions.batch import SOURCE
from edge.models import am2, chemostat, hill, one_step
from edge.models.am2_names import ACETIC_COD_G_PER_MMOL
from edge.models.balance import Balances, Expr, derivative, implicit_step
from edge.models.catalogue import ACETIC_G_PER_MMOL, METHANE, MODELS
from edge.signals import NM3_PER_KMOL

LOG_RANGE = 30.0  # keeps a state within what a float holds, whatever the gains


class Symbolic(NamedTuple):
    balances: Balances
    steady_state: Expr
    views: dict[str, Expr]


def _two_pools(methane: Expr, substrate: Expr, vfa: Expr, acidogens: Expr, biomass: Expr) -> dict[str, Expr]:
    return {
        METHANE: methane,
        "cod_g_l": substrate + ACETIC_COD_G_PER_MMOL * vfa,
        "biomass_g_l": biomass,
        "vfa_mmol_l": vfa,
        "substrate_g_l": substrate,
        "acidogens_g_l": acidogens,
    }


def _symbolic(model: str, x: Expr, w: Expr, D: Expr, T: Expr, p: SimpleNamespace) -> Symbolic:
    if model == "am2":
        fed = am2.disturbed(p, strength=w / (am2.feed_cod(p) - p.SI))
        views = _two_pools(am2.methane(x, p) * NM3_PER_KMOL / 1000, x[2], x[3], x[0], x[1])
        return Symbolic(lambda s: am2.balances(s, D, fed), am2.steady_state(D, fed, 4), views)
    if model == "hill":
        views = _two_pools(hill.methane(x, T, p), x[0], x[1] / ACETIC_G_PER_MMOL, x[2], x[3])
        return Symbolic(lambda s: hill.balances(s, D, w, T, p), hill.steady_state(D, w, T, p), views)
    module = chemostat if model == "chemostat" else one_step
    views = {METHANE: module.methane(x, p), "cod_g_l": x[0], "biomass_g_l": x[1]}
    return Symbolic(lambda s: module.balances(s, D, w, p), module.steady_state(D, w, p), views)


def function(name: str, inputs: list[Expr], *outputs: Expr) -> ca.Function:
    return ca.Function(name, inputs, [ca.densify(each) for each in outputs], {"cse": True})


def process(model: str) -> Sources:
    entry = MODELS[model]
    n = len(entry.states)
    z, numbers = ca.SX.sym("z", n + 1), ca.SX.sym("p", len(entry.parameters))
    D, T, h = ca.SX.sym("D"), ca.SX.sym("T"), ca.SX.sym("h")
    x, w = z[:n], z[n]
    p = SimpleNamespace(**dict(zip(entry.parameters, ca.vertsplit(numbers), strict=True)))
    symbolic = _symbolic(model, x, w, D, T, p)
    # The integrator divides by the state, which a long washout would otherwise take to zero.
    stepped = ca.vertcat(ca.fmax(implicit_step(symbolic.balances, x, h), 1e-12), w)
    views = ca.vertcat(*(symbolic.views[name] for name in entry.views))
    given = [z, numbers, D, T]
    functions = [
        function("step", [*given, h], stepped),
        function("settle", given, ca.vertcat(symbolic.steady_state, w)),
        function("view", [z, numbers, T], views, ca.jacobian(views, z).T),
        function("mass_balance", given, *_mass_balance(symbolic, x, entry.biomasses)),
        _propagate(stepped, given, h),
    ]
    if model == "hill":
        functions.append(function("margin", given, hill.stability_margin(x, D, T, p)))
    if model == "chemostat":
        y, gains = ca.SX.sym("y"), ca.SX.sym("gains", 2)
        for name, correct in (("positive", _positive), ("luenberger", _luenberger)):
            corrected = correct(x, lambda state: chemostat.output(state, p), y, gains, h)
            functions.append(function(name, [z, numbers, y, gains, h], ca.vertcat(corrected, w)))
    return Sources(functions, [SOURCE], [])


def _propagate(stepped: Expr, given: list[Expr], h: Expr) -> ca.Function:
    """One step of dP/dt = AP + PAᵀ + Q + θP (Dewasme 20b; Bernard 1.3.3), and of the sensitivity B_w.

    Bernard prints −θP, which is the term for the inverse of P: to forget, P must grow.
    """
    z = given[0]
    n = z.numel()
    P, Bw, Q = ca.SX.sym("P", n, n), ca.SX.sym("Bw", n), ca.SX.sym("Q", n)
    theta, ceiling = ca.SX.sym("theta"), ca.SX.sym("ceiling", n)
    A, half = ca.jacobian(stepped, z), ca.diag(Q) * h / 2
    grown = ca.exp(ca.fmin(theta * h, 20)) * (A @ (P + half) @ A.T) + half
    # What no sensor reveals would grow without bound. Scaling rows and columns alike keeps P a covariance.
    shrink = ca.diag(ceiling / ca.fmax(ca.sqrt(ca.fabs(ca.diag(grown))), ceiling))
    held = ca.triu2symm(ca.triu(ca.densify(shrink @ grown @ shrink)))
    return function("propagate", [*given, h, P, Bw, Q, theta, ceiling], stepped, held, A @ Bw)


def _mass_balance(symbolic: Symbolic, x: Expr, biomasses: tuple[int, ...]) -> list[Expr]:
    """The terms of dx/dt = K r − D x + D x_in (Bernard 1.5), and the methane that each reaction yields.

    Each rate r is proportional to its biomass, so a derivative by that biomass gives the reaction's column.
    """
    terms = symbolic.balances(ca.vertsplit(x))
    dilution = ca.vertcat(*(terms[i].loss for i in range(x.numel())))
    made = derivative(symbolic.balances, x) + dilution * x
    with_methane = ca.vertcat(made, symbolic.views[METHANE])
    columns = [ca.jacobian(with_methane, x[i]) for i in biomasses]
    inflow = made - sum(column[:-1] * x[i] for column, i in zip(columns, biomasses, strict=True))
    K = ca.horzcat(*(column / column[i] for column, i in zip(columns, biomasses, strict=True)))
    return [ca.vec(K.T), dilution, inflow]


def _injected(at: Expr, error: Expr, gains: Expr, h: Expr) -> Expr:
    """Follow d(at)/dt = gains·error for h, as the error itself decays. No gain is too stiff for this."""
    decay = ca.fmax(-ca.jacobian(error, at) @ gains * h, -1)
    share = ca.if_else(ca.fabs(decay) < 1e-6, 1, (1 - ca.exp(-decay)) / decay)
    return gains * error * h * share


def _positive(x: Expr, output: Callable[[Expr], Expr], y: Expr, gains: Expr, h: Expr) -> Expr:
    """The terms a·s·ln(y/ŷ) and b·x·ln(y/ŷ) of Didi's equation 26, which are additive in logarithms."""
    logs = ca.SX.sym("logs", 2)
    y_hat = output(ca.exp(logs))
    # Noise can take y to zero or below. Such a reading says "much less", and no more than that.
    error = ca.if_else(y > y_hat / 20, ca.log(y / y_hat), -ca.log(20))
    move = _injected(logs, error, gains, h)
    moved = logs + move / ca.fmax(ca.fmax(ca.fabs(move[0]), ca.fabs(move[1])), 1)
    return ca.substitute(ca.exp(ca.fmin(ca.fmax(moved, -LOG_RANGE), LOG_RANGE)), logs, ca.log(x))


def _luenberger(x: Expr, output: Callable[[Expr], Expr], y: Expr, gains: Expr, h: Expr) -> Expr:
    """The terms g·(y − ŷ) of Didi's section 4. They would cross zero, where the model has no meaning."""
    state = ca.SX.sym("state", 2)
    moved = ca.substitute(state + _injected(state, y - output(state), gains, h), state, x)
    return ca.fmin(ca.fmax(moved, ca.fmax(x / 2, 1e-6)), ca.exp(LOG_RANGE))
