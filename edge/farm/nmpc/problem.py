"""The ration's optimal control problem, as acados takes it. All numbers are set at run time, by problem.c."""

import casadi as ca
import numpy as np

from edge.codegen.acados_build import AcadosOcp, render
from edge.codegen.generate import Sources
from edge.codegen.structs import declare
from edge.farm.nmpc import layout
from edge.farm.nmpc.equations import equations, named

CONDENSED_STAGES = 11


def ration(streams: int) -> Sources:
    (states, rows), structs = layout.sizes(streams), layout.structs(streams)
    state, u, stage = ca.SX.sym("x", states), ca.SX.sym("u", streams), ca.SX.sym("stage", structs[2].size)
    after, errors, last_errors, sums, flow = equations(state, u, named(stage, structs[2]))

    ocp = AcadosOcp()
    model, cost, bounds, options = ocp.model, ocp.cost, ocp.constraints, ocp.solver_options
    model.name, model.x, model.u, model.p = "ration", state, u, stage
    model.disc_dyn_expr, model.cost_y_expr, model.cost_y_expr_e = ca.cse(after), errors, last_errors
    model.con_h_expr = model.con_h_expr_e = sums
    ocp.dims.N, ocp.parameter_values = layout.STAGES, np.ones(stage.numel())
    cost.cost_type = cost.cost_type_e = "NONLINEAR_LS"
    cost.W, cost.yref = np.eye(errors.numel()), np.zeros(errors.numel())
    cost.W_e, cost.yref_e = np.eye(last_errors.numel()), np.zeros(last_errors.numel())

    bounds.x0 = np.zeros(states)
    bounds.idxbu, bounds.lbu, bounds.ubu = np.arange(streams), np.zeros(streams), np.ones(streams)
    boxed = np.array([layout.VFA, *range(layout.HELD, states)])
    for end in ("", "_e"):
        arrays = {"idxbx": boxed, "idxsbx": np.arange(len(boxed)), "idxsh": np.arange(sums.numel())}
        arrays |= {"lbx": -np.ones(len(boxed)), "ubx": np.ones(len(boxed))}
        arrays |= {"lh": np.full(sums.numel(), -1.0), "uh": np.full(sums.numel(), 100.0)}
        for name, array in arrays.items():
            setattr(bounds, name + end, array)
        for penalty in ("zl", "zu", "Zl", "Zu"):
            setattr(cost, penalty + end, np.ones(rows))

    options.tf = float(layout.STAGES)  # so that acados weighs each stage by one
    options.integrator_type, options.nlp_solver_type = "DISCRETE", "SQP_RTI"
    options.hessian_approx, options.qp_solver = "GAUSS_NEWTON", "PARTIAL_CONDENSING_HPIPM"
    options.qp_solver_cond_N, options.qp_solver_iter_max = CONDENSED_STAGES, 80
    options.hpipm_mode = "SPEED"
    options.qp_solver_tol_stat = 1e-2  # beside prices of thousands
    options.qp_solver_tol_eq = options.qp_solver_tol_ineq = options.qp_solver_tol_comp = 1e-4

    files, flags = render(ocp)
    declare(*structs)
    inputs = [state, u, stage]
    functions = [
        ca.Function("advance", inputs, [after], {"cse": True}),
        ca.Function("judge", inputs, [ca.sumsqr(errors) / 2, ca.sumsqr(last_errors) / 2, sums, flow]),
    ]
    sizes = {"VFA": layout.VFA, "HELD": layout.HELD, "ROWS": rows, "WORK": max(f.sz_w() for f in functions)}
    return Sources(functions, files, [*flags, *(f"-DAT_{name}={size}" for name, size in sizes.items())])
