"""What the configuration says of each feed stream."""

from typing import NamedTuple

from edge import signals
from edge.config import Config
from edge.signals import DAY_S

MAIN = "feed"
LONGEST_CYCLE_S = 1.25 * DAY_S  # daily feeding, with some slack
IDLE = 0.02  # a flow under this share of the usual one is a pump at rest


class Stream(NamedTuple):
    """Flows are dilution rates: m³ a day for each m³ of digester."""

    name: str
    flow: str  # the signals that measure it
    counter: str
    usual_per_d: float
    most_per_d: float
    volume_m3: float  # of the digester
    rollover_m3: float | None = None
    part: bool = False  # of the whole feed; it may rest for weeks
    ration_per_d: float | None = None  # its usual amount, on a plant with controlled streams


def streams(config: Config) -> tuple[Stream, ...]:
    """The configured parts, and last the whole feed."""
    sizes = config.control.usual_dilution_per_d, config.limits.dilution_max_per_d, config.unit.volume_m3
    rollovers = config.rollovers()

    def stream(name: str, suffix: str) -> Stream:
        counter = signals.FEED_TOTAL + suffix
        return Stream(name, signals.FEED + suffix, counter, *sizes, rollovers.get(counter), bool(suffix))

    def part(name: str) -> Stream:
        usual_m3_d = config.feeds[name].in_m3("usual_{}_d", config.unit.feed_density_t_m3) or 0.0
        ration_per_d = usual_m3_d / config.unit.volume_m3 if config.controlled else None
        return stream(f"{MAIN}.{name}", f".{name}")._replace(ration_per_d=ration_per_d)

    return (*map(part, config.feeds), stream(MAIN, ""))
