"""The panels that a farm's run has in place of methane and feed."""

from typing import Any

import numpy as np

from edge.report import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED
from edge.signals import DAY_S, HOLDER
from hil.trace import Trace

_COLOURS = (ORANGE, GREEN, PURPLE, BLUE, RED, GREY)
_FEED_WINDOW_S = DAY_S


def holder(axis: Any, trace: Trace, _: Trace | None) -> None:
    axis.plot(trace.day, trace.farm[HOLDER], color=GREY, linewidth=0.4, label="measured")
    axis.plot(trace.day, trace.farm["true_holder_percent"], color=INK, linewidth=1, label="true")
    _shade(axis, trace, trace.farm["true_flared_nm3_d"] > 1e-6 * trace.farm["true_made_nm3_d"], RED, "flare")
    if farm := trace.scenario.farm:
        _shade(axis, trace, trace.day < farm.settle_d, GREY, "not scored")
    axis.set_ylim(0, 100)
    axis.set_ylabel("gas holder, %")


def engine(axis: Any, trace: Trace, _: Trace | None) -> None:
    asked, made, tripped = (trace.farm[f"true_{name}"] for name in ("asked_kw", "engine_kw", "tripped"))
    style = {"step": "pre", "linewidth": 0}
    axis.fill_between(trace.day, 0, asked * (1 - tripped), color=RED, label="missed", **style)
    axis.fill_between(trace.day, 0, asked * tripped, color=ORANGE, label="tripped", **style)
    axis.fill_between(trace.day, 0, made, color="#b9d7ea", label="made", **style)
    axis.set_ylabel("engine, kW")


def feeds(axis: Any, trace: Trace, _: Trace | None) -> None:
    scenario, rows = trace.scenario, round(_FEED_WINDOW_S / trace.scenario.tick_s)
    for index, name in enumerate(scenario.farm.feeds if scenario.farm else ()):
        flows = trace.farm[f"true_fed_per_d.{name}"][1:] * scenario.plant.values()["V_liq"]
        if len(flows) >= rows:
            means = np.convolve(flows, np.ones(rows) / rows, "valid")
            axis.plot(trace.day[rows:], means, color=_COLOURS[index % len(_COLOURS)], label=name)
    axis.set_ylim(bottom=0)
    axis.set_ylabel("fed in the last 24 h, t")


def _shade(axis: Any, trace: Trace, during: Any, colour: str, label: str) -> None:
    if during.any():
        style = {"color": colour, "alpha": 0.25, "linewidth": 0, "transform": axis.get_xaxis_transform()}
        axis.fill_between(trace.day, 0, 1, where=during, label=label, **style)
