"""What a scenario's PLC has beyond the default register map: counters, status bits and a farm's points."""

from typing import Any, NamedTuple, get_args

from edge.config.points import SETPOINT
from edge.signals import FEED, FEED_TOTAL, FLARE, GAS, GAS_TOTAL, HOLDER, POWER
from hil.scenario.events import Calibration, Sensor
from hil.scenario.farm import Farm
from hil.scenario.schema import Scenario

SENSORS: tuple[str, ...] = get_args(Sensor)  # each has the status bit of its place here
NOT_AVAILABLE = 2**32 - 1
FEED_ADDRESS, GAS_ADDRESS, STATUS_ADDRESS = 14, 16, 18

# A farm's, with one more counter or setpoint for each further stream.
HOLDER_ADDRESS, POWER_ADDRESS, FLARE_ADDRESS, STREAMS_ADDRESS, SETPOINTS_ADDRESS = 19, 21, 23, 24, 6
LITRES_ROLL_OVER = 10**9


class Counter(NamedTuple):
    flow: str
    address: int
    step: float  # of one count, in m³ or Nm³
    rollover: int  # the count at which it starts again


def counters_of(scenario: Scenario) -> dict[str, Counter]:
    sensors, counters = scenario.sensors, {}
    if sensors.feed_meter == "counter" and FEED in sensors.fitted:
        counters[FEED_TOTAL] = Counter(FEED, FEED_ADDRESS, 0.001, LITRES_ROLL_OVER)
    if sensors.gas_meter == "counter" and GAS in sensors.fitted:
        counters[GAS_TOTAL] = Counter(GAS, GAS_ADDRESS, 0.01, round(100 * sensors.gas_rollover_nm3))
    return counters


def extra_points(scenario: Scenario) -> dict[str, Any]:
    """digesterd's [points] for them. Empty if the default map has all."""
    points: dict[str, Any] = {}

    def point(address: int, kind: str, sensor: str) -> dict[str, Any]:
        flag = {"table": "input", "address": STATUS_ADDRESS, "bit": SENSORS.index(sensor)}
        return {"table": "input", "address": address, "type": kind} | (
            {"service": flag} if sensor in flagged else {}
        )

    flagged = {event.sensor for event in scenario.events if isinstance(event, Calibration) and event.flagged}
    for index, name in enumerate(SENSORS):
        if name in flagged:
            points[name] = point(2 + 2 * index, "float32", name)
    for name, counter in counters_of(scenario).items():
        counting = {"scale": counter.step, "rollover": counter.rollover, "missing": [NOT_AVAILABLE]}
        points |= {name: point(counter.address, "uint32", counter.flow) | counting, counter.flow: False}
    return points | (_of_a_farm(scenario.farm, scenario.sensors.fitted) if scenario.farm else {})


def _of_a_farm(farm: Farm, fitted: tuple[str, ...]) -> dict[str, Any]:
    def point(address: int, kind: str, table: str = "input") -> dict[str, Any]:
        return {"table": table, "address": address, "type": kind}

    points: dict[str, Any] = dict.fromkeys(
        (SETPOINT, *(name for name in (FEED, GAS) if name not in fitted)), False
    )
    points |= {HOLDER: point(HOLDER_ADDRESS, "float32"), POWER: point(POWER_ADDRESS, "float32")}
    points[FLARE] = point(FLARE_ADDRESS, "uint16")
    for index, (name, feed) in enumerate(farm.feeds.items()):
        counting = {"scale": 0.001, "rollover": LITRES_ROLL_OVER}
        points[f"{FEED_TOTAL}.{name}"] = point(STREAMS_ADDRESS + 2 * index, "uint32") | counting
        if feed.controlled:
            points[f"{SETPOINT}.{name}"] = point(SETPOINTS_ADDRESS + 2 * index, "float32", "holding")
    return points
