"""Hand each command to the stage that it concerns, or say which local limit forbids it."""

import math
from typing import TYPE_CHECKING, NamedTuple

from edge import signals
from edge.config import Config
from edge.config.quantities import FeedUnit
from edge.control.supervisor import Supervisor
from edge.control.targets import Targets
from edge.estimation.estimator import Estimator
from edge.estimation.lab_journal import WINDOW_S
from edge.guards import Guards
from edge.guards.acids import load
from edge.sensing import Sensing
from edge.signals import (
    DAY_S,
    AnnounceDelivery,
    Command,
    InService,
    LabResult,
    SetMode,
    SetSchedule,
    SetTarget,
    SetTimetable,
    WithdrawLab,
)

if TYPE_CHECKING:
    from edge.farm.bookings import Bookings

CLOCK_SLACK_S = 600.0
MAX_SCHEDULE = 10_000
MAX_SERVICE_S = DAY_S
LAB_MOST = {"vfa_mmol_l": 1000.0, "alkalinity_mmol_l": 2000.0, "cod_g_l": 500.0}
LAB_MOST |= {"fos_tac": 20.0, "volatile_solids_percent": 100.0}
# A value this many times what the plant can have is more likely a slip of the unit.
UNLIKELY_TARGET, UNLIKELY_VFA = 2.0, 4.0
PER_NM3_D = {"kWh/d": 9.97, "a month": 30.4, "ft³/d": 37.3, "a year": 365.0, "L/d": 1000.0}


class Answer(NamedTuple):
    refusal: str | None = None
    warning: str | None = None


class Addressees(NamedTuple):
    sensing: Sensing
    estimator: Estimator
    guards: Guards
    targets: Targets
    supervisor: Supervisor
    feed_per_d: float  # the present one
    most_methane_nm3_d: float  # what the most feed would give at the usual yield
    bookings: "Bookings | None"  # of a plant with controlled streams


def obey(config: Config, to: Addressees, command: Command) -> Answer:
    time = to.sensing.time
    match command:
        case SetTarget(methane):
            if not (answer := _judge_targets(config, to, [methane])).refusal:
                to.targets.set(time, methane)
            return answer
        case SetSchedule(entries):
            if len(entries) > MAX_SCHEDULE or not all(math.isfinite(entry.at) for entry in entries):
                return Answer(f"a schedule has at most {MAX_SCHEDULE} entries, each with a time")
            if not (answer := _judge_targets(config, to, [entry.methane_nm3_d for entry in entries])).refusal:
                to.targets.replace(time, entries)
            return answer
        case SetTimetable() | AnnounceDelivery() if to.bookings is None:
            return Answer("only a plant with controlled streams plans for timetables and deliveries")
        case SetTimetable() if to.bookings:
            return Answer(to.bookings.set_timetable(config, time, command))
        case AnnounceDelivery() if to.bookings:
            return Answer(to.bookings.announce(config, time, command))
        case SetMode():
            return _set_mode(config, to, command)
        case LabResult():
            return _take_lab(config, to, command)
        case WithdrawLab(drawn_at):
            known = to.guards.acids.find(drawn_at)
            if not (to.estimator.withdraw_lab(drawn_at, known.lab if known else None) or known):
                return Answer(
                    "no recent result was drawn at that time; give the same drawn_at as the result had"
                )
            to.guards.withdraw_lab(config, drawn_at)
        case InService(sensor, for_s):
            known_sensors = signals.SENSORS + signals.GAS_SIDE * bool(config.holder)
            if (sensor := signals.COUNTERS.get(sensor, sensor)) not in known_sensors:
                return Answer(f"there is no such sensor; use {', '.join(known_sensors)}")
            if not 0 <= for_s <= MAX_SERVICE_S:
                return Answer(
                    "a sensor can be in service for a day at most; send the command again to extend it"
                )
            to.sensing.put_in_service(sensor, for_s)
    return Answer()


