"""Mass balances, and a fixed-step integrator for them that stays positive and stable at any step.

A model states each balance by its terms. Its right-hand side and its step both derive from them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca

Expr = Any  # a CasADi expression or a number


class Balance(NamedTuple):
    """dx/dt = supply − loss·x − vmax·x/(half + x) − transfer, where only `transfer` may be negative."""

    supply: Expr
    loss: Expr
    vmax: Expr = 0
    half: Expr = 1
    transfer: Expr = 0  # rising and convex in x
    transfer_slope: Expr = 0  # its derivative by x

    def rate(self, x: Expr) -> Expr:
        return self.supply - self.loss * x - self.vmax * x / (self.half + x) - self.transfer


# From the states to their balances by index, with the upstream ones first.
Balances = Callable[[list[Expr]], dict[int, Balance]]


def derivative(balances: Balances, x: Expr) -> Expr:
    states = ca.vertsplit(x)
    terms = balances(states)
    return ca.vertcat(*(terms[i].rate(state) for i, state in enumerate(states)))


def saturated_root(total: Expr, linear: Expr, vmax: Expr, half: Expr) -> Expr:
    """The positive x with linear·x + vmax·x/(half + x) = total."""
    b = linear * half + vmax - total
    root = ca.sqrt(b**2 + 4 * linear * half * total)
    # Each form avoids the cancellation that the other suffers.
    return ca.if_else(b > 0, 2 * total * half / (root + ca.fabs(b)), (root - b) / (2 * linear))


def _implicit_euler(balances: Balances, x: Expr, h: Expr) -> Expr:
    """Solve each balance in closed form in turn, so that it sees what lies upstream at the step's end."""
    states = ca.vertsplit(x)
    for i in balances(states):
        term = balances(states)[i]
        supply = term.supply + ca.fmax(term.transfer_slope * states[i] - term.transfer, 0)
        total, linear = states[i] + h * supply, 1 + h * (term.loss + term.transfer_slope)
        saturates = not ca.SX(term.vmax).is_zero()
        states[i] = saturated_root(total, linear, h * term.vmax, term.half) if saturates else total / linear
    return ca.vertcat(*states)


def implicit_step(balances: Balances, x: Expr, h: Expr) -> Expr:
    """Second order, by Richardson extrapolation of implicit Euler. A steady state stays exactly where it is.

    The textbook form, 2·fine − coarse, can turn negative. This one agrees with it to second order, and stays
    within a factor of nine of the fine result however far the two differ.
    """
    coarse = _implicit_euler(balances, x, h)
    fine = _implicit_euler(balances, _implicit_euler(balances, x, h / 2), h / 2)
    return fine * ((3 * fine + coarse) / (fine + 3 * coarse)) ** 2


def euler_step(balances: Balances, x: Expr, h: Expr) -> Expr:
    """The thesis's equation 4.69, kept above zero. It is unstable for stiff parameters."""
    return ca.fmax(x + h * derivative(balances, x), 1e-3 * x)


INTEGRATORS = {"implicit": implicit_step, "euler": euler_step}
