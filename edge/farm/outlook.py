"""What a ration's plan means for people: the holder's forecast, the day's doses, and gas that is short."""

import itertools
from collections.abc import Iterator, Mapping

from edge.config import Config
from edge.config.quantities import figure
from edge.decision import Z99, Dose, Imbalance, Outlook, Status
from edge.farm.gas.filter import Answer
from edge.farm.nmpc.solver import Course
from edge.farm.planning import level_sd
from edge.farm.profile import Profile
from edge.signals import DAY_S

TOLD_AHEAD_S = 2 * DAY_S
WORTH_TELLING = 0.01  # of a day's usual gas
WORTH_ACTING = 0.05  # of what is asked for in those days


def outlook_of(
    config: Config,
    edges: list[float],
    course: Course,
    gas: Answer,
    asked: Profile,
    doses: list[Dose],
    methane_nm3_d: float,
) -> Outlook:
    """`methane_nm3_d` is the methane in the usual gas."""
    ahead_s, engine = [edge - edges[0] for edge in edges], config.engine
    levels = [100 * gas.level, *(100 * held / gas.holder_d for held in course.held)] if config.holder else []
    halves = [100 * Z99 * level_sd(gas, each / DAY_S) for each in ahead_s]
    flows, spilt = [asked.at(edges[0]), *asked.means(edges)], course.spilt
    if not config.holder:  # what is not made as it is asked for is missed at once
        made = ((before + after) / 2 for before, after in itertools.pairwise([gas.flow, *course.flow]))
        pieces = zip(made, flows[1:], itertools.pairwise(ahead_s), strict=True)
        spilt = [
            min(flow - wanted / methane_nm3_d, 0.0) * (end - begin) / DAY_S
            for flow, wanted, (begin, end) in pieces
        ]

    def imbalance(sign: float) -> Imbalance | None:
        found = [
            (begin, sign * amount * min((edges[0] + TOLD_AHEAD_S - begin) / (end - begin), 1.0))
            for amount, (begin, end) in zip(spilt, itertools.pairwise(edges), strict=True)
            if sign * amount > 0 and begin < edges[0] + TOLD_AHEAD_S
        ]
        if (total := sum(amount for _, amount in found)) < WORTH_TELLING:
            return None
        methane_nm3 = total * methane_nm3_d
        return Imbalance(
            found[0][0], methane_nm3, 24 * methane_nm3 / engine.methane_nm3_d_per_kw if engine else None
        )

    prices = {
        name: feed.in_m3("cost_per_{}", config.unit.feed_density_t_m3) or 0.0
        for name, feed in config.feeds.items()
    }
    return Outlook(
        ahead_s,
        levels,
        [max(level - half, 0.0) for level, half in zip(levels, halves, strict=False)],
        [min(level + half, 100.0) for level, half in zip(levels, halves, strict=False)],
        [flow / engine.methane_nm3_d_per_kw for flow in flows] if engine else [],
        doses,
        sum(prices[dose.stream] * dose.amount_m3 for dose in doses),
        imbalance(-1.0),
        imbalance(1.0),
    )


def worth_acting(outlook: Outlook, asked: Profile) -> bool:
    wanted_nm3 = asked.total(asked.times[0] + TOLD_AHEAD_S) / DAY_S
    return outlook.short is not None and outlook.short.methane_nm3 > WORTH_ACTING * wanted_nm3


def said(imbalance: Imbalance, now: float) -> str:
    """Such as "1200 kWh, from about 14 hours on"."""
    amount = f"{figure(imbalance.methane_nm3)} Nm³ of methane"
    if imbalance.energy_kwh is not None:
        amount = f"{figure(imbalance.energy_kwh)} kWh"
    hours = round((imbalance.at - now) / 3600)
    return f"{amount}, from {f'about {hours} hours' if hours > 1 else 'now'} on"


def statuses(
    outlook: Outlook | None, now: float, blocked_s: Mapping[str, float], outage_s: float
) -> Iterator[Status]:
    if outlook and outlook.short:
        yield Status("shortfall", f"In the next two days the gas falls short by {said(outlook.short, now)}.")
    if outlook and outlook.surplus:
        amount = said(outlook.surplus, now)
        yield Status(
            "surplus", f"In the next two days the flare will burn gas for {amount}, unless more is used."
        )
    if blocked_s:
        yield Status(
            "stream_blocked",
            f"Nothing comes of {' and '.join(blocked_s)}, so the plan does without it for some hours.",
        )
    if outage_s:
        yield Status(
            "engine_stands",
            "The engine stands when it should run. The plan takes that to last as long again.",
        )
