"""What takes a setpoint: the pump of the whole feed, or else the feeder of each controlled stream."""

from typing import NamedTuple

from edge.config import Config
from edge.config.points import READBACK, SETPOINT
from edge.config.quantities import FeedUnit


class Pump(NamedTuple):
    stream: str | None  # None for the whole feed
    setpoint: str  # the names of its points, whether they are wired or not
    readback: str
    readable: bool  # False if the configuration says that nothing can be read back
    least_per_d: float
    most_per_d: float
    unit: FeedUnit  # in which its operator thinks


def pumps_of(config: Config) -> list[Pump]:
    wiring, limits = config.wiring(), config.limits

    def pump(stream: str | None, least_per_d: float, most_per_d: float, unit: FeedUnit) -> Pump:
        setpoint, readback = (f"{role}.{stream}" if stream else role for role in (SETPOINT, READBACK))
        readable = readback in wiring or not {readback, READBACK} & config.points.keys()
        return Pump(stream, setpoint, readback, readable, least_per_d, most_per_d, unit)

    if not config.controlled:
        return [pump(None, limits.dilution_min_per_d, limits.dilution_max_per_d, config.feed_unit)]
    from edge.farm.streams import streams_of  # other plants are spared its memory

    return [
        pump(each.name, 0.0, each.largest_per_d, "t_d" if config.feeds[each.name].weighed else "m3_d")
        for each in streams_of(config)
        if each.controlled
    ]


def pump_of(config: Config, point: str) -> Pump:
    """The one whose setpoint or read-back this is."""
    return next(each for each in pumps_of(config) if point in (each.setpoint, each.readback))
