"""All that the core carries from one poll to the next, and its stored form."""

import functools
import hashlib
import json
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pydantic import ConfigDict, TypeAdapter

from edge import migration, signals
from edge.alarms.rules import RULES, Alarms
from edge.config import Config
from edge.config.model import Parameters
from edge.control.planner import Planner
from edge.control.planning import Planning
from edge.control.supervisor import Supervisor, within_limits
from edge.control.targets import Targets
from edge.decision import Alarm
from edge.estimation.estimator import Estimator
from edge.guards import Guards
from edge.guards.methane_yield import MethaneYield
from edge.ledger import Ledger
from edge.models.am2_names import SOLIDS_PARAMETERS, SOLUBLE_PARAMETERS
from edge.sensing import Sensing
from edge.sensing.sampling import Window

if TYPE_CHECKING:
    from edge.farm.stage import Farm

VERSION = 2


class UnusableState(Exception):
    """The message says why."""


@dataclass(slots=True)
class Memory:
    """The stages whose state is plain data. None of it rests on the model."""

    __pydantic_config__ = ConfigDict(allow_inf_nan=False)

    supervisor: Supervisor
    sensing: Sensing = field(default_factory=Sensing)
    ledger: Ledger = field(default_factory=Ledger)
    guards: Guards = field(default_factory=Guards)
    planning: Planning = field(default_factory=Planning)
    alarms: Alarms = field(default_factory=Alarms)

    @property
    def started(self) -> bool:
        return self.sensing.started

    @property
    def clock_s(self) -> float:
        return self.sensing.clock_s

    @property
    def time(self) -> float:
        return self.sensing.time

    @property
    def setpoint_per_d(self) -> float | None:
        return self.supervisor.setpoint_per_d


@dataclass(slots=True)
class State:
    memory: Memory
    targets: Targets
    estimators: Estimator
    active_alarms: tuple[Alarm, ...] = ()
    resumed: bool = False  # the next poll is the first after a restart
    farm: "Farm | None" = None  # on a plant with a holder or with controlled streams


@functools.cache
def _adapters() -> tuple[TypeAdapter[Memory], TypeAdapter[Targets]]:
    return TypeAdapter(Memory), TypeAdapter(Targets)


def header(config: Config) -> str:
    """What the state was made under: a change of any of these in the configuration outranks the state."""

    def digest(*values: object) -> str:
        return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:16]

    control = config.control
    # A model without solids or temperature keeps the digest that format version 1 gave it.
    parameters, defaults = config.model.parameters, Parameters()
    plain = all(getattr(parameters, name) == getattr(defaults, name) for name in SOLIDS_PARAMETERS)
    vector = parameters.vector()[: len(SOLUBLE_PARAMETERS) if plain else None]
    model = digest(control.design, config.estimator.driver, config.unit.volume_m3, vector)
    mode = digest(control.mode, control.manual_dilution_per_d)
    targets = digest(control.methane_nm3_d, [entry.target() for entry in control.schedule])
    return json.dumps(
        {"v": VERSION, "model": model, "mode": mode, "targets": targets, "volume_m3": config.unit.volume_m3}
    )


def fresh(config: Config, planner: Planner, mode_known: bool = True) -> State:
    control = config.control
    targets = Targets(chosen=control.methane_nm3_d is not None)
    targets.held = None if control.methane_nm3_d == "max" else control.methane_nm3_d
    targets.schedule = sorted((entry.target() for entry in control.schedule), key=lambda entry: entry.at)
    supervisor = Supervisor(control.mode, control.manual_dilution_per_d) if mode_known else Supervisor(None)
    state = State(Memory(supervisor), targets, Estimator(config))
    if config.holder or config.controlled:
        from edge.farm.stage import Farm  # other plants are spared its memory

        state.farm = Farm(config, planner)
        _expect_sensors(config, state.memory)
    return state


def _expect_sensors(config: Config, memory: Memory) -> None:
    """A plant with a holder may have no gas meter, so that counts only once it is wired or has been read."""
    screen = memory.sensing.screen
    if config.holder and signals.HOLDER not in screen.fitted:
        metered = [signals.GAS] * (signals.GAS in config.flows() and signals.HOLDER in config.wiring())
        screen.fitted = [signals.HOLDER, *metered, *(name for name in screen.fitted if name != signals.GAS)]
    elif not config.holder and signals.HOLDER in screen.fitted:
        screen.fitted = [
            signals.GAS,
            *(name for name in screen.fitted if name not in (signals.GAS, *signals.GAS_SIDE)),
        ]


def dump(state: State, made_under: str) -> dict[str, str]:
    memory, targets = _adapters()
    return state.estimators.dump() | {
        "header": made_under,
        "memory": memory.dump_json(state.memory).decode(),
        "targets": targets.dump_json(state.targets).decode(),
        **({"farm": state.farm.dump()} if state.farm else {}),
    }


def restore(
    config: Config, planner: Planner, parts: dict[str, str], estimates: bool
) -> tuple[State, list[str]]:
    state, now, notes = fresh(config, planner), json.loads(header(config)), []
    try:
        then = json.loads(parts["header"])
        if then["v"] == 1:
            parts = migration.from_version_1(config, parts)
        elif then["v"] != VERSION:
            raise UnusableState(f"it has format version {then['v']}, and this release reads up to {VERSION}")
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
        same_volume = then.get("volume_m3", now["volume_m3"]) == now["volume_m3"]
        if state.farm and "farm" in parts:
            state.farm.load(parts["farm"], estimates, same_volume)
        mode_changed, targets_changed = then["mode"] != now["mode"], then["targets"] != now["targets"]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise UnusableState(f"it is damaged ({str(error).splitlines()[0]})") from None

    if mode_changed:
        notes.append(
            f"the configured mode or manual feed has been edited, so the mode is now {config.control.mode}"
        )
        memory.supervisor.choose(config.control.mode, config.control.manual_dilution_per_d)
        memory.guards.person_acted()
    if targets_changed:
        notes.append("the configured targets have been edited, and replace those that were stored")
    else:
        state.targets = targets
    if not estimates:
        memory.planning, memory.alarms = Planning(), Alarms()
        memory.sensing.started, memory.sensing.window = False, Window()
    if not same_volume:  # feeds are kept for each m³ of digester
        memory.ledger, memory.guards.methane = Ledger(), MethaneYield()
        memory.guards.sag.feed.normal *= then["volume_m3"] / now["volume_m3"]
    _fit_to(config, memory)
    state.memory, state.active_alarms, state.resumed = memory, memory.alarms.active(), True
    return state, notes


def _fit_to(config: Config, memory: Memory) -> None:
    """Limits and sizes may have been edited since the state was stored."""
    supervisor, planning = memory.supervisor, memory.planning
    for name in ("setpoint_per_d", "last_per_d", "manual_per_d"):
        if per_d := getattr(supervisor, name):
            setattr(supervisor, name, within_limits(config, per_d))
    if planning.guess is not None and len(planning.guess) != config.control.stages:
        planning.guess = None
    memory.guards.judge_labs(config)
    _expect_sensors(config, memory)
