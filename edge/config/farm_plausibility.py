"""A farm's settings that are valid but unlikely. As in edge.config.plausibility, nothing here loads numpy."""

from collections.abc import Iterator

from edge.config import Config, farm_figures
from edge.config.quantities import figure

SHORTEST_DOSING_STEP_S = 900.0
HOLDER_HOURS = (1.0, 120.0)  # of the usual gas; most hold 4 to 24
METHANE_SHARE = 0.55


def warnings(config: Config, methane_nm3_d: float) -> Iterator[str]:
    """`methane_nm3_d` is the most that the usual feed can give."""
    if config.controlled:
        yield from _ration(config)
        yield from _doses(config)
    if config.holder and methane_nm3_d > 0:
        hours = 24 * config.holder.volume_nm3 * METHANE_SHARE / methane_nm3_d
        if not HOLDER_HOURS[0] <= hours <= HOLDER_HOURS[1]:
            yield (
                f"holder.volume_nm3 ({config.holder.volume_nm3:g}) is about {figure(hours)} hours of the "
                "usual gas, and most holders take 4 to 24: give the dry gas between empty and full, in Nm³"
            )
    if asked := farm_figures.timetable_methane_nm3_d(config):
        yield from _timetable(config, asked, methane_nm3_d)


def _ration(config: Config) -> Iterator[str]:
    usual = farm_figures.usual_ration(config)
    total, volume_m3 = sum(usual.values()), config.unit.volume_m3
    if abs(total / volume_m3 / config.control.usual_dilution_per_d - 1) > 0.05:
        yield (
            f"{config.say_setting('usual_dilution_per_d')} is not the sum of the streams' usual amounts, "
            f"{config.say_feed(total / volume_m3)}: make them agree"
        )
    figures = {
        "loading_{}_kg_m3_d": farm_figures.loading_kg_m3_d(config, usual),
        "retention_{}_d": volume_m3 / total,
    }
    bounded: list[tuple[str, object, str, float | None]] = [
        ("ration", config.ration, key, value) for key, value in figures.items()
    ]
    bounded += [
        (f"feeds.{name}", feed, "share_{}_percent", 100 * usual[name] / total)
        for name, feed in config.feeds.items()
    ]
    for table, section, key, value in bounded:
        for end, sign in (("min", -1), ("max", 1)):
            bound = getattr(section, key.format(end))
            if value is not None and bound is not None and sign * (value - bound) > 0.005 * bound:
                yield (
                    f"the usual ration has {figure(value)}, which {table}.{key.format(end)} ({bound:g}) "
                    "does not allow: change the bound, or the usual amounts"
                )


def _doses(config: Config) -> Iterator[str]:
    if config.step_s < SHORTEST_DOSING_STEP_S:
        yield (
            f"control.step_s ({config.control.step_s:g}) asks each feeder for a new dose every "
            f"{figure(config.step_s / 60)} minutes, which few can weigh out: 3600 suits a farm"
        )
    for name, usual in farm_figures.usual_ration(config).items():
        feed = config.feeds[name]
        if 0 < usual < (feed.in_m3("dose_min_{}", config.unit.feed_density_t_m3) or 0.0):
            yield (
                f"the smallest dose of feeds.{name} is more than its usual "
                f"{farm_figures.say_daily(config, name, usual)}: if it is in kg or litres, divide it by 1000"
            )


def _timetable(config: Config, asked_nm3_d: float, methane_nm3_d: float) -> Iterator[str]:
    ration = farm_figures.most_ration(config)
    allowed = min(config.limits.dilution_max_per_d * config.unit.volume_m3 / sum(ration.values()), 1.0)
    most = methane_nm3_d * farm_figures.as_usual_feed(config, ration) * allowed
    burns = f"engine.timetable burns {figure(asked_nm3_d)} Nm³/d of methane"
    if asked_nm3_d > most:
        yield (
            f"{burns}, and the most feed gives at best {figure(most)}: shorten its hours, or check "
            "engine.power_kw and the streams' bounds"
        )
    elif asked_nm3_d < methane_nm3_d / 3:
        yield f"{burns}, under a third of what the usual feed can give: check its hours, and engine.power_kw"
    if config.control.methane_nm3_d not in (None, "max"):
        yield "beside engine.timetable, the target under [control] has no effect: remove it"
