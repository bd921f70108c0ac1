"""`digesterd check`: validate the configuration, and say what it implies. It contacts nothing."""

import argparse
from collections.abc import Iterator

from edge.config import Config, load_config
from edge.config.loading import find_config
from edge.core import Core
from edge.estimation import observability
from edge.estimation.ekf.filter import Ekf
from edge.fieldbus import checks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits 78 if the service would refuse to start. Warnings do not change the exit status."


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config, args.set)
    checks.require_usable(config)
    core = Core(config)
    core.start()
    vfa = Ekf(config).estimates()["vfa_mmol_l"].value
    print(f"{find_config(args.config)} is valid: unit {config.unit.id}, {config.control.mode} mode.")
    feed, planner = config.control.usual_dilution_per_d * config.unit.volume_m3, core.planner
    print(
        f"At the usual feed ({feed:.4g} m³/d) the model expects {planner.usual_gas_nm3_d:.4g} Nm³/d of gas, "
        f"{planner.usual_methane_nm3_d:.4g} of it methane, and {vfa:.3g} mmol/L of VFA."
    )
    for warning in (*_warnings(config, vfa), *checks.warnings(config), *observability.warnings(config)):
        print(f"warning: {warning}")
    return 0


def _warnings(config: Config, usual_vfa_mmol_l: float) -> Iterator[str]:
    if usual_vfa_mmol_l > config.limits.vfa_mmol_l:
        yield "the usual feed is over limits.vfa_mmol_l by the model: calibrate it, or lower the usual feed"
    if not config.model.parameters.model_fields_set:
        yield "model.parameters holds the thesis's values, not yours: run `digesterd init` or `calibrate`"
    if config.control.design == "thesis":
        yield 'control.design = "thesis" can sour a digester in an upset: use "guarded" on a real plant'
    if config.control.integrator == "euler":
        yield 'control.integrator = "euler" is unstable for stiff parameters: use "implicit" on a real plant'
    if not config.protect.enabled:
        yield "protect.enabled is false, so nothing cuts the feed when the model is wrong"
