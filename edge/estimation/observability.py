"""What the configured sensors can reveal of AM2 (Azúa Poblete 2025, section 4.2.1).

This imports CasADi, so it is for `digesterd check` and not for the service.
"""

from collections.abc import Collection, Iterator

import casadi as ca
import numpy as np

from edge import signals
from edge.codegen.compiled import Array
from edge.config import Config
from edge.config.model import Parameters
from edge.estimation.companions.asymptotic import measured_by
from edge.models import am2
from edge.models.am2_names import STATES
from edge.models.balance import Expr
from edge.models.catalogue import without_solids

METHANE = "methane"  # as an output: the flow of methane itself
NAMES = {
    "X1": "the acidogens",
    "X2": "the methanogens",
    "S1": "the organic substrate",
    "S2": "the VFA",
    "Z": "the alkalinity",
    "C": "the inorganic carbon",
}
# Days at shares of the usual feed. At one steady feed, a mixed tank's modes can coincide and hide each other.
_EXCITATION = ((2, 0.5), (5, 1.0), (5, 0.3), (10, 0.8))
_STEP_D = 0.1


def _outputs(names: Collection[str], x: Expr, p: am2.Parameters) -> Expr:
    qM, qC = am2.methane(x, p), am2.carbon_dioxide(x, p)
    logs = {
        METHANE: ca.log(qM),
        signals.GAS: ca.log(qM + qC),
        signals.SHARE: ca.log(qM / (qM + qC)),
        signals.PH: am2.ph(x, p),
        signals.VFA: ca.log(x[3]),
        signals.COD: ca.log(am2.soluble_cod(x, p)),
        signals.FEED_COD: ca.log(am2.feed_cod(p)),
    }
    return ca.vertcat(ca.SX(1, 1), *(value for name, value in logs.items() if name in names))


def _hidden(seen: Array, wanted: Array) -> list[bool]:
    """For each row of `wanted`: can it change along a direction that changes no row of `seen`?"""
    _, sizes, directions = np.linalg.svd(seen, full_matrices=len(seen) < seen.shape[1])
    blind = directions[np.sum(sizes > 1e-10 * sizes.max(initial=0)) :]
    return list(np.linalg.norm(wanted @ blind.T, axis=1) > 1e-4 * np.linalg.norm(wanted, axis=1))


def unseen_states(outputs: Collection[str], parameters: Parameters, dilution_per_d: float) -> list[str]:
    """The rank condition, along a run with a changing feed, if the feed and the kinetics are known."""
    p, logs, D = am2.parameters(parameters.vector()), ca.SX.sym("x", len(STATES)), ca.SX.sym("D")
    after = ca.log(am2.step(ca.exp(logs), D, p, _STEP_D))
    slopes = [ca.jacobian(each, logs) for each in (after, _outputs(outputs, ca.exp(logs), p))]
    step = ca.Function("step", [logs, D], [after, *slopes])
    state, sensitivity, rows = ca.log(am2.steady_state(dilution_per_d, p)), np.eye(len(STATES)), []
    for days, share in _EXCITATION:
        for _ in range(round(days / _STEP_D)):
            state, A, C = step(state, share * dilution_per_d)
            rows.append(C.full() @ sensitivity)
            sensitivity = A.full() @ sensitivity
    hidden = _hidden(np.vstack(rows), np.eye(len(STATES)))
    return [name for name, unseen in zip(STATES, hidden, strict=True) if unseen]


def upsets_hide_vfa(outputs: Collection[str], parameters: Parameters, dilution_per_d: float) -> bool:
    """At a steady feed, can strength, inhibition and alkalinity together move the VFA but no output?"""
    factors = ca.SX.sym("factors", 3)
    p = am2.disturbed(am2.parameters(parameters.vector()), *ca.vertsplit(factors))
    x = am2.steady_state(dilution_per_d, p)
    slopes = [ca.jacobian(each, factors) for each in (_outputs(outputs, x, p), x[3])]
    return _hidden(*(each.full() for each in ca.Function("steady", [factors], slopes)(1)))[0]


def warnings(config: Config) -> list[str]:
    sensors = config.flows()
    # The default map has a place for a VFA probe, which few plants fill. It counts once it is listed.
    if signals.VFA not in config.points:
        sensors.discard(signals.VFA)
    wired = config.wiring().keys()
    if config.holder and signals.HOLDER in wired and wired & {signals.POWER, signals.ENGINE_GAS}:
        sensors.add(signals.GAS)  # the holder's balance shows it
    assumed = config.sensors.assumed_methane_percent is not None
    has_methane = signals.GAS in sensors and (signals.SHARE in sensors or assumed)
    return [*_of_the_ekf(config, sensors, has_methane), *_of_companions(config, sensors, has_methane)]


def _of_the_ekf(config: Config, sensors: set[str], has_methane: bool) -> Iterator[str]:
    guarded = config.control.design == "guarded"
    outputs = sensors.copy() if guarded else set()
    if has_methane and signals.SHARE not in outputs:
        outputs = outputs - {signals.GAS} | {METHANE}
    # The test is on six states. The solids follow from the feed alone, so no sensor has to reveal them.
    usual = config.control.usual_dilution_per_d
    plant = Parameters(**without_solids(config.model.parameters.model_dump(), usual)), usual
    missing = [name for name in (signals.GAS, signals.SHARE, signals.PH) if name not in sensors]
    cure = f"Add the point(s) {', '.join(missing or [signals.VFA])}"
    if not guarded and has_methane:
        cure = 'The thesis design reads only methane: use control.design = "guarded"'
    try:
        unseen = [name for name in unseen_states(outputs, *plant) if guarded or name in STATES[:4]]
        ambiguous = upsets_hide_vfa(outputs, *plant)
    except (np.linalg.LinAlgError, ArithmeticError):
        yield "The model has no working state at control.usual_dilution_per_d. Check [model.parameters]."
        return
    if unseen:
        listed = ", ".join(f"{NAMES[name]} ({name})" for name in unseen)
        yield f"The sensors cannot reveal {listed}: the model alone gives these estimates. {cure}."
    if ambiguous and "S2" not in unseen:
        yield (
            "At a steady feed the sensors cannot tell inhibition from a change in the feed, so the VFA can "
            f"rise unseen. {cure}, or send lab results often."
        )


def _of_companions(config: Config, sensors: set[str], has_methane: bool) -> Iterator[str]:
    for name, settings in config.companions.items():
        if settings.observer == "particle":  # it reads what the EKF reads
            continue
        if name == config.estimator.driver:
            blind_to = "a change in the feed" if settings.observer == "kalman" else "inhibition"
            yield (
                f"estimator.driver = {name} has no state for {blind_to}, and then misjudges the VFA. "
                'On a real plant use "ekf", and let this one run beside it.'
            )
        needs = measured_by(settings) if settings.observer == "asymptotic" else (METHANE,)
        if METHANE in needs and not has_methane:
            yield (
                f"companions.{name} needs the methane flow. Add the point {signals.GAS}, and "
                f"{signals.SHARE} or sensors.assumed_methane_percent."
            )
        for need, point in (("vfa", signals.VFA), ("cod", signals.COD)):
            if need in needs and point not in sensors:
                yield (
                    f"companions.{name} needs {point}, which [points] does not list. Without that probe it "
                    "publishes only while lab results come."
                )
