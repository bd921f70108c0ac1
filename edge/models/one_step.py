"""The one-step digester, with the symbols and equation numbers of Bernard, Chachuat and Steyer 2006.

The state is (S_t, X_t): the degradable soluble COD, and all the biomass, in g/L.
"""

from types import SimpleNamespace as Parameters

import casadi as ca

from edge.models.balance import Balance, Expr


def mu(S_t: Expr, p: Parameters) -> Expr:
    return p.mu_t * S_t / (S_t + p.KSt)  # section 1.5.2


def methane(x: Expr, p: Parameters) -> Expr:
    """In litres per litre of digester and day."""
    return p.km * mu(x[0], p) * x[1]  # 1.8


def balances(x: list[Expr], D: Expr, S_in: Expr, p: Parameters) -> dict[int, Balance]:
    S_t, X_t = x
    return {
        0: Balance(D * S_in, D, p.kt * p.mu_t * X_t, p.KSt),  # 1.7
        1: Balance(mu(S_t, p) * X_t, p.alpha * D),
    }


def steady_state(D: Expr, S_in: Expr, p: Parameters) -> Expr:
    """The working steady state. Biomass that D would wash out is left a little alive."""
    rate = ca.fmin(p.alpha * D, 0.99 * mu(S_in, p))
    S_t = p.KSt * rate / (p.mu_t - rate)
    return ca.vertcat(S_t, D * (S_in - S_t) / (p.kt * rate))
