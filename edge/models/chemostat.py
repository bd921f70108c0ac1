"""The chemostat, with the symbols and equation numbers of Didi et al. 2023. The state is (s, x)."""

from types import SimpleNamespace as Parameters

import casadi as ca

from edge.models.balance import Balance, Expr


def mu(s: Expr, p: Parameters) -> Expr:
    return p.mu_max * s / (p.K + s)  # 24


def output(state: Expr, p: Parameters) -> Expr:
    return mu(state[0], p) * state[1]  # 2


def methane(state: Expr, p: Parameters) -> Expr:
    """In litres per litre of digester and day. The paper leaves the yield km out of its output y."""
    return p.km * output(state, p)


def balances(state: list[Expr], D: Expr, s_in: Expr, p: Parameters) -> dict[int, Balance]:
    s, x = state
    return {0: Balance(D * s_in, D, p.k * p.mu_max * x, p.K), 1: Balance(mu(s, p) * x, D)}  # 1


def steady_state(D: Expr, s_in: Expr, p: Parameters) -> Expr:
    """The working steady state. Biomass that D would wash out is left a little alive."""
    rate = ca.fmin(D, 0.99 * mu(s_in, p))
    s = p.K * rate / (p.mu_max - rate)
    return ca.vertcat(s, D * (s_in - s) / (p.k * rate))
