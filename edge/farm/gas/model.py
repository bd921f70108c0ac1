"""How the gas answers the feed. The gas filter and the ration's NMPC both derive from this.

Hydrolysis is of first order, with a fast and a slow part, as in JuliusFrontzek/ad_meal_prep_control. Most
of what it frees passes through the acids before it is gas. Amounts are the gas that they will give, in days
of the plant's usual gas, so that the usual flow is 1.
"""

import casadi as ca

from edge.models.balance import Expr

FAST_PER_D = 2.5
THROUGH_ACIDS = 0.6


def split(gas: Expr, acids: Expr, carbohydrate: Expr, fast_share: Expr) -> Expr:
    """A stream's gas as it enters the three pools: fast, slow and acids."""
    fast = carbohydrate * fast_share
    return gas * ca.vertcat(fast, 1 - fast - acids, acids)


def production(pools: Expr, slow_per_d: Expr, acids_per_d: Expr) -> Expr:
    return (1 - THROUGH_ACIDS) * (FAST_PER_D * pools[0] + slow_per_d * pools[1]) + acids_per_d * pools[2]


def steady(fed: Expr, slow_per_d: Expr, acids_per_d: Expr) -> Expr:
    to_acids = THROUGH_ACIDS * (fed[0] + fed[1]) + fed[2]
    return ca.vertcat(fed[0] / FAST_PER_D, fed[1] / slow_per_d, to_acids / acids_per_d)


def respond(pools: Expr, fed: Expr, slow_per_d: Expr, acids_per_d: Expr, h: Expr) -> tuple[Expr, Expr]:
    """The pools after h days of this feed, and the gas that they have given. No gas is lost at any h."""

    def drained(pool: Expr, inflow: Expr, rate: Expr) -> Expr:
        return pool + (inflow / rate - pool) * (1 - ca.exp(-rate * h))

    fast, slow = drained(pools[0], fed[0], FAST_PER_D), drained(pools[1], fed[1], slow_per_d)
    freed = (pools[0] + pools[1] - fast - slow) / h + fed[0] + fed[1]
    after = ca.vertcat(fast, slow, drained(pools[2], THROUGH_ACIDS * freed + fed[2], acids_per_d))
    return after, ca.sum1(pools - after + h * fed)
