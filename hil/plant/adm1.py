"""ADM1 in the BSM2 form, with the symbols of Rosen and Jeppsson 2006, and solids retention added.

The acid-base reactions are at equilibrium, so the charge balance is an algebraic equation for pH.
`x` holds the states by name and `p` the parameters, with those of `at_temperature` beside them.
"""

import math
from types import SimpleNamespace as Named
from typing import Any

import casadi as ca

from edge.signals import NM3_PER_KMOL
from hil.plant.names import ACIDS, BIOMASS, GROUPS, LIQUID, SUBSTRATES, Truth

Expr = Any
R = 0.083145  # bar·m³/(kmol·K)
T_BASE = 298.15
K_A = {"S_va": 10**-4.86, "S_bu": 10**-4.82, "S_pro": 10**-4.88, "S_ac": 10**-4.76}
COD_PER_BIOMASS = 1.55


def at_temperature(p: Named) -> dict[str, Expr]:
    """Van 't Hoff's corrections. BSM2 leaves the kinetics as they are."""
    colder = 1 / T_BASE - 1 / p.T_op

    def corrected(base: float, enthalpy: float) -> Expr:
        return base * ca.exp(enthalpy / (100 * R) * colder)

    return {
        "K_w": corrected(1e-14, 55900),
        "K_a_co2": corrected(10**-6.35, 7646),
        "K_a_IN": corrected(10**-9.25, 51965),
        "K_H_co2": corrected(0.035, -19410),
        "K_H_ch4": corrected(0.0014, -14240),
        "K_H_h2": corrected(7.8e-4, -4180),
        "p_h2o": 0.0313 * ca.exp(5290 * colder),
    }


def stoichiometry(p: Named) -> dict[str, dict[str, Expr]]:
    """The Petersen matrix: for each process, what one unit of it makes of each state."""

    def uptake(substrate: str, group: str, **products: Expr) -> dict[str, Expr]:
        Y = getattr(p, f"Y_{group}")
        return {substrate: -1, f"X_{group}": Y} | {name: (1 - Y) * f for name, f in products.items()}

    inerts = {"S_I": p.f_sI_xc, "X_I": p.f_xI_xc}
    processes = {
        "dis": {"X_xc": -1, "X_ch": p.f_ch_xc, "X_pr": p.f_pr_xc, "X_li": p.f_li_xc} | inerts,
        "hyd_ch": {"X_ch": -1, "S_su": 1},
        "hyd_pr": {"X_pr": -1, "S_aa": 1},
        "hyd_li": {"X_li": -1, "S_su": 1 - p.f_fa_li, "S_fa": p.f_fa_li},
        "su": uptake("S_su", "su", S_bu=p.f_bu_su, S_pro=p.f_pro_su, S_ac=p.f_ac_su, S_h2=p.f_h2_su),
        "aa": uptake(
            "S_aa", "aa", S_va=p.f_va_aa, S_bu=p.f_bu_aa, S_pro=p.f_pro_aa, S_ac=p.f_ac_aa, S_h2=p.f_h2_aa
        ),
        "fa": uptake("S_fa", "fa", S_ac=0.7, S_h2=0.3),
        "va": uptake("S_va", "c4", S_pro=0.54, S_ac=0.31, S_h2=0.15),
        "bu": uptake("S_bu", "c4", S_ac=0.8, S_h2=0.2),
        "pro": uptake("S_pro", "pro", S_ac=0.57, S_h2=0.43),
        "ac": uptake("S_ac", "ac", S_ch4=1),
        "h2": uptake("S_h2", "h2", S_ch4=1),
    } | {f"dec_{name}": {name: -1, "X_xc": 1} for name in BIOMASS}

    # Inorganic carbon and nitrogen take up whatever a process leaves over.
    organics = (*SUBSTRATES, "S_ch4", "X_xc", "X_ch", "X_pr", "X_li")
    carbon = {name: getattr(p, f"C_{name[2:]}") for name in organics} | {"S_I": p.C_sI, "X_I": p.C_xI}
    nitrogen = {"X_xc": p.N_xc, "S_I": p.N_I, "X_I": p.N_I, "S_aa": p.N_aa, "X_pr": p.N_aa}
    contents = {
        "S_IC": carbon | dict.fromkeys(BIOMASS, p.C_bac),
        "S_IN": nitrogen | dict.fromkeys(BIOMASS, p.N_bac),
    }
    for made in processes.values():
        for pool, content in contents.items():
            made[pool] = -sum(made[name] * share for name, share in content.items() if name in made)
    return processes


def _ions(x: Named, p: Named) -> tuple[Expr, Expr, Expr]:
    """S_H, S_hco3 and S_nh3."""
    S_H = ca.exp(-math.log(10) * x.pH)
    return S_H, p.K_a_co2 * x.S_IC / (p.K_a_co2 + S_H), p.K_a_IN * x.S_IN / (p.K_a_IN + S_H)


def charge(x: Named, p: Named) -> Expr:
    """Cations less anions: zero at the true pH, and falling with pH."""
    S_H, S_hco3, S_nh3 = _ions(x, p)
    acids = sum(K_A[name] / cod * getattr(x, name) / (K_A[name] + S_H) for name, cod in ACIDS.items())
    return x.S_cat + (x.S_IN - S_nh3) + S_H - S_hco3 - acids - p.K_w / S_H - x.S_an


