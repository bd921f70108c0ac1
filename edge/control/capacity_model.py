"""What the plant can take, worked out from AM2's balances once the fast states have settled."""

import casadi as ca

from edge.models import am2
from edge.models.am2_names import PARAMETERS
from edge.models.balance import Expr, saturated_root


def capacity() -> list[ca.Function]:
    numbers, belief, limits = ca.SX.sym("p", len(PARAMETERS)), ca.SX.sym("belief", 9), ca.SX.sym("limits", 9)
    X2, S1, S2, strength, activity, bypass, warmth_c, activity_sd, vfa_sd = ca.vertsplit(belief)
    limit, bound, probe, proven, outgrowth, unseen, z, lowest, highest = ca.vertsplit(limits)
    nominal, D = am2.parameters(numbers), ca.SX.sym("D")
    p = am2.bypassed(am2.disturbed(am2.warmed(nominal, warmth_c), strength, activity), bypass)
    peak = ca.sqrt(p.kS2 * p.kI2)  # beyond it, more acid slows the methanogens
    # Acidogens grown for each litre of feed.
    converted = ca.fmax(am2.hydrolysed(D, p) - S1, 0.05 * p.S1in) / p.k1
    acids = p.S2in + p.k2 * converted

    def now(biomass: Expr, vfa: Expr) -> Expr:
        """The feed that this biomass can hold at that VFA."""
        vfa = ca.fmin(vfa, peak)
        return p.k3 * am2.mu2(vfa, p) * biomass / ca.fmax(acids - vfa, 1e-6)

    def lasting(vfa: Expr, activity_factor: Expr = 1) -> Expr:
        """The most that the methanogens can outgrow at that VFA."""
        return (activity_factor * am2.mu2(ca.fmin(vfa, peak), p) - p.kd) / p.alpha

    def methane(biomass: Expr, *ceilings: Expr) -> Expr:
        feed = ca.fmax(ca.mmin(ca.vertcat(highest, *ceilings)), ca.fmax(lowest, 1e-6))
        left = saturated_root(feed * acids, feed, p.k3 * p.mu2max * biomass, p.kS2)
        # Monod's root lies under Haldane's: correct the half-saturation once.
        half = p.kS2 + ca.fmin(left, peak) ** 2 / p.kI2
        left = saturated_root(feed * acids, feed, p.k3 * p.mu2max * biomass, half)
        return feed * (p.k6 / p.k3 * (acids - left) + p.k7 * converted)

    def capacity_at(deviations: Expr) -> Expr:
        """Methane is measured, so if the acids are higher than estimated the biomass must be weaker."""
        other = ca.fmin(S2 * ca.exp(-deviations * vfa_sd), ca.fmax(S2, peak))
        biomass = X2 * am2.mu2(ca.fmin(S2, peak), p) / am2.mu2(ca.fmin(other, peak), p)
        return methane(biomass, now(biomass, limit), lasting(limit, ca.exp(deviations * activity_sd)))

    cautious = lasting(limit, outgrowth)
    # Where they are unseen, those kinetics are a guess, and no evidence against a load that was borne.
    ceiling = ca.fmax(ca.fmin(probe, cautious), ca.if_else(unseen, proven, ca.fmin(proven, lasting(limit))))
    safe = now(X2, S2), now(X2, bound), cautious, ceiling, methane(X2, now(X2, bound), ceiling)
    results = ca.vertcat(*safe, methane(X2, lowest), capacity_at(0), capacity_at(-z), capacity_at(z))

    steady = am2.steady_state(D, nominal)
    return [
        ca.Function("capacity", [numbers, belief, limits, D], [results], {"cse": True}),
        ca.Function(
            "usual", [numbers, D], [am2.methane(steady, nominal), am2.carbon_dioxide(steady, nominal)]
        ),
    ]
