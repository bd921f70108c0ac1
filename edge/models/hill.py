"""Hill's two-step model (Hill 1983), with the symbols and equation numbers of Dewasme et al.

The state is ξ = (S_bvs, S_vfa, X_acid, X_meth) in g/L, u = F_feed/V, and w = S_vs_in. Where the paper's
equations 8, 12, 15 and 29 read u/h, they mean u/b. The factors a_m and a_mc on the temperature law are
additions; at one the model is the paper's.
"""

from types import SimpleNamespace as Parameters

import casadi as ca

from edge.models.balance import Balance, Expr, derivative


def maximum_rate(T_reac: Expr) -> Expr:
    """Per day. The law holds from 20 to 60 °C, and is taken as flat outside."""
    return 0.013 * ca.fmin(ca.fmax(T_reac, 20), 60) - 0.129  # 5


def mu(S_bvs: Expr, T_reac: Expr, p: Parameters) -> Expr:
    return p.a_m * maximum_rate(T_reac) * S_bvs / (p.Ks + S_bvs)  # 4a


def mu_c(S_vfa: Expr, T_reac: Expr, p: Parameters) -> Expr:
    return p.a_mc * maximum_rate(T_reac) * S_vfa / (p.Ksc + S_vfa)  # 4b


def methane(xi: Expr, T_reac: Expr, p: Parameters) -> Expr:
    """F_meth/V, in litres per litre of digester and day."""
    return mu_c(xi[1], T_reac, p) * p.k5 * xi[3]  # 3


def balances(xi: list[Expr], u: Expr, w: Expr, T_reac: Expr, p: Parameters) -> dict[int, Balance]:
    S_bvs, S_vfa, X_acid, X_meth = xi
    S_bvs_in = p.B0 * w  # 2a
    S_vfa_in = p.Af * S_bvs_in  # 2b
    mu_m, mu_mc = p.a_m * maximum_rate(T_reac), p.a_mc * maximum_rate(T_reac)
    acidogenesis = mu(S_bvs, T_reac, p) * X_acid
    return {
        0: Balance(u * S_bvs_in, u, p.k1 * mu_m * X_acid, p.Ks),  # 1a
        1: Balance(u * S_vfa_in + p.k2 * acidogenesis, u, p.k3 * mu_mc * X_meth, p.Ksc),  # 1b
        2: Balance(acidogenesis, p.Kd + u / p.b),  # 1c
        3: Balance(mu_c(S_vfa, T_reac, p) * X_meth, p.Kdc + u / p.b),  # 1d
    }


def rhs(xi: Expr, u: Expr, w: Expr, T_reac: Expr, p: Parameters) -> Expr:
    return derivative(lambda states: balances(states, u, w, T_reac, p), xi)


def steady_state(u: Expr, w: Expr, T_reac: Expr, p: Parameters) -> Expr:
    """The working steady state. A population that u would wash out is left a little alive."""
    rate = ca.fmin(p.Kd + u / p.b, 0.99 * mu(p.B0 * w, T_reac, p))
    S_bvs = p.Ks * rate / (p.a_m * maximum_rate(T_reac) - rate)
    X_acid = u * (p.B0 * w - S_bvs) / (p.k1 * rate)
    acids = p.Af * p.B0 * w + p.k2 * rate * X_acid / u
    rate_c = ca.fmin(p.Kdc + u / p.b, 0.99 * mu_c(acids, T_reac, p))
    S_vfa = p.Ksc * rate_c / (p.a_mc * maximum_rate(T_reac) - rate_c)
    return ca.vertcat(S_bvs, S_vfa, X_acid, u * (acids - S_vfa) / (p.k3 * rate_c))


def hidden_error_rate(error: Expr, xi: Expr, u: Expr, T_reac: Expr, p: Parameters) -> Expr:
    """How (ε_A, ε_3) moves for a copy x = ξ − ε that makes the same methane from another feed."""
    eps_A, eps_3 = error[0], error[1]
    x1, x3 = ca.fmax(xi[0] + eps_A / p.Af, 0), ca.fmax(xi[2] - eps_3, 0)  # ε_1 = −ε_A/A_f
    mu_m_phi_1 = mu(xi[0], T_reac, p) * xi[2] - mu(x1, T_reac, p) * x3  # 13a
    return ca.vertcat(
        -u * eps_A + (p.k2 + p.k1 * p.Af) * mu_m_phi_1,  # 15a
        -(p.Kd + u / p.b) * eps_3 + mu_m_phi_1,  # 15b
    )


def stability_margin(x: Expr, u: Expr, T_reac: Expr, p: Parameters) -> Expr:
    """The right side of condition 38 less the left, per day. Above zero, that hidden error dies away."""
    loss, mu_m = p.Kd + u / p.b, p.a_m * maximum_rate(T_reac)
    A = (p.k2 + p.Af * p.k1) * loss / u  # 30
    return loss + mu_m * A / p.Af * p.Ks * x[2] / (p.Ks + x[0]) ** 2 - mu(x[0], T_reac, p)  # 38
