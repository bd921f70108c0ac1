"""What the plant can take, worked out from AM2's balances once the fast states have settled."""

import casadi as ca

from edge.models import am2
from edge.models.am2_names import PARAMETERS
from edge.models.balance import Expr, saturated_root


def capacity() -> list[ca.Function]:
    numbers, belief, limits = ca.SX.sym("p", len(PARAMETERS)), ca.SX.sym("belief", 8), ca.SX.sym("limits", 5)
    X2, S1, S2, strength, activity, bypass, activity_sd, vfa_sd = ca.vertsplit(belief)
    limit, caution, z, lowest, highest = ca.vertsplit(limits)
    nominal = am2.parameters(numbers)
    p = am2.bypassed(am2.disturbed(nominal, strength, activity), bypass)
    peak = ca.sqrt(p.kS2 * p.kI2)  # beyond it, more acid slows the methanogens
    converted = ca.fmax(p.S1in - S1, 0) / p.k1  # acidogens grown for each litre of feed
    acids = p.S2in + p.k2 * converted

    def feeds(biomass: Expr, vfa: Expr, activity_factor: Expr) -> tuple[Expr, Expr]:
        """The feed that this biomass can hold at `vfa`, and the most that it can outgrow at the limit."""
        vfa = ca.fmin(vfa, peak)
        now = p.k3 * am2.mu2(vfa, p) * biomass / ca.fmax(acids - vfa, 1e-6)
        lasting = (activity_factor * am2.mu2(ca.fmin(limit, peak), p) - p.kd) / p.alpha
        return now, lasting

    def methane(biomass: Expr, *ceilings: Expr) -> Expr:
        D = ca.fmax(ca.mmin(ca.vertcat(highest, *ceilings)), ca.fmax(lowest, 1e-6))
        left = saturated_root(D * acids, D, p.k3 * p.mu2max * biomass, p.kS2)
        # Monod's root lies under Haldane's: correct the half-saturation once.
        half = p.kS2 + ca.fmin(left, peak) ** 2 / p.kI2
        left = saturated_root(D * acids, D, p.k3 * p.mu2max * biomass, half)
        return D * (p.k6 / p.k3 * (acids - left) + p.k7 * converted)

    def capacity_at(deviations: Expr) -> Expr:
        """Methane is measured, so if the acids are higher than estimated the biomass must be weaker."""
        other = ca.fmin(S2 * ca.exp(-deviations * vfa_sd), ca.fmax(S2, peak))
        biomass = X2 * am2.mu2(ca.fmin(S2, peak), p) / am2.mu2(ca.fmin(other, peak), p)
        return methane(biomass, *feeds(biomass, limit, ca.exp(deviations * activity_sd)))

    bound = limit * ca.exp(-caution * vfa_sd)
    now, lasting = feeds(X2, bound, ca.exp(-caution * activity_sd))
    safe = ca.vertcat(bound, now, lasting, methane(X2, now, lasting), methane(X2, lowest))
    band = ca.vertcat(capacity_at(0), capacity_at(-z), capacity_at(z))

    D = ca.SX.sym("D")
    steady = am2.steady_state(D, nominal)
    return [
        ca.Function("capacity", [numbers, belief, limits], [ca.vertcat(safe, band)]),
        ca.Function(
            "usual", [numbers, D], [am2.methane(steady, nominal), am2.carbon_dioxide(steady, nominal)]
        ),
    ]
