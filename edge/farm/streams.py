"""What the configuration says of each stream of a ration, in the core's units."""

from typing import NamedTuple

from edge import week
from edge.config import Config
from edge.config.feeds import AMOUNTS, Feed
from edge.config.substrates import SUBSTRATES
from edge.signals import DAY_S

OWN_SOURCES = (0.05, 0.65)  # the methane from acids and from carbohydrate, where no substrate is named


class Stream(NamedTuple):
    """Flows are dilution rates. A dose is given as the flow that delivers it in one control step."""

    name: str
    controlled: bool
    strength: float
    usual_per_d: float
    least_per_d: float = 0.0
    most_per_d: float = 0.0
    smallest_per_d: float = 0.0
    largest_per_d: float = 0.0
    shares: tuple[float, float] = (0.0, 1.0)
    shifts: tuple[week.Shift, ...] = ()
    open_share: float = 1.0  # of the week
    cost_per_m3: float = 0.0
    solids_kg_m3: float = 0.0
    sources: tuple[float, ...] = OWN_SOURCES


def streams_of(config: Config) -> list[Stream]:
    """A plant that names no stream has one."""
    whole = Stream("feed", False, 1.0, config.control.usual_dilution_per_d)
    return [_stream(config, name, feed) for name, feed in config.feeds.items()] or [whole]


def _stream(config: Config, name: str, feed: Feed) -> Stream:
    density, volume_m3 = config.unit.feed_density_t_m3, config.unit.volume_m3
    usual, least, most, smallest, largest = (feed.in_m3(key, density) for key in AMOUNTS)
    if usual is None:
        usual = config.control.usual_dilution_per_d * volume_m3 / len(config.feeds)
    shifts, steps = week.shifts_of(feed.hours), DAY_S / config.step_s
    most, open_share = 2 * usual if most is None else most, week.mean(shifts, 1.0) or 1.0
    largest_m3_d = largest * steps if largest else 2 * max(most / open_share, (smallest or 0.0) * steps)
    return Stream(
        name,
        feed.controlled,
        feed.strength,
        usual_per_d=usual / volume_m3,
        least_per_d=(least or 0.0) / volume_m3,
        most_per_d=most / volume_m3,
        smallest_per_d=(smallest or 0.0) * steps / volume_m3,
        largest_per_d=largest_m3_d / volume_m3,
        shares=(feed.share_min_percent / 100, feed.share_max_percent / 100),
        shifts=shifts,
        open_share=open_share,
        cost_per_m3=feed.in_m3("cost_per_{}", density) or 0.0,
        solids_kg_m3=10 * density * (feed.solids_percent or 0.0),
        sources=SUBSTRATES[feed.substrate].sources()[:2] if feed.substrate else OWN_SOURCES,
    )
