"""The compiled NMPC for a ration, and the prices by which it weighs its aims."""

import ctypes
import functools
import math
import struct
import weakref
from collections.abc import Sequence
from typing import NamedTuple

from edge.codegen.acados_runtime import load_acados
from edge.codegen.cache import BuildError
from edge.codegen.native import build
from edge.config import Config
from edge.control.nmpc.solver import FAILURES, SolverFailed, conditions
from edge.estimation.protocol import Belief
from edge.farm.gas.filter import Answer
from edge.farm.nmpc import layout
from edge.farm.streams import Stream
from edge.ledger.feeder import MEAN_S
from edge.signals import DAY_S

# For each day, where the usual ration costs 1. A bound has a linear and a quadratic price, and they set the
# order: the acids and the load that the plant can bear, the operator's bounds, the holder, and last the cost.
ACIDS, LOAD, RATION, HOLDER = (5000.0, 5000.0), (5000.0, 5000.0), (1500.0, 1500.0), (2.0, 400.0)
WEIGHTS = {"smoothness": 0.3, "thrift": 1.0, "centring": 6.0, "ending": 10.0}
FORESIGHT_D = 4.0  # a bound that far ahead counts a factor e less, since later plans can still mend it
OVERSHOOT = 0.05  # of the holder
TOLERANCE, MAX_ITERATIONS = 0.1, 4
OPEN = (-1.0, 50.0)  # no bound, on a row that is about 1


class Task(NamedTuple):
    """Flows are dilution rates, by stream and then by stage. Gas is in days of the usual flow."""

    lengths_d: list[float]
    use: list[float]
    held: float
    capacity: float
    centre: float
    held_low: list[float]
    held_high: list[float]
    means: list[float]
    least: list[list[float]]
    most: list[list[float]]
    guess: list[list[float]]
    bearable: list[float]  # the acids may be as high as this feed would leave them
    vfa_bound: float
    loads: list[float]  # what each stream counts, as a feed of the usual mix
    load_per_d: float  # the most of that
    volume_per_d: float
    excused: list[float]  # what deliveries may add to each stream's most


class Course(NamedTuple):
    """What a feed leads to, at the end of each stage."""

    held: list[float]
    spilt: list[float]  # in that stage; what the engine goes without is negative
    flow: list[float]
    vfa: list[float]


