"""One stage of a ration's plan: AM2 for the acids, the gas model for the holder, and what it all costs."""

from typing import NamedTuple

import casadi as ca

from edge.codegen.structs import Struct
from edge.farm.gas import model
from edge.farm.nmpc import layout
from edge.models import am2
from edge.models.balance import Expr

TRICKLE = 1e-6  # a feed that has stopped still has a strength
NEARLY_LINEAR = 0.1  # half the square of (this times the cost, plus its inverse) rises as the cost does


class Equations(NamedTuple):
    after: Expr
    errors: Expr  # half of their squares is the stage's cost
    last_errors: Expr  # the same, at the horizon's end
    sums: Expr  # what is bounded beside the states
    flow: Expr


def named(stage: Expr, struct: Struct) -> dict[str, Expr]:
    return {name.rpartition(".")[2]: stage[at : at + length] for name, at, length in struct.places()}


def equations(state: Expr, u: Expr, s: dict[str, Expr]) -> Equations:
    pools, held, means, h = (
        state[layout.POOLS : layout.HELD],
        state[layout.HELD],
        state[layout.MEANS :],
        s["h"],
    )
    D = ca.sum1(s["scale"] * u) + TRICKLE
    strength = (ca.dot(s["strengths"], s["scale"] * u) + TRICKLE) / D
    p = am2.warmed(am2.parameters(s["numbers"]), s["warmth_c"])
    p = am2.bypassed(am2.disturbed(p, strength, s["activity"], s["alkalinity"]), s["bypass"])
    tank = am2.folded_step(ca.exp(state[: layout.POOLS]), s["CO2"], s["S3"], D, p, h, "implicit")

    rates = s["slow_per_d"], s["acids_per_d"]
    fed = sum(
        model.split(s["gas"][i] * u[i], s["acids"][i], s["carbohydrate"][i], s["fast_share"])
        for i in range(u.numel())
    )
    later, made = model.respond(pools, fed, *rates, h)
    recent = u + (means - u) * ca.exp(-h / s["memory"])

    off_centre = s["centring"] * (held - s["centre"])
    cost = s["thrift"] * (NEARLY_LINEAR * ca.dot(s["price"], u) + 1 / NEARLY_LINEAR)
    volumes = s["volume"] * means
    return Equations(
        after=ca.vertcat(ca.log(tank), later, held + made - h * s["use"], recent),
        errors=ca.vertcat(s["smoothness"] * s["size"] * (u - means), cost, off_centre),
        # The plan must not end by living off what the digester holds.
        last_errors=ca.vertcat(s["ending"] * (ca.dot(s["gas"], means) - s["demand"]), off_centre),
        sums=ca.vertcat(
            *(ca.dot(s[name], means) for name in layout.SUMS), volumes / (ca.sum1(volumes) + 1e-4)
        ),
        flow=model.production(pools, *rates),
    )
