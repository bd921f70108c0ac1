"""All that the core carries from one poll to the next, and its stored form."""

import functools
import hashlib
import json
from dataclasses import dataclass, field

from pydantic import ConfigDict, TypeAdapter

from edge.config import Config
from edge.control.alarms import RULES, Alarms
from edge.control.buffer import BufferWatch
from edge.control.feed_test import FeedTest
from edge.control.protection import Protection
from edge.control.pump import PumpWatch
from edge.control.supervisor import Supervisor, within_limits
from edge.control.targets import Targets
from edge.decision import Alarm
from edge.estimation.ensemble import Ensemble
from edge.estimation.ripple import Smoother
from edge.estimation.sampling import Window
from edge.estimation.screening import Screen
from edge.signals import LabResult

VERSION = 1


class UnusableState(Exception):
    """The message says why."""


@dataclass(slots=True)
class Memory:
    __pydantic_config__ = ConfigDict(allow_inf_nan=False)

    supervisor: Supervisor
    started: bool = False  # a control step has run
    clock_s: float = 0.0  # steady time
    time: float = 0.0  # Unix time of the last control step
    setpoint_per_d: float | None = None  # None while the PLC feeds on its own
    measured_per_d: float | None = None
    unreachable_s: float = 0.0  # for how long the feed's device has not answered
    guess: list[float] | None = None
    labs: list[tuple[float, LabResult]] = field(default_factory=list)  # waiting, by steady time of the draw
    window: Window = field(default_factory=Window)
    screen: Screen = field(default_factory=Screen)
    smoother: Smoother = field(default_factory=Smoother)
    protection: Protection = field(default_factory=Protection)
    feed_test: FeedTest = field(default_factory=FeedTest)
    pump: PumpWatch = field(default_factory=PumpWatch)
    buffer: BufferWatch = field(default_factory=BufferWatch)
    alarms: Alarms = field(default_factory=Alarms)


@dataclass(slots=True)
class State:
    memory: Memory
    targets: Targets
    estimators: Ensemble
    active_alarms: tuple[Alarm, ...] = ()
    resumed: bool = False  # the next poll is the first after a restart


@functools.cache
def _adapters() -> tuple[TypeAdapter[Memory], TypeAdapter[Targets]]:
    return TypeAdapter(Memory), TypeAdapter(Targets)


def header(config: Config) -> str:
    """What the state was made under: a change of any of these in the configuration outranks the state."""

    def digest(*values: object) -> str:
        return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:16]

    control = config.control
    model = digest(
        control.design, config.estimator.driver, config.unit.volume_m3, config.model.parameters.vector()
    )
    mode = digest(control.mode, control.manual_dilution_per_d)
    targets = digest(control.methane_nm3_d, [entry.target() for entry in control.schedule])
    return json.dumps({"v": VERSION, "model": model, "mode": mode, "targets": targets})


def fresh(config: Config) -> State:
    control = config.control
    targets = Targets(chosen=control.methane_nm3_d is not None)
    targets.held = None if control.methane_nm3_d == "max" else control.methane_nm3_d
    targets.schedule = sorted((entry.target() for entry in control.schedule), key=lambda entry: entry.at)
    return State(Memory(Supervisor(control.mode, control.manual_dilution_per_d)), targets, Ensemble(config))


def dump(state: State, made_under: str) -> dict[str, str]:
    memory, targets = _adapters()
    return state.estimators.dump() | {
        "header": made_under,
        "memory": memory.dump_json(state.memory).decode(),
        "targets": targets.dump_json(state.targets).decode(),
    }


def restore(config: Config, parts: dict[str, str], estimates: bool) -> tuple[State, list[str]]:
    state, now, notes = fresh(config), json.loads(header(config)), []
    try:
        then = json.loads(parts["header"])
        if then["v"] != VERSION:
            raise UnusableState(f"it has format version {then['v']}, and this release reads {VERSION}")
        if estimates and then["model"] != now["model"]:
            raise UnusableState("it is from another model, design, estimator or volume")
        memory, targets = (
            _adapters()[0].validate_json(parts["memory"]),
            _adapters()[1].validate_json(parts["targets"]),
        )
        if not memory.alarms.latches.keys() | memory.alarms.since.keys() <= RULES.keys():
            raise ValueError("it names an unknown alarm")
        if estimates:
            notes += state.estimators.load(parts)
        mode_changed, targets_changed = then["mode"] != now["mode"], then["targets"] != now["targets"]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise UnusableState(f"it is damaged ({str(error).splitlines()[0]})") from None

    if mode_changed:
        notes.append(
            f"the configured mode or manual feed has been edited, so the mode is now {config.control.mode}"
        )
        memory.supervisor.requested = config.control.mode
        memory.supervisor.manual_per_d = config.control.manual_dilution_per_d
    if targets_changed:
        notes.append("the configured targets have been edited, and replace those that were stored")
    else:
        state.targets = targets
    if not estimates:
        # A protective cut rests on raw measurements, so it outlives the model.
        kept = Protection(memory.protection.causes)
        memory = Memory(
            memory.supervisor,
            setpoint_per_d=memory.setpoint_per_d,
            measured_per_d=memory.measured_per_d,
            protection=kept,
            smoother=memory.smoother,
            pump=memory.pump,
        )
    if memory.setpoint_per_d is not None:
        memory.setpoint_per_d = within_limits(config, memory.setpoint_per_d)
    if memory.guess is not None and len(memory.guess) != config.control.stages:
        memory.guess = None
    state.memory, state.active_alarms, state.resumed = memory, memory.alarms.active(), True
    return state, notes
