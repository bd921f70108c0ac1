"""The product's optimal control problem in do-mpc: the same model and cost, solved by IPOPT."""

import warnings
from typing import Any

import casadi as ca
import numpy as np

from edge.control.nmpc.layout import CONDITIONS
from edge.models import am2
from hil.bench.speed.peers.measure import timed

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about its optional features
    import do_mpc

PACKAGE = "do-mpc"
_VARYING = (*CONDITIONS, "log_vfa_limit", "h", "target")
# Errors of a per cent cost about 1e-6, far under the numbers that IPOPT's defaults are made for.
_COST_SCALE = 1e4
IPOPT = {
    "ipopt.tol": 1e-4,
    "ipopt.warm_start_init_point": "yes",
    "ipopt.mu_init": 1e-5,
    "ipopt.warm_start_bound_push": 1e-6,
    "ipopt.warm_start_mult_bound_push": 1e-6,
    "expand": True,
}


def _plant(task: dict[str, Any], s: dict[str, Any]) -> am2.Parameters:
    warmed = am2.warmed(am2.parameters(task["parameters"]), s["warmth_c"])
    return am2.bypassed(am2.disturbed(warmed, s["strength"], s["activity"], s["alkalinity"]), s["bypass"])


def _controller(task: dict[str, Any]) -> tuple[Any, Any]:
    model = do_mpc.model.Model("discrete", "SX")
    logs, before = model.set_variable("_x", "logs", (6, 1)), model.set_variable("_x", "feed")
    model.set_variable("_x", "headroom")
    move, slack = model.set_variable("_u", "move"), model.set_variable("_u", "slack")
    s = {name: model.set_variable("_tvp", name) for name in (*_VARYING, "h_before")}
    p = _plant(task, s)
    feed = ca.fmax(before + move + s["offset"], 0)
    after = ca.cse(ca.log(am2.folded_step(ca.exp(logs), s["CO2"], s["S3"], feed, p, s["h"], "implicit")))
    model.set_rhs("logs", after)
    model.set_rhs("feed", before + move)
    # do-mpc's own soft constraints have no quadratic price, and leave out the last node.
    model.set_rhs("headroom", s["log_vfa_limit"] + slack - after[3])
    model.setup()

    # setup() has replaced the symbols.
    logs, move, slack = model.x["logs"], model.u["move"], model.u["slack"]
    s = {name: model.tvp[name] for name in s}
    p = _plant(task, s)
    methane = am2.methane(am2.unfolded(ca.vertsplit(ca.exp(logs)), s["CO2"], s["S3"], p), p)
    error = (methane * s["to_nm3_d"] - s["target"]) / task["usual_methane_nm3_d"]
    tracking = s["h_before"] * error**2 / 2
    effort = task["move_weight"] * (move / task["usual_dilution_per_d"]) ** 2 / s["h"] / 2
    acids = s["h"] * slack * (task["vfa_linear"] + task["vfa_quadratic"] * slack / 2)

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = len(task["lengths_d"]), 1.0
    mpc.settings.store_lagr_multiplier, mpc.settings.store_solver_stats = False, []
    mpc.settings.use_terminal_bounds = True
    mpc.settings.supress_ipopt_output()
    mpc.settings.nlpsol_opts.update(IPOPT)
    mpc.set_objective(mterm=_COST_SCALE * tracking, lterm=_COST_SCALE * (tracking + effort + acids))
    mpc.set_rterm(move=0, slack=0)
    mpc.bounds["lower", "_x", "feed"] = task["lowest_per_d"]
    mpc.bounds["lower", "_x", "headroom"] = mpc.bounds["lower", "_u", "slack"] = 0
    varying = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda _: varying)
    mpc.setup()
    for k, h in enumerate(task["lengths_d"]):
        mpc.lb_opt_x["_u", k, 0, "move"] = -task["rate_per_d2"] * h
        mpc.ub_opt_x["_u", k, 0, "move"] = task["rate_per_d2"] * h
    return mpc, varying


def solve(task: dict[str, Any]) -> dict[str, Any]:
    mpc, varying = _controller(task)
    lengths, feeds, times = task["lengths_d"], [], []
    for n, problem in enumerate(task["problems"]):
        # Handing over the numbers is not timed, which is in the peer's favour.
        nodes = zip(problem["plants"], [*lengths, 1], [0, *problem["targets"]], [0, *lengths], strict=True)
        varying.master = ca.DM([number for plant, *node in nodes for number in (*plant, *node)])
        for k, ceiling in enumerate(problem["ceilings"]):
            mpc.ub_opt_x["_x", k + 1, 0, -1, "feed"] = ceiling
        state = np.array([*problem["logs"], problem["feed"], 1.0])
        if n == 0:
            mpc.x0 = state
            mpc.set_initial_guess()
        (inputs,), (ms,) = timed(mpc.make_step, [state])
        if not mpc.solver_stats["success"]:
            raise ArithmeticError(f"IPOPT failed on problem {n}: {mpc.solver_stats['return_status']}")
        feeds.append(problem["feed"] + float(inputs[0, 0]))
        times.append(ms)
        mpc.reset_history()
    return {"feeds": feeds, "ms": times}
