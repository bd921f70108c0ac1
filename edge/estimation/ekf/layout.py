"""The order of the filter's vectors, shared by the generated code and its caller."""

from typing import NamedTuple

from edge.codegen.structs import Struct
from edge.models.am2_names import PARAMETERS

KEPT_BY_STATE = ("noise", "moved", "expected", "lesson", "lessons")


class Layout(NamedTuple):
    moving: tuple[str, ...]  # the model's own states: logarithms, but S3 is a share of the VFA limit
    disturbances: tuple[str, ...]  # logarithms, except offset, bypass, slow acids and the errors of pH
    jumps: tuple[str, ...]  # the states that may change in a step
    channels: tuple[str, ...]  # what can be measured; logarithms, except gas, methane, share and pH
    outputs: tuple[str, ...]  # what is published; logarithms, except those in SIGNED
    sums: tuple[str, ...] = ()  # of the errors in gas, share and pH, over a cycle of doses
    streams: int = 0

    @property
    def states(self) -> tuple[str, ...]:
        return (*self.moving, *self.disturbances, *(f"stream_{i}" for i in range(self.streams)), *self.sums)

    @property
    def conditions(self) -> tuple[str, ...]:
        """The numbers that follow the model's parameters. From `warmth_c` on, each step sets them."""
        return (
            "to_nm3_d",
            "vfa_limit",
            "S3in",
            "ks",
            "day_cos",
            "day_sin",
            "warmth_c",
            *(f"part_{i}" for i in range(self.streams)),
        )

    def structs(self) -> tuple[Struct, Struct, Struct]:
        """As kernel.c has them, with the whole filter last. Times are in days."""
        n, channels, outputs = (len(self.states),), (len(self.channels),), (len(self.outputs),)
        gaussian = Struct("Gaussian", {"weight": (), "z": n, "P": n + n, "anchor": n})
        # What is stored beside the Gaussians: what has been learned of the noise, and of the doses' ripple.
        kept = Struct(
            "Kept",
            {
                **dict.fromkeys(KEPT_BY_STATE, n),
                **dict.fromkeys(("white", "rejections", "lean", "ripple_variance", "summed"), channels),
                **dict.fromkeys(("anchor_feed", "alert", "peak_age"), ()),
                **dict.fromkeys(("peak", "peak_sd"), (2,)),
                "ripple": (len(self.moving),),
            },
        )
        fields: dict[str, tuple[int | Struct, ...]] = {
            "numbers": (len(PARAMETERS) + len(self.conditions),),
            **dict.fromkeys(
                ("start_variance", "memory", "of_a_meter", "heeds", "ceiling", "lowest", "highest"), n
            ),
            **dict.fromkeys(("usual_noise", "least_noise", "most_noise"), n),
            **dict.fromkeys(("jump_rate", "jump_variance", "jump_state", "slide"), n),
            **dict.fromkeys(("jump_memory", "substep", "anchor_memory", "feed_reach", "ripple_error"), ()),
            **dict.fromkeys(("feed", "feed_sd", "span", "age", "cycle", "closes", "mean_feed"), ()),
            # y is NaN where nothing was measured.
            **dict.fromkeys(
                ("outlier_log_density", "patience", "from_lab", "direct", "sum_state", "y", "r", "outcome"),
                channels,
            ),
            "least_white": channels,
            **dict.fromkeys(("value", "sd", "smooth_value"), outputs),
            "activity_sd": (),
            "kept": (kept,),
        }
        # The quiet filter is the first of the bank.
        return (
            gaussian,
            kept,
            Struct("Filter", {**fields, "bank": (gaussian, 1 + len(self.jumps)), "mixture": (gaussian,)}),
        )


SIGNED = ("feed_offset_per_d", "ph_bias")
_CORE = ("X1", "X2", "S1", "S2")
_PUBLISHED = ("methane_nm3_d", "vfa_mmol_l", "cod_g_l", "acidogens_g_l", "biomass_g_l")
_SLOW = ("strength", "activity", "alkalinity", "gas_gain", "share_bias", "ph_bias", "probe_gain", "bypass")
METER_ERRORS = ("gas_error", "share_error", "ph_error")
DAILY_ERRORS = ("gas_cos", "gas_sin", "ph_cos", "ph_sin")  # of what repeats from day to day
_FAST = ("strength_swing", "alkalinity_swing", "carbon_swing", *METER_ERRORS)

LAYOUTS = {
    "thesis": Layout(_CORE, ("offset",), (), ("methane", "vfa", "cod"), (*_PUBLISHED, "feed_offset_per_d")),
    # Bicarbonate and dissolved CO₂ stand for Z and C. The sensors see these two directly, whereas in Z and C
    # they are small differences of large numbers, which a linearised update gets wrong.
    "guarded": Layout(
        (*_CORE, "B", "CO2", "H", "S3"),
        (*_SLOW, *_FAST, "slow_acids", "vfa_error", "solids_gain", *DAILY_ERRORS),
        ("strength", "activity", "gas_gain", "share_bias", "ph_bias"),
        (
            *("gas", "methane", "share", "ph", "probe", "feed_cod", "online_cod", "vfa", "alkalinity", "cod"),
            *("fos_tac", "solids"),
        ),
        (
            *(
                *_PUBLISHED,
                "alkalinity_mmol_l",
                "fos_tac",
                "feed_strength",
                "activity",
                "ph_bias",
                "methane_gain",
            ),
            "slow_acids_mmol_l",
        ),
        ("gas_sum", "share_sum", "ph_sum"),
    ),
}
# The states that format version 1 stored, in its order, and how many Gaussians.
VERSION_1 = {"thesis": ((*_CORE, "offset"), 1), "guarded": ((*_CORE, "B", "CO2", *_SLOW), 7)}


def layout_of(design: str, streams: int = 0, version: int | None = None) -> Layout:
    """The present one, or that of format version 2."""
    layout = LAYOUTS[design]._replace(streams=streams * (design == "guarded"))
    lacking = DAILY_ERRORS if version == 2 else ()
    return layout._replace(disturbances=tuple(name for name in layout.disturbances if name not in lacking))
