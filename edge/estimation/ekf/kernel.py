"""The filter's view of AM2, as CasADi functions. kernel.c does the Kalman algebra on them."""

import casadi as ca

from edge.codegen.generate import Sources
from edge.codegen.structs import declare
from edge.estimation.ekf.layout import layout_of
from edge.models import am2
from edge.models.am2_names import PARAMETERS
from edge.models.balance import Expr
from edge.signals import ACID_MG_PER_MMOL, BUFFER_MG_PER_MMOL

Named = dict[str, Expr]
TRACE, WANDER = 0.01, 0.22  # as shares of the VFA limit


def _strength(z: Named, given: Named) -> Expr:
    """As a logarithm. A stream's part is its share of the feed times its stated strength."""
    streams = [given[name] * ca.exp(z[name.replace("part", "stream")]) for name in given if "part" in name]
    return z["strength"] + z["strength_swing"] + (ca.log(sum(streams)) if streams else 0)


def _unpack(z: Named, p: am2.Parameters, given: Named) -> tuple[Expr, am2.Parameters]:
    """AM2's state, and its parameters under the disturbances."""
    x = ca.exp(ca.vertcat(z["X1"], z["X2"], z["S1"], z["S2"]))
    if "B" not in z:
        return x, p
    factors = _strength(z, given), z["activity"], z["alkalinity"] + z["alkalinity_swing"]
    p = am2.bypassed(am2.disturbed(am2.warmed(p, given["warmth_c"]), *map(ca.exp, factors)), z["bypass"])
    p.k4, p.k5 = (each * ca.exp(z["carbon_swing"]) for each in (p.k4, p.k5))
    p = am2.with_slow_acids(p, given["S3in"] * (z["slow_acids"] + TRACE), given["ks"])
    B, CO2, H = (ca.exp(z[name]) for name in ("B", "CO2", "H"))
    S3 = given["vfa_limit"] * z["S3"]
    return ca.vertcat(x, ca.fmax(am2.alkalinity(x[3] + S3, B, p), 0.1), B + CO2, H, S3), p


def _pack(x: Expr, z: Named, p: am2.Parameters, given: Named) -> Expr:
    """The moving states."""
    if "B" not in z:
        return ca.log(x)
    buffer = am2.bicarbonate(am2.acids(x), x[4], p), ca.fmax(am2.dissolved_co2(x, p), 0.1)
    return ca.vertcat(ca.log(ca.fmax(ca.vertcat(x[:4], *buffer, x[6]), 1e-9)), x[7] / given["vfa_limit"])


def _slow_acids(z: Named, given: Named) -> Expr:
    """The part of S3 that counts as acid. A little of it is only the buffer's everyday wander."""
    over = (z["S3"] - WANDER) / (WANDER / 4)
    return given["vfa_limit"] * WANDER / 4 * (ca.fmax(over, 0) + ca.log1p(ca.exp(-ca.fabs(over))))


def _daily(meter: str, z: Named, given: Named) -> Expr:
    return z[f"{meter}_cos"] * given["day_cos"] + z[f"{meter}_sin"] * given["day_sin"]


def _views(z: Named, x: Expr, p: am2.Parameters, given: Named) -> Named:
    """Every channel and output by name."""
    qM, log_cod = am2.methane(x, p), ca.log(am2.soluble_cod(x, p))
    vfa = ca.log(x[3] + _slow_acids(z, given)) + z["vfa_error"] if "B" in z else z["S2"]
    views = {"vfa": vfa, "vfa_mmol_l": vfa, "cod": log_cod, "cod_g_l": log_cod}
    views |= {"acidogens_g_l": z["X1"], "biomass_g_l": z["X2"]}
    if "B" not in z:
        methane = qM * given["to_nm3_d"]
        return views | {
            "methane": methane,
            "methane_nm3_d": ca.log(methane),
            "feed_offset_per_d": z["offset"],
        }
    total = am2.biogas(x, p)
    gas = total * given["to_nm3_d"] * ca.exp(z["gas_gain"] + z["gas_error"])
    share = 100 * qM / total * ca.exp(z["share_bias"] + z["share_error"])
    methane, heated = gas * share / 100, ca.exp(_daily("gas", z, given))
    return views | {
        "gas": gas * heated,
        "share": share,
        "methane": methane * heated,
        "ph": am2.ph(x, p) + z["ph_bias"] + z["ph_error"] + _daily("ph", z, given),
        "probe": vfa + z["probe_gain"],
        "feed_cod": ca.log(am2.feed_cod(p)),
        "solids": _strength(z, given) + z["solids_gain"],
        "online_cod": log_cod,
        "alkalinity": ca.log(x[4]),
        "methane_nm3_d": ca.log(methane),
        "alkalinity_mmol_l": ca.log(x[4]),
        "fos_tac": vfa - z["B"] + ca.log(ACID_MG_PER_MMOL / BUFFER_MG_PER_MMOL),
        "feed_strength": _strength(z, given),
        "activity": z["activity"] + ca.log(am2.ammonia_factor(x, p)),
        "ph_bias": z["ph_bias"],
        "methane_gain": z["gas_gain"] + z["share_bias"],
        "slow_acids_mmol_l": ca.log(_slow_acids(z, given)),
    }


def ekf(design: str, integrator: str, streams: int = 0) -> Sources:
    layout = layout_of(design, streams)
    state = ca.SX.sym("z", len(layout.states))
    numbers = ca.SX.sym("p", len(PARAMETERS) + len(layout.conditions))
    feed, h = ca.SX.sym("D"), ca.SX.sym("h")
    z = dict(zip(layout.states, ca.vertsplit(state), strict=True))
    given = dict(zip(layout.conditions, ca.vertsplit(numbers)[len(PARAMETERS) :], strict=True))
    x, p = _unpack(z, am2.parameters(numbers), given)
    D = ca.fmax(feed + z.get("offset", 0), 0)  # 4.92
    views = _views(z, x, p, given)

    def function(name: str, inputs: list[Expr], value: Expr, linearised: bool = True) -> ca.Function:
        # Transposed, because CasADi stores by column and the C code reads by row.
        slopes = [ca.densify(ca.jacobian(value, state).T)] if linearised else []
        return ca.Function(name, [state, numbers, *inputs], [ca.densify(value), *slopes], {"cse": True})

    after = _pack(am2.step(x, D, p, h, integrator), z, p, given)
    steady = _pack(am2.steady_state(ca.fmax(D, 1e-4), p, x.numel()), z, p, given)
    functions = [
        function("transition", [feed, h], after),
        function("glide", [feed, h], after, linearised=False),
        function("settle", [feed], ca.vertcat(steady, state[x.numel() :])),
        function("measure", [], ca.vertcat(*(views[name] for name in layout.channels))),
        function("growth", [], ca.log(am2.mu2(x[3], p) * am2.ammonia_factor(x, p))),
        function("publish", [], ca.vertcat(*(views[name] for name in layout.outputs))),
    ]
    declare(*layout.structs())
    sizes = {
        "GUARDED": int(design == "guarded"),
        "N": len(layout.states),
        "MOVING": x.numel(),
        "SUMS": len(layout.sums),
        "JUMPS": len(layout.jumps),
        "CHANNELS": len(layout.channels),
        "OUTPUTS": len(layout.outputs),
        "VFA": layout.outputs.index("vfa_mmol_l"),
        "ACTIVITY": layout.states.index("activity" if "activity" in z else "X2"),
        "WORK": max(each.sz_w() for each in functions),
    }
    return Sources(functions, [], [f"-DEKF_{name}={size}" for name, size in sizes.items()])
