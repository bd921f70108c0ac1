"""bsm2-python's ADM1: its compiled equations under scipy's odeint, tick by tick as its reactor runs them."""

import math
from typing import Any

import numpy as np
from bsm2_python.bsm2.adm1_bsm2 import adm1equations
from bsm2_python.bsm2.init import adm1init_bsm2 as init
from scipy.integrate import odeint

from hil.bench.speed.peers.measure import timed

PACKAGE = "bsm2-python"
_FLOW, _GAS = 35, slice(32, 35)
_WATER_BAR = 0.0313 * math.exp(5290 * (1 / 298.15 - 1 / init.t_op))


def _advance(state: Any, influent: Any, days: float, **options: Any) -> Any:
    arguments = (influent, init.DIGESTERPAR, init.t_op, init.DIM_D)
    return odeint(adm1equations, state, (0, days), arguments, tfirst=True, **options)[1]


def _outputs(state: Any) -> tuple[float, float]:
    h2, ch4, co2 = state[_GAS].tolist()
    flow = 5e4 * max((h2 / 16 + ch4 / 64 + co2) * 0.083145 * init.t_op + _WATER_BAR - 1.013, 0)
    return flow * ch4 / 64 * 22.414, 1000 * (state[3] / 208 + state[4] / 160 + state[5] / 112 + state[6] / 64)


def solve(task: dict[str, Any]) -> dict[str, Any]:
    influent = np.zeros(42)
    influent[:26], influent[_FLOW] = task["influent"], task["start_per_d"] * init.V_LIQ
    start = _advance(init.DIGESTERINIT, influent, 2000, rtol=1e-8, atol=1e-8, mxstep=10**6)  # and warms it up

    def run(state: Any) -> list[tuple[float, float]]:
        rows = []
        for feed in task["feeds_per_d"]:
            influent[_FLOW] = feed * init.V_LIQ
            # Its reactor's own tolerances. Looser ones make it slower, as its steps then fail.
            state = _advance(state, influent, task["tick_d"], rtol=1e-6, atol=1e-6)
            rows.append(_outputs(state))
        return rows

    runs, times = timed(run, [start] * 3)
    return {"outputs": runs[0], "ms": times}