class RationNmpc:
    """Keeps nothing from one solve to the next: the caller brings the guess."""

    def __init__(self, config: Config, streams: Sequence[Stream]) -> None:
        load_acados()
        c = build("edge.farm.nmpc.problem:ration", len(streams)).c
        c.ration_create.restype = ctypes.c_void_p
        capsule = ctypes.c_void_p(c.ration_create())
        if not capsule:
            raise BuildError("acados could not set up the solver; delete the build cache and try again")
        weakref.finalize(self, c.ration_free, capsule)
        self.fields, problem = layout.structs(len(streams))[-1].allocate()
        self._solve = functools.partial(c.ration_solve, capsule, problem)
        self._forecast = functools.partial(c.ration_forecast, problem)

        self._config, self._streams, self._numbers = config, streams, config.model.parameters.vector()
        self._usual = usual = sum(each.usual_per_d for each in streams)
        self._scales = scales = [max(each.usual_per_d, each.most_per_d / 4, usual / 50) for each in streams]
        self._solids = sum(each.usual_per_d * each.solids_kg_m3 for each in streams) or 1.0
        load = sum(each.usual_per_d * each.strength for each in streams)
        costs = [
            each.cost_per_m3 * each.controlled * scale for each, scale in zip(streams, scales, strict=True)
        ]
        loads = [each.strength * scale / load for each, scale in zip(streams, scales, strict=True)]
        prices = [
            ACIDS,
            HOLDER,
            *((RATION[0] * each, RATION[1] * each) for each in loads),
            LOAD,
            *[RATION] * (2 + len(streams)),
        ]
        self._put(
            **{name: [weight] for name, weight in WEIGHTS.items()},
            foresight=[FORESIGHT_D],
            tolerance=[TOLERANCE],
            max_iterations=[MAX_ITERATIONS],
            linear=[linear for linear, _ in prices],
            quadratic=[quadratic for _, quadratic in prices],
        )
        self._put(
            "farm.",
            scale=scales,
            acids=[each.sources[0] for each in streams],
            carbohydrate=[each.sources[1] for each in streams],
            price=[cost / (sum(map(abs, costs)) or 1.0) for cost in costs],
            # So that a ration which rises as a whole is the smoothest.
            size=[
                math.sqrt(share + 0.02) * each.controlled for each, share in zip(streams, loads, strict=True)
            ],
            volume=[scale / usual for scale in scales],
            solids=[
                each.solids_kg_m3 * scale / self._solids for each, scale in zip(streams, scales, strict=True)
            ],
            memory=[MEAN_S / DAY_S],
        )

    def solve(self, belief: Belief, gas: Answer, task: Task) -> list[list[float]]:
        """The best feeds. Raises SolverFailed."""
        assert belief.tank is not None
        tank, scales = belief.tank, self._scales
        try:
            *logs, log_vfa_bound = map(math.log, (*belief.x, tank.Z, tank.H, task.vfa_bound))
        except ValueError:
            raise SolverFailed("its input is not positive") from None
        low, high = zip((-30.0, log_vfa_bound), OPEN, *self._bounds(task), strict=True)
        self._put(
            "farm.",
            plant=[*self._numbers, *conditions(belief, 1.0)],
            strengths=tank.streams,
            gas=[each * scale for each, scale in zip(gas.yields, scales, strict=True)],
            **{name: [getattr(gas, name)] for name in ("fast_share", "slow_per_d", "acids_per_d")},
            load=[each * scale / self._usual for each, scale in zip(task.loads, scales, strict=True)],
            centre=[task.centre],
            demand=[sum(map(math.prod, zip(task.use, task.lengths_d, strict=True))) / sum(task.lengths_d)],
        )
        self._put(
            x0=[*logs, *gas.pools, task.held, *self._scaled([[mean] for mean in task.means])],
            capacity=[task.capacity],
            overshoot=[OVERSHOOT * task.capacity],
            low=low,
            high=high,
            bearable=self._scaled([[flow] for flow in task.bearable]),
            h=task.lengths_d,
            use=task.use,
            held_low=task.held_low,
            held_high=task.held_high,
            u_low=self._scaled(task.least),
            u_high=self._scaled(task.most),
            u=self._scaled(task.guess),
        )
        if status := self._solve():
            raise SolverFailed(FAILURES[status])
        u, count = self.fields["u"], layout.STAGES
        return [[scale * each for each in u[count * i : count * (i + 1)]] for i, scale in enumerate(scales)]

    def course(self, feeds: list[list[float]] | None = None) -> Course:
        """Of the last solution, or of other feeds in its place."""
        if feeds is not None:
            self._put(u=self._scaled(feeds))
            self._forecast()
        return Course(*(self.fields[name][:] for name in Course._fields))

    def _bounds(self, task: Task) -> list[tuple[float, float]]:
        ration, usual, streams = self._config.ration, self._usual, self._streams
        means = [
            (each.least_per_d / scale, (each.most_per_d + excused) / scale) if each.controlled else OPEN
            for each, scale, excused in zip(streams, self._scales, task.excused, strict=True)
        ]
        most = min(task.volume_per_d, 1 / (ration.retention_min_d or 1e-9))
        least = min(1 / (ration.retention_max_d or math.inf), most)
        solids = (
            (ration.loading_min_kg_m3_d or 0.0) / self._solids,
            (ration.loading_max_kg_m3_d or math.inf) / self._solids,
        )
        sums = (0.0, task.load_per_d / usual), (least / usual, most / usual), solids
        shares = [(low, high if high < 1 else 2.0) for low, high in (each.shares for each in streams)]
        return [(low or OPEN[0], min(high, OPEN[1])) for low, high in (*means, *sums, *shares)]

    def _scaled(self, feeds: list[list[float]]) -> list[float]:
        return [flow / scale for flows, scale in zip(feeds, self._scales, strict=True) for flow in flows]

    def _put(self, prefix: str = "", /, **arrays: Sequence[float]) -> None:
        for name, numbers in arrays.items():
            field = self.fields[prefix + name]
            struct.pack_into(f"{len(field)}d", field, 0, *numbers)  # several times faster than a slice
