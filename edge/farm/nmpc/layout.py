"""The structs that the solver's C, its generated model and its caller share.

A stream's flow is counted in its own `scale`, and gas in days of the plant's usual flow.
"""

from edge.codegen.structs import Struct
from edge.control.nmpc.layout import PLANT

STAGES = 32
# The logarithms of AM2's states, the gas model's pools, the gas in the holder, and then each stream's mean.
VFA, POOLS, HELD, MEANS = 3, 6, 9, 10
# What is bounded softly: the acids, the holder, each stream's mean, these sums of those, and each share.
SUMS = ("load", "volume", "solids")
WEIGHTS = ("smoothness", "thrift", "centring", "ending")


def sizes(streams: int) -> tuple[int, int]:
    """The number of states, and of rows that are bounded."""
    return MEANS + streams, 2 + len(SUMS) + 2 * streams


def structs(streams: int) -> tuple[Struct, Struct, Struct, Struct]:
    states, rows = sizes(streams)
    each = ("scale", "strengths", "gas", "acids", "carbohydrate", "price", "size", *SUMS)
    numbers = ("fast_share", "slow_per_d", "acids_per_d", "memory", "centre", "demand")
    farm = Struct(
        "Farm", {"plant": (PLANT,), **dict.fromkeys(each, (streams,)), **dict.fromkeys(numbers, ())}
    )
    # acados takes this as the parameter vector of one stage.
    stage = Struct("Stage", {"farm": (farm,), **dict.fromkeys(("h", "use", *WEIGHTS), ())})
    given: dict[str, tuple[int | Struct, ...]] = {
        "farm": (farm,),
        "x0": (states,),
        **dict.fromkeys((*WEIGHTS, "foresight", "capacity", "overshoot", "tolerance", "max_iterations"), ()),
        **dict.fromkeys(("low", "high", "linear", "quadratic"), (rows,)),
        "bearable": (streams,),  # the acids may be as high as this feed would leave them
        **dict.fromkeys(("h", "use", "held_low", "held_high"), (STAGES,)),
        # By stream and then by stage. `u` is a guess going in, and the solution coming out.
        **dict.fromkeys(("u_low", "u_high", "u"), (streams, STAGES)),
    }
    found: dict[str, tuple[int | Struct, ...]] = {
        **dict.fromkeys(("held", "spilt", "flow", "vfa"), (STAGES,)),  # at each stage's end
        "iterations": (),
        # The problem as acados gets it. Node k + 1 ends stage k.
        "stage": (stage, STAGES + 1),
        **dict.fromkeys(("node_low", "node_high"), (STAGES, rows)),
        "node_weight": (STAGES,),
    }
    return PLANT, farm, stage, Struct("Problem", given | found)
