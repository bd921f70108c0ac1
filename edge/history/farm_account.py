"""A farm's configuration in a few sentences, for `init` and `check`."""

from collections.abc import Iterator

from edge.config import Config, farm_figures
from edge.config.quantities import figure

MATCHES_WITHIN = 0.1


def describe(config: Config, gas_nm3_d: float, methane_nm3_d: float) -> Iterator[str]:
    """The flows are the model's at control.usual_dilution_per_d. Says nothing of a plant that is no farm."""
    if config.controlled:
        yield _ration(config)
    if asked := farm_figures.timetable_methane_nm3_d(config):
        yield _timetable(config, asked, methane_nm3_d)
    if config.holder and gas_nm3_d > 0 and methane_nm3_d > 0:
        yield _holder(config, gas_nm3_d, asked * gas_nm3_d / methane_nm3_d)


def _ration(config: Config) -> str:
    usual = farm_figures.usual_ration(config)
    parts = ", ".join(
        f"{name} {farm_figures.say_daily(config, name, each)}" + " (only measured)" * (not feed.controlled)
        for (name, each), feed in zip(usual.items(), config.feeds.values(), strict=True)
    )
    load = farm_figures.loading_kg_m3_d(config, usual)
    solids = "" if load is None else f"a load of {load:.2g} kg of volatile solids per m³ and day, and "
    days = config.unit.volume_m3 / sum(usual.values())
    return f"The usual ration is {parts}. That is {solids}a retention time of {figure(days)} days."


def _timetable(config: Config, asked_nm3_d: float, methane_nm3_d: float) -> str:
    assert config.engine is not None
    usual, most = (
        methane_nm3_d * farm_figures.as_usual_feed(config, ration(config))
        for ration in (farm_figures.usual_ration, farm_figures.most_ration)
    )
    share = usual / asked_nm3_d
    verdict = f"so the plan will feed {'more' if share < 1 else 'less'} than usual"
    if abs(share - 1) <= MATCHES_WITHIN:
        verdict = "so the two match"
    return (
        f"The timetable burns {asked_nm3_d:.0f} Nm³/d of methane, for a mean of "
        f"{figure(asked_nm3_d / config.engine.methane_nm3_d_per_kw)} kW. The usual ration gives "
        f"{usual:.0f} ({100 * share:.0f} %), {verdict}. The streams at their most would give {most:.0f}, "
        "if the digester bears that."
    )


def _holder(config: Config, gas_nm3_d: float, asked_gas_nm3_d: float) -> str:
    holder = config.holder
    assert holder is not None
    hours = 24 * holder.volume_nm3 / gas_nm3_d
    text = f"The holder's {holder.volume_nm3:.5g} Nm³ are {figure(hours)} hours of the usual gas."
    usable = (holder.high_percent - holder.low_percent) / 100
    if needed := round(farm_figures.swing_d(config) * asked_gas_nm3_d / usable):
        verdict = (
            "so it is large enough" if needed <= holder.volume_nm3 else "so the feed must follow the engine"
        )
        text += (
            f" An even production would need {needed} Nm³ to stay within {holder.low_percent:g} and "
            f"{holder.high_percent:g} %, {verdict}."
        )
    return text
