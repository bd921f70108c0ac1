"""What a farm's configuration implies: its ration's load, and what its timetable asks of gas and holder.

The service uses these at its start, so nothing here may load numpy or CasADi.
"""

from edge import week
from edge.config import Config
from edge.config.feeds import Feed
from edge.config.quantities import figure
from edge.signals import DAY_S

Ration = dict[str, float]  # m³/d, by stream


def usual_ration(config: Config) -> Ration:
    density = config.unit.feed_density_t_m3
    return {name: feed.in_m3("usual_{}_d", density) or 0.0 for name, feed in config.feeds.items()}


def most_ration(config: Config) -> Ration:
    """Each controlled stream at its own bound, whatever the other limits and the acids allow."""
    found = usual_ration(config)
    for name in config.controlled:
        most = config.feeds[name].in_m3("max_{}_d", config.unit.feed_density_t_m3)
        found[name] = 2 * found[name] if most is None else most
    return found


def loading_kg_m3_d(config: Config, ration: Ration) -> float | None:
    """Of volatile solids. None unless those of every stream in it are known."""
    ration = {name: each for name, each in ration.items() if each}
    solids = [config.feeds[name].solids_percent for name in ration]
    if None in solids:
        return None
    tonnes = sum(each * (percent or 0.0) / 100 for each, percent in zip(ration.values(), solids, strict=True))
    return 1000 * tonnes * config.unit.feed_density_t_m3 / config.unit.volume_m3


def as_usual_feed(config: Config, ration: Ration) -> float:
    """Its organics, over those of the model's feed at control.usual_dilution_per_d."""
    organics = sum(config.feeds[name].strength * each for name, each in ration.items())
    return organics / config.unit.volume_m3 / config.control.usual_dilution_per_d


def timetable_methane_nm3_d(config: Config) -> float:
    """The mean of a week; 0 without a timetable."""
    engine = config.engine
    if engine is None:
        return 0.0
    return week.mean(week.shifts_of(engine.timetable), engine.power_kw) * engine.methane_nm3_d_per_kw


def swing_d(config: Config) -> float:
    """The days of an even production that the holder must take in and give back, in the timetable's week."""
    engine = config.engine
    shifts = week.shifts_of(engine.timetable) if engine else ()
    if not (engine and (mean_kw := week.mean(shifts, engine.power_kw))):
        return 0.0
    ahead_s, burned_s = list[float](), 0.0
    for weekday, from_s, until_s, kw in shifts:
        before_s = burned_s
        burned_s += (until_s - from_s) * (engine.power_kw if kw is None else kw) / mean_kw
        ahead_s += [weekday * DAY_S + from_s - before_s, weekday * DAY_S + until_s - burned_s]
    return (max(ahead_s) - min(ahead_s)) / DAY_S


def in_own_unit(config: Config, feed: Feed, m3: float) -> tuple[float, str]:
    """An amount as that stream's operator thinks of it, with "t" or "m³"."""
    return (m3 * config.unit.feed_density_t_m3, "t") if feed.weighed else (m3, "m³")


def say_daily(config: Config, name: str, m3_d: float) -> str:
    amount, unit = in_own_unit(config, config.feeds[name], m3_d)
    return f"{figure(amount)} {unit}/d"
