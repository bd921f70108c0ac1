"""The structs that the solver's C, its generated model and its caller share."""

from edge.codegen.structs import Struct
from edge.models.am2_names import PARAMETERS

# The thesis's design knows neither alkalinity nor solids.
STATES = {"thesis": ("X1", "X2", "S1", "S2", "feed"), "guarded": ("X1", "X2", "S1", "S2", "Z", "H", "feed")}
CONDITIONS = ("strength", "activity", "alkalinity", "bypass", "offset", "warmth_c", "CO2", "S3", "to_nm3_d")
PLANT = Struct("Plant", {"numbers": (len(PARAMETERS),), **dict.fromkeys(CONDITIONS, ())})
# acados takes this as the parameter vector of one stage.
STAGE = Struct(
    "Stage", {"plant": (PLANT,), **dict.fromkeys(("h", "target", "error_weight", "move_weight"), ())}
)


def problem(stages: int, design: str) -> Struct:
    """Node k + 1 ends stage k.

    All up to `feed` goes in: that is a guess going in, and the solution coming out.
    """
    numbers = (
        *("lowest", "highest", "terminal_highest", "rate", "log_vfa_limit", "swing", "swing_memory"),
        *("move_scale", "error_scale", "vfa_linear", "vfa_quadratic", "tolerance", "max_iterations"),
        "least_gain",
    )
    paths = dict.fromkeys(("h", "target", "feed", "methane", "vfa"), (stages,))
    return Struct(
        "Problem",
        {
            "plant": (PLANT,),
            "x0": (len(STATES[design]),),
            **dict.fromkeys(numbers, ()),
            **paths,
            "iterations": (),
        },
    )