def process_rates(x: Named, p: Named) -> dict[str, Expr]:
    def I_pH(lower: Expr, upper: Expr) -> Expr:
        """The Hill function of S_H with n = 3/(UL − LL), written in pH."""
        return 1 / (1 + ca.exp(3 * math.log(10) * ((upper + lower) / 2 - x.pH) / (upper - lower)))

    def monod(substrate: Expr, group: str) -> Expr:
        k_m, K_S = getattr(p, f"k_m_{group}"), getattr(p, f"K_S_{group}")
        return k_m * substrate / (K_S + substrate) * getattr(x, f"X_{group}")

    def inhibited(inhibitor: Expr, K_I: Expr) -> Expr:
        return K_I / (K_I + inhibitor)

    I_IN = x.S_IN / (x.S_IN + p.K_S_IN)
    I_aa = I_pH(p.pH_LL_aa, p.pH_UL_aa) * I_IN
    I_c4 = I_aa * inhibited(x.S_h2, p.K_Ih2_c4) / (x.S_va + x.S_bu + 1e-6)
    return {
        "dis": p.k_dis * x.X_xc,
        "hyd_ch": p.k_hyd_ch * x.X_ch,
        "hyd_pr": p.k_hyd_pr * x.X_pr,
        "hyd_li": p.k_hyd_li * x.X_li,
        "su": monod(x.S_su, "su") * I_aa,
        "aa": monod(x.S_aa, "aa") * I_aa,
        "fa": monod(x.S_fa, "fa") * I_aa * inhibited(x.S_h2, p.K_Ih2_fa),
        "va": monod(x.S_va, "c4") * x.S_va * I_c4,
        "bu": monod(x.S_bu, "c4") * x.S_bu * I_c4,
        "pro": monod(x.S_pro, "pro") * I_aa * inhibited(x.S_h2, p.K_Ih2_pro),
        "ac": monod(x.S_ac, "ac")
        * I_pH(p.pH_LL_ac, p.pH_UL_ac)
        * I_IN
        * inhibited(_ions(x, p)[2], p.K_I_nh3),
        "h2": monod(x.S_h2, "h2") * I_pH(p.pH_LL_h2, p.pH_UL_h2) * I_IN,
    } | {f"dec_X_{g}": getattr(p, f"k_dec_X{g}") * getattr(x, f"X_{g}") for g in GROUPS}


def _headspace(x: Named) -> Expr:
    """Dry gas in kmol/m³."""
    return x.S_gas_h2 / 16 + x.S_gas_ch4 / 64 + x.S_gas_co2


def gas_flow(x: Named, p: Named) -> Expr:
    """q_gas in m³/d, wet and at the headspace's pressure."""
    return p.k_P * ca.fmax(_headspace(x) * R * p.T_op + p.p_h2o - p.P_atm, 0)


def balances(x: Named, D: Expr, p: Named, petersen: dict[str, dict[str, Expr]]) -> dict[str, Expr]:
    """Each state's derivative; for pH, the residual of the charge balance."""
    change = {}
    for name in LIQUID:
        outflow = p.solids_outflow if name.startswith("X_") else 1
        change[name] = D * (getattr(p, f"{name}_in") - outflow * getattr(x, name))
    for process, rho in process_rates(x, p).items():
        for name, coefficient in petersen[process].items():
            change[name] += coefficient * rho

    S_co2 = x.S_IC - _ions(x, p)[1]
    for gas, source, dissolved in (("h2", "S_h2", x.S_h2), ("ch4", "S_ch4", x.S_ch4), ("co2", "S_IC", S_co2)):
        S_gas = getattr(x, f"S_gas_{gas}")
        rho_T = p.kLa * (dissolved - getattr(p, f"K_H_{gas}") * R * p.T_op * S_gas)
        change[source] -= rho_T
        change[f"S_gas_{gas}"] = (rho_T * p.V_liq - S_gas * gas_flow(x, p)) / p.V_gas
    return change | {"pH": charge(x, p)}


def truth(x: Named, p: Named) -> Truth:
    vfa = 1000 * sum(getattr(x, name) / cod for name, cod in ACIDS.items())
    return Truth(
        methane_nm3_d=gas_flow(x, p) * x.S_gas_ch4 / 64 * NM3_PER_KMOL,
        gas_nm3_d=gas_flow(x, p) * _headspace(x) * NM3_PER_KMOL,
        methane_percent=100 * x.S_gas_ch4 / 64 / _headspace(x),
        ph=x.pH,
        temperature_c=p.T_op - 273.15,
        vfa_mmol_l=vfa,
        alkalinity_mmol_l=vfa + 1000 * _ions(x, p)[1],
        cod_g_l=sum(getattr(x, name) for name in SUBSTRATES) + x.S_I,
        acidogens_g_l=(x.X_su + x.X_aa + x.X_fa) / COD_PER_BIOMASS,
        biomass_g_l=(x.X_c4 + x.X_pro + x.X_ac + x.X_h2) / COD_PER_BIOMASS,
        substrate_g_l=x.S_su + x.S_aa + x.S_fa,
        carbon_mmol_l=1000 * x.S_IC,
    )
