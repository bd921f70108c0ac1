"""`digesterd check`: validate the configuration, and say what it implies. It contacts nothing."""

import argparse
import sys
from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca

from edge.config import Config, load_config, plausibility
from edge.config.loading import find_config
from edge.config.quantities import figure, vfa_at_fos_tac
from edge.core import Core
from edge.errors import ConfigError
from edge.estimation import observability
from edge.fieldbus import checks
from edge.history import farm_account
from edge.models import am2
from edge.signals import ACID_MG_PER_MMOL, BUFFER_MG_PER_MMOL

# A cut needs this much room under the usual value, or noise trips it and it never clears.
PH_ROOM, SHARE_ROOM_PERCENT = 0.1, 4.0


class Usual(NamedTuple):
    """The model's steady state at the usual feed."""

    gas_nm3_d: float
    methane_nm3_d: float
    ph: float
    vfa_mmol_l: float
    fos_tac: float

    @classmethod
    def of(cls, config: Config) -> "Usual":
        # As CasADi's numbers, which overflow to infinity where Python's raise.
        p = am2.parameters(ca.DM(config.model.parameters.vector()))
        x = am2.steady_state(config.control.usual_dilution_per_d, p)
        gas, methane = (float(flow(x, p)) * config.unit.to_nm3_d for flow in (am2.biogas, am2.methane))
        ratio = float(x[3] / am2.bicarbonate(x[3], x[4], p)) * ACID_MG_PER_MMOL / BUFFER_MG_PER_MMOL
        return cls(gas, methane, float(am2.ph(x, p)), float(x[3]), ratio)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits 78 if the service would refuse to start. Warnings do not change the exit status."


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config, args.set)
    try:
        checks.require_usable(config)
    except ConfigError:
        if config.holder or config.controlled:  # a farm is of use before it is wired: for `replay`'s plan
            print(f"{find_config(args.config)} will do for `replay`, but not yet for the service.")
            _describe(config, wired=False)
            sys.stdout.flush()
        raise
    Core(config).start()
    print(f"{find_config(args.config)} is valid: unit {config.unit.id}, {config.control.mode} mode.")
    _describe(config, wired=True)
    return 0


def _describe(config: Config, wired: bool) -> None:
    usual, limits = Usual.of(config), config.limits
    feed = config.say_feed(
        config.control.usual_dilution_per_d, "t_d" if config.feed_unit == "t_d" else "m3_d"
    )
    print(
        f"At the usual feed ({feed}) the model expects {usual.gas_nm3_d:.4g} Nm³/d of gas, "
        f"{usual.methane_nm3_d:.4g} of it methane, and {config.say_vfa(usual.vfa_mmol_l)} of VFA."
    )
    if limits.by_fos_tac:
        print(
            f"At the model's alkalinity, {config.say_setting('vfa_mmol_l')} is a VFA limit of "
            f"{config.say_vfa(limits.vfa_mmol_l)}."
        )
    for line in farm_account.describe(config, usual.gas_nm3_d, usual.methane_nm3_d):
        print(line)
    wiring = [*checks.warnings(config), *observability.warnings(config)] if wired else []
    for warning in (*plausibility.warnings(config), *_against_the_model(config, usual), *wiring):
        print(f"warning: {warning}")


def _against_the_model(config: Config, usual: Usual) -> Iterator[str]:
    """Limits and cuts that the configuration's own model passes at the usual feed, or can never reach."""
    limits, protect, vfa_limit = config.limits, config.protect, config.say_setting("vfa_mmol_l")
    alkalinity = config.usual_alkalinity_mmol_l
    if usual.vfa_mmol_l > limits.vfa_mmol_l:
        yield f"the usual feed is over {vfa_limit} by the model: calibrate it, or lower the usual feed"
    elif limits.vfa_mmol_l > alkalinity:
        yield (
            f"{vfa_limit} is more than the model's whole buffer, which {config.say_vfa(alkalinity)} of acid "
            "would use up, so the plant would sour first: lower the limit, or calibrate"
        )
    if limits.fos_tac and not limits.by_fos_tac:
        reached = vfa_at_fos_tac(limits.fos_tac, alkalinity)
        if usual.fos_tac > limits.fos_tac:
            yield (
                f"the usual feed is over limits.fos_tac ({limits.fos_tac:g}) by the model, which gives "
                f"{usual.fos_tac:.2g}: calibrate it, or lower the usual feed"
            )
        elif reached < limits.vfa_mmol_l:
            yield (
                f"the model reaches limits.fos_tac ({limits.fos_tac:g}) at {config.say_vfa(reached)} of "
                f"VFA, under {vfa_limit}, so the controller may steer into a lab alarm: lower the VFA limit, "
                "or remove it"
            )
    share = 100 * usual.methane_nm3_d / usual.gas_nm3_d if usual.gas_nm3_d else 0.0
    for key, what, value, room in (
        ("ph_min", "pH", usual.ph, PH_ROOM),
        ("methane_percent_min", "methane share", share, SHARE_ROOM_PERCENT),
    ):
        if protect.enabled and (cut := getattr(protect, key)) > value - room:
            yield (
                f"protect.{key} ({cut:g}) is {'over' if cut > value else 'only just under'} the model's "
                f"usual {what} of {figure(value)}, so a healthy plant would have its feed cut: lower it, or "
                "calibrate"
            )