def _judge_targets(config: Config, to: Addressees, asked: list[float | None]) -> Answer:
    if config.engine and config.engine.timetable:
        return Answer("the engine follows its timetable, so a target has no effect; send a timetable instead")
    figures, cap = [each for each in asked if each is not None], config.limits.target_max_nm3_d
    if not all(0 <= each < 1e9 for each in figures):
        return Answer("a target must be zero or more, and under 1e9 Nm³/d")
    highest, reach = max(figures, default=0.0), to.most_methane_nm3_d
    if cap is not None and highest > cap:
        return Answer(f"the target is over limits.target_max_nm3_d ({cap:g} Nm³/d)")
    if highest <= UNLIKELY_TARGET * reach:
        return Answer()
    unit = min(PER_NM3_D, key=lambda name: abs(math.log(highest / PER_NM3_D[name] / (reach / 2))))
    return Answer(
        warning=f"{highest:.6g} Nm³/d is {highest / reach:.0f} times what the most feed could give, so it "
        "acts as "
        f'"max". If it was meant as {unit}, send {highest / PER_NM3_D[unit]:.3g}'
    )


def _set_mode(config: Config, to: Addressees, command: SetMode) -> Answer:
    feeds: dict[FeedUnit, float | None] = {
        "per_d": command.dilution_per_d,
        "m3_d": command.feed_m3_d,
        "t_d": command.feed_t_d,
    }
    given = [(unit, value) for unit, value in feeds.items() if value is not None]
    per_d, warning = None, None
    if given:
        if command.mode != "manual":
            return Answer("a feed goes with manual mode only")
        if len(given) > 1:
            return Answer("give the feed in one unit only")
        [(unit, value)] = given
        low, high = config.limits.dilution_min_per_d, config.limits.dilution_max_per_d
        per_d = value / config.per_core_unit(unit)
        if per_d != 0:
            if not low * (1 - 1e-9) <= per_d <= high * (1 + 1e-9):
                bounds = f"{config.say_feed(low, unit).split()[0]} and {config.say_feed(high, unit)}"
                return Answer(f"the feed must be 0, or lie between {bounds}")
            per_d = min(max(per_d, low), high)
        if (ceiling := to.guards.ceiling(config)) and per_d > ceiling.dilution_per_d:
            most = config.say_feed(ceiling.dilution_per_d, unit)
            warning = f"a guard allows no more than {most} for now ({ceiling.cause})"
    to.supervisor.choose(command.mode, per_d)
    to.guards.person_acted()
    return Answer(warning=warning)


def _take_lab(config: Config, to: Addressees, lab: LabResult) -> Answer:
    results = {name: value for name in LAB_MOST if (value := getattr(lab, name)) is not None}
    if not results:
        return Answer("the lab result holds no value")
    for name, value in results.items():
        if not 0 <= value <= LAB_MOST[name]:
            return Answer(f"{name} must lie between 0 and {LAB_MOST[name]:g}; check its unit")
    age_s = to.sensing.time - lab.drawn_at
    if not age_s >= -CLOCK_SLACK_S:
        return Answer("the sample's time is in the future; check the time zone and the box's clock")
    drawn_s = to.sensing.clock_s - max(age_s, 0.0)
    share, corrects = load(config.limits, lab), to.guards.acids.find(lab.drawn_at) is not None
    if age_s > WINDOW_S and not corrects:
        return Answer(f"the sample is more than {WINDOW_S / DAY_S:g} days old")
    # The guards take what the filter has no use for.
    guarding = corrects or (share is not None and (share > 1 or to.guards.ceiling(config) is not None))
    if (refusal := to.estimator.refuses_lab(drawn_s)) and not guarding:
        return Answer(refusal)
    to.estimator.take_lab(drawn_s, lab)
    to.guards.take_lab(config, drawn_s, lab, to.feed_per_d)
    if (vfa := lab.vfa_mmol_l or 0.0) > UNLIKELY_VFA * config.limits.vfa_mmol_l:
        meant = vfa / signals.ACID_MG_PER_MMOL
        return Answer(
            warning=f"a VFA of {vfa:g} mmol/L is far over the limit, and cuts the feed. If it was {vfa:g} "
            f"mg/L, which is {meant:.3g} mmol/L, correct or withdraw it"
        )
    return Answer()
