"""Obey a command, or say which local limit forbids it."""

import math

from edge.config import Config
from edge.estimation.journal import WINDOW_S
from edge.signals import DAY_S, Command, LabResult, SetMode, SetSchedule, SetTarget
from edge.state import State

CLOCK_SLACK_S = 600.0
MAX_WAITING_LABS = 50
MAX_SCHEDULE = 10_000
LAB_MOST = {"vfa_mmol_l": 1000.0, "alkalinity_mmol_l": 2000.0, "cod_g_l": 500.0}


def obey(config: Config, state: State, time: float, command: Command) -> str | None:
    """None if it was accepted, else the reason why not."""
    match command:
        case SetTarget(methane):
            if refusal := _bad_target(config, methane):
                return refusal
            state.targets.set(time, methane)
        case SetSchedule(targets):
            if len(targets) > MAX_SCHEDULE or not all(math.isfinite(entry.at) for entry in targets):
                return f"a schedule has at most {MAX_SCHEDULE} entries, each with a time"
            for entry in targets:
                if refusal := _bad_target(config, entry.methane_nm3_d):
                    return refusal
            state.targets.replace(time, targets)
        case SetMode(mode, dilution):
            low, high = config.limits.dilution_min_per_d, config.limits.dilution_max_per_d
            if dilution is not None and mode != "manual":
                return "a dilution rate goes with manual mode only"
            if dilution is not None and not low <= dilution <= high:
                return f"the dilution rate must lie between {low:g} and {high:g} /d"
            state.memory.supervisor.requested, state.memory.supervisor.manual_per_d = mode, dilution
        case LabResult():
            return _take_lab(state, time, command)
    return None


def _bad_target(config: Config, methane_nm3_d: float | None) -> str | None:
    most = config.limits.target_max_nm3_d
    if methane_nm3_d is not None and not 0 <= methane_nm3_d < 1e9:
        return "a target must be zero or more, and under 1e9 Nm³/d"
    if most is not None and methane_nm3_d is not None and methane_nm3_d > most:
        return f"the target is over limits.target_max_nm3_d ({most:g} Nm³/d)"
    return None


def _take_lab(state: State, time: float, lab: LabResult) -> str | None:
    results = {name: value for name in LAB_MOST if (value := getattr(lab, name)) is not None}
    if not results:
        return "the lab result holds no value"
    for name, value in results.items():
        if not 0 <= value <= LAB_MOST[name]:
            return f"{name} must lie between 0 and {LAB_MOST[name]:g}; check its unit"
    age_s = time - lab.drawn_at
    if not age_s >= -CLOCK_SLACK_S:
        return "the sample's time is in the future; check the time zone and the box's clock"
    if age_s > WINDOW_S:
        return f"the sample is more than {WINDOW_S / DAY_S:g} days old"
    drawn_s = state.memory.clock_s - max(age_s, 0.0)
    if not state.estimators.journal.reaches(drawn_s):
        return "the sample was drawn before the estimator started"
    if len(state.memory.labs) >= MAX_WAITING_LABS:
        return "too many lab results are waiting; send it after the next control step"
    state.memory.labs.append((drawn_s, lab))
    return None
