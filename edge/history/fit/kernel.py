"""AM2 as the fit runs it, in CasADi functions. kernel.c loops over them."""

import casadi as ca

from edge.codegen.generate import Sources
from edge.history.fit.simulation import INPUTS, OUTPUTS, START
from edge.models import am2
from edge.models.am2_names import PARAMETERS
from edge.models.am2_names import SOLIDS_STATES as STATES
from edge.models.balance import Expr


def _fed(p: am2.Parameters, feed_cod: Expr, heat_c: Expr, mix: Expr) -> am2.Parameters:
    """With the feed's organics scaled to a measured COD, as the filter scales them; 0 is "not measured"."""
    strength = ca.fmax(feed_cod - p.SI, 0.05 * feed_cod) / (am2.feed_cod(p) - p.SI)
    p = am2.warmed(p, ca.if_else(p.T0 * heat_c > 0, heat_c - p.T0, 0))
    return am2.disturbed(p, ca.if_else(feed_cod > 0, strength, ca.if_else(mix > 0, mix, 1)))


def _start(factors: Expr, D: Expr, p: am2.Parameters) -> Expr:
    """A steady state, moved by the factors of START."""
    steady = am2.steady_state(ca.fmax(D, 1e-4), p, len(STATES))
    moved = steady[:5] * factors
    return ca.vertcat(
        moved, am2.bicarbonate(moved[3], moved[4], p) + am2.dissolved_co2(steady, p), steady[6:]
    )


def simulator(integrator: str) -> Sources:
    x, numbers = ca.SX.sym("x", len(STATES)), ca.SX.sym("p", len(PARAMETERS))
    inputs, factors = ca.SX.sym("u", len(INPUTS)), ca.SX.sym("factors", len(START))
    D, feed_cod, h, heat_c, mix = ca.vertsplit(inputs)
    p = _fed(am2.parameters(numbers), feed_cod, heat_c, mix)
    qM = am2.methane(x, p)
    total = am2.biogas(x, p)
    outputs = {
        "methane": qM,
        "gas": total,
        "share": 100 * qM / total,
        "ph": am2.ph(x, p),
        "vfa": x[3],
        "alkalinity": x[4],
        "cod": am2.soluble_cod(x, p),
    }
    functions = [
        ca.Function(name, [first, numbers, inputs], [ca.densify(result)], {"cse": True})
        for name, first, result in (
            ("fit_start", factors, _start(factors, D, p)),
            # Without slow acids.
            ("fit_advance", x, ca.vertcat(am2.step(ca.vertcat(x[:7], 0), D, p, h, integrator)[:7], 0)),
            ("fit_observe", x, ca.vertcat(*(outputs[name] for name in OUTPUTS))),
        )
    ]
    sizes = {
        "STATES": len(STATES),
        "INPUTS": len(INPUTS),
        "OUTPUTS": len(OUTPUTS),
        "WORK": 1 + max(f.sz_w() for f in functions),
    }
    return Sources(functions, [], [f"-DFIT_{name}={size}" for name, size in sizes.items()])
