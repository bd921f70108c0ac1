"""The gas filter's EKF, as CasADi functions."""

import casadi as ca

from edge.farm.gas import model, tuning
from edge.models.balance import Expr


def gas_filter(streams: int) -> list[ca.Function]:
    names = list(tuning.doubts([str(i) for i in range(streams)]))
    n, state, numbers = len(names), ca.SX.sym("z", len(names)), ca.SX.sym("given", len(tuning.GIVEN))
    z, given = (
        dict(zip(names, ca.vertsplit(state), strict=True)),
        dict(zip(tuning.GIVEN, ca.vertsplit(numbers), strict=True)),
    )
    feeds, whole = ca.SX.sym("feeds", 3, streams), ca.SX.sym("P", n, n)
    P = ca.triu2symm(ca.triu(whole))

    pools, share = state[1:4], given["fast_share"] + z["fast_share"]
    rates = given["slow_per_d"] * ca.exp(z["slow_rate"]), given["acids_per_d"] * ca.exp(z["acids_rate"])
    fed = sum(
        model.split(feeds[0, i] * ca.exp(z["strength"] + z[f"stream.{i}"]), feeds[1, i], feeds[2, i], share)
        for i in range(streams)
    )
    per_gas, flow = (
        ca.exp(z["holder_gain"]) / given["holder_d"],
        model.production(pools, *rates) + z["missed"],
    )

    def function(name: str, inputs: list[Expr], *outputs: Expr) -> ca.Function:
        return ca.Function(
            name,
            [state, whole, numbers, feeds, *inputs],
            [ca.densify(each) for each in outputs],
            {"cse": True},
        )

    def moved(after: Expr, noise: Expr) -> tuple[Expr, Expr]:
        F = ca.jacobian(after, state)
        return after, ca.triu2symm(ca.triu(ca.densify(F @ P @ F.T))) + ca.diag(noise)

    later, made = model.respond(pools, fed, *rates, given["h"])
    level = z["level"] + per_gas * (made + given["h"] * z["missed"] - given["drawn"])
    kept, noise = ca.SX.sym("kept", n), ca.SX.sym("noise", n)

    # A step's readings are a mean over it, and so tell of the level some time ago.
    then = z["level"] - per_gas * (given["age"] * flow - given["drawn_since"])
    sun = z["sun_sine"] * ca.sin(given["hour_angle"]) + z["sun_cosine"] * ca.cos(given["hour_angle"])
    views = ca.vertcat(
        then + (0.5 + then) * sun + z["wind"], flow * (ca.exp(z["meter_gain"]) + z["meter_error"]), flow
    )
    H = ca.jacobian(views, state)

    chosen, surprise, r = ca.SX.sym("chosen", len(tuning.CHANNELS)), ca.SX.sym("surprise"), ca.SX.sym("r")
    row = chosen.T @ H[: len(tuning.CHANNELS), :]
    Ph = P @ row.T
    variance = row @ Ph + r
    narrowed = ca.triu2symm(ca.triu(P - (Ph / variance) @ Ph.T))
    return [
        function(
            "settle", [noise], *moved(ca.vertcat(z["level"], model.steady(fed, *rates), state[4:]), noise)
        ),
        function("predict", [kept, noise], *moved(kept * ca.vertcat(level, later, state[4:]), noise)),
        function("expect", [], views, ca.sum2((H @ P) * H)),
        function("correct", [chosen, surprise, r], state + Ph * surprise / variance, narrowed),
    ]
