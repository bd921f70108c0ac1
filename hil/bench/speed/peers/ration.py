"""The ration's optimal control problem in do-mpc: the same model, cost and bounds, solved by IPOPT."""

import warnings
from typing import Any

import casadi as ca
import numpy as np

from edge.farm.nmpc import layout
from edge.farm.nmpc.equations import equations, named
from hil.bench.speed.peers.measure import timed
from hil.bench.speed.peers.nmpc import IPOPT

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about its optional features
    import do_mpc

PACKAGE = "do-mpc"


def _controller(task: dict[str, Any]) -> tuple[Any, Any]:
    streams, model = task["streams"], do_mpc.model.Model("discrete", "SX")
    (states, rows), stage = layout.sizes(streams), layout.structs(streams)[2]
    model.set_variable("_x", "x", (states, 1))
    # do-mpc's own soft constraints have no quadratic price, and leave out the last node.
    for name, size in (("u", streams), ("slack", rows)):
        model.set_variable("_u", name, (size, 1))
    for name, size in (("stage", stage.size), ("low", rows), ("high", rows), ("weight", 1)):
        model.set_variable("_tvp", name, (size, 1))

    def now() -> Any:
        return equations(model.x["x"], model.u["u"], named(model.tvp["stage"], stage))

    model.set_rhs("x", ca.cse(now().after))
    model.setup()

    # setup() has replaced the symbols.
    here, slack, tvp = now(), model.u["slack"], model.tvp
    sums = equations(here.after, model.u["u"], named(tvp["stage"], stage)).sums
    bounded = ca.cse(ca.vertcat(here.after[layout.VFA], here.after[layout.HELD :], sums))
    price = tvp["weight"] * ca.dot(slack, ca.DM(task["linear"]) + ca.DM(task["quadratic"]) * slack / 2)

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = layout.STAGES, 1.0
    mpc.settings.store_lagr_multiplier, mpc.settings.store_solver_stats = False, []
    mpc.settings.supress_ipopt_output()
    mpc.settings.nlpsol_opts.update(IPOPT if task["tuned"] else {})
    mpc.set_objective(mterm=ca.sumsqr(here.last_errors) / 2, lterm=ca.sumsqr(here.errors) / 2 + price)
    mpc.set_rterm(u=np.zeros(streams), slack=np.zeros(rows))
    mpc.set_nl_cons("above", bounded - slack - tvp["high"], ub=0)
    mpc.set_nl_cons("below", tvp["low"] - slack - bounded, ub=0)
    mpc.bounds["lower", "_u", "slack"] = 0
    varying = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda _: varying)
    mpc.setup()
    return mpc, varying


def solve(task: dict[str, Any]) -> dict[str, Any]:
    mpc, varying = _controller(task)
    streams, stages, plans, times = task["streams"], layout.STAGES, [], []
    for n, problem in enumerate(task["problems"]):
        # Handing over the numbers is not timed, which is in the peer's favour.
        parts = [np.reshape(problem[name], (stages, -1)) for name in ("node_low", "node_high", "node_weight")]
        nodes = np.vstack([bounds := np.hstack(parts), bounds[-1]])
        varying.master = ca.DM(np.hstack([np.reshape(problem["stage"], (stages + 1, -1)), nodes]).ravel())
        low, high = (np.reshape(problem[name], (streams, stages)) for name in ("u_low", "u_high"))
        for k in range(stages):
            mpc.lb_opt_x["_u", k, 0, "u"], mpc.ub_opt_x["_u", k, 0, "u"] = low[:, k], high[:, k]
        state = np.array(problem["x0"])
        if n == 0:
            mpc.x0, mpc.u0["u"] = state, 1.0
            mpc.set_initial_guess()
        _, (ms,) = timed(mpc.make_step, [state])
        if not mpc.solver_stats["success"]:
            raise ArithmeticError(f"IPOPT failed on problem {n}: {mpc.solver_stats['return_status']}")
        plans.append([float(mpc.opt_x_num["_x", k + 1, 0, -1][layout.HELD]) for k in range(stages)])
        times.append(ms)
        mpc.reset_history()
    return {"held": plans, "ms": times}
