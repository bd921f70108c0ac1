"""The compiled NMPC."""

import contextlib
import ctypes
import functools
import itertools
import math
import struct
import weakref
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from edge.codegen.acados_runtime import load_acados
from edge.codegen.cache import BuildError
from edge.codegen.native import build
from edge.config import Config
from edge.control.nmpc import layout
from edge.decision import Plan
from edge.estimation.ekf.tuning import SWING_MEMORY_D
from edge.estimation.protocol import Belief, Tank
from edge.models.am2_names import PARAMETERS
from edge.models.catalogue import without_solids
from edge.signals import DAY_S

# The price, for each day, of the logarithm of VFA over its bound. Missing all of the usual methane costs 0.5.
VFA_LINEAR, VFA_QUADRATIC = 1.0, 100.0
TOLERANCE = 0.02  # of the usual feed: an iteration that changes no move by more is the last
MAX_ITERATIONS = 40
NO_TANK = Tank(50.0, 1.0, 10.0, 0.0, 1.0, 0.0, 0.0, 1.0, 1.0, 1.0, 0.0)
# Packing is several times faster than assigning to a slice of a ctypes array.
_PLANT = struct.Struct(f"={8 * len(PARAMETERS)}s{len(layout.CONDITIONS)}d")
FAILURES = {1: "it did not converge", 2: "its QP failed", 3: "its input is not finite"}

Guess = TypeVar("Guess")
Solution = TypeVar("Solution")


class SolverFailed(Exception):
    pass


def first_solved(solve: Callable[[Guess], Solution], *guesses: Guess) -> Solution | None:
    """A guess that suited the last step can mislead after an upset, so a plain one is tried after it."""
    for guess in guesses:
        with contextlib.suppress(SolverFailed):
            return solve(guess)
    return None


class Bounds(NamedTuple):
    vfa_mmol_l: float
    dilution_per_d: float
    terminal_dilution_per_d: float


@functools.lru_cache(maxsize=64)
def stage_lengths(step_d: float, horizon_d: float, stages: int) -> tuple[float, ...]:
    """The first stage is one step. The others grow by a constant factor until they fill the horizon."""
    low, high = 1.0, max(1.0, (horizon_d / step_d) ** (1 / (stages - 1)))
    for _ in range(50):
        growth = (low + high) / 2
        if step_d * sum(growth**k for k in range(stages)) < horizon_d:
            low = growth
        else:
            high = growth
    return tuple(step_d * low**k for k in range(stages))


def conditions(belief: Belief, to_nm3_d: float) -> list[float]:
    """In the order of `layout.CONDITIONS`."""
    tank = belief.tank or NO_TANK
    return [
        *(belief.strength, belief.activity, belief.alkalinity, belief.bypass, belief.feed_offset_per_d),
        *(tank.warmth_c, tank.CO2, tank.S3, to_nm3_d * belief.methane_gain),
    ]


class Nmpc:
    """Keeps nothing from one solve to the next: the caller brings the guess."""

    def __init__(self, config: Config, usual_methane_nm3_d: float, tolerance: float = TOLERANCE) -> None:
        control = config.control
        load_acados()
        c = build("edge.control.nmpc.problem:nmpc", control.stages, control.integrator, control.design).c
        c.nmpc_create.restype = ctypes.c_void_p
        capsule = ctypes.c_void_p(c.nmpc_create())
        if not capsule:
            raise BuildError("acados could not set up the solver; delete the build cache and try again")
        weakref.finalize(self, c.nmpc_free, capsule)
        self._fields, problem = layout.problem(control.stages, control.design).allocate()
        self._solve = functools.partial(c.nmpc_solve, capsule, problem)
        self._pack_path = struct.Struct(f"{control.stages}d").pack_into
        self._to_nm3_d = config.unit.to_nm3_d
        self._lengths: Sequence[float] = ()
        self._ahead_s: list[float] = []
        self._usual_per_d, self._pace_d = control.usual_dilution_per_d, math.sqrt(control.move_weight)
        self._guarded, parameters = control.design == "guarded", config.model.parameters
        # An observer that knows four states alone has taken solids and ammonia into them.
        soluble = without_solids(parameters.model_dump(), self._usual_per_d) if self._guarded else {}
        four_states = parameters.model_copy(update=soluble | {"fp": 0.0, "kA": 0.0})
        self._numbers = [
            struct.pack(f"{len(PARAMETERS)}d", *each.vector()) for each in (four_states, parameters)
        ]
        self._set(
            swing_memory=SWING_MEMORY_D,
            lowest=config.limits.dilution_min_per_d,
            rate=config.limits.dilution_rate_per_d2,
            error_scale=usual_methane_nm3_d,
            vfa_linear=VFA_LINEAR,
            vfa_quadratic=VFA_QUADRATIC,
            tolerance=tolerance * self._usual_per_d,
            least_gain=(tolerance / 5) ** 2,
            max_iterations=MAX_ITERATIONS,
        )

    def _set(self, **numbers: float) -> None:
        for name, number in numbers.items():
            self._fields[name][0] = number

    def conditions(self, belief: Belief) -> list[float]:
        return conditions(belief, self._to_nm3_d)

    def solve(
        self,
        belief: Belief,
        dilution_per_d: float,
        lengths_d: Sequence[float],
        targets_nm3_d: Sequence[float],
        bounds: Bounds,
        guess: Sequence[float] | None = None,
        cycle_d: float = 0.0,
    ) -> Plan:
        """The best feeds from the present one on. Each entry of the plan is for the end of a stage.

        Where the pump doses, a new setpoint acts up to `cycle_d` late, and one that moved faster would hunt.
        """
        f = self._fields
        if lengths_d is not self._lengths:
            self._lengths, f["h"][:] = lengths_d, lengths_d
            self._ahead_s = [days * DAY_S for days in itertools.accumulate(lengths_d)]
        tank = belief.tank or NO_TANK
        try:
            solids = (tank.Z, tank.H) if self._guarded else ()
            *logs, log_vfa_limit = map(math.log, (*belief.x, *solids, bounds.vfa_mmol_l))
        except ValueError:
            raise SolverFailed("its input is not positive") from None
        _PLANT.pack_into(f["plant"], 0, self._numbers[belief.tank is not None], *self.conditions(belief))
        f["x0"][:] = *logs, dilution_per_d
        f["highest"][0], f["terminal_highest"][0] = bounds.dilution_per_d, bounds.terminal_dilution_per_d
        f["log_vfa_limit"][0], f["swing"][0] = log_vfa_limit, tank.swing
        f["move_scale"][0] = self._usual_per_d / math.hypot(self._pace_d, cycle_d)
        self._pack_path(f["target"], 0, *targets_nm3_d)
        self._pack_path(f["feed"], 0, *([dilution_per_d] * len(lengths_d) if guess is None else guess))
        if status := self._solve():
            raise SolverFailed(FAILURES[status])
        return Plan(self._ahead_s, f["feed"][:], f["methane"][:], f["vfa"][:])
