"""The plots of a run: a column for each controller, a row for each quantity."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from edge.report import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, Report
from edge.signals import DAY_S
from hil import farm_plots
from hil.scenario.events import PulsedFeed
from hil.score import SOUR_PH, score
from hil.trace import Trace

_DISTURBANCES = {
    "activity": ("methanogens' activity", PURPLE),
    "feed_strength": ("feed strength", GREEN),
    "feed_offset_per_d": ("offset of the feed, 1/d", PURPLE),
}
_MODES = {"protect": RED, "fallback": ORANGE, "advisory": GREY, "manual": PURPLE}


def add_plots(report: Report, runs: Mapping[str, Trace], oracle: Trace | None) -> None:
    """A farm has no oracle."""
    scenario = next(iter(runs.values())).scenario
    estimating = any(name in trace.estimates for trace in runs.values() for name in _DISTURBANCES)
    panels = [_methane, _feed, _vfa, _ph, *[_disturbance] * estimating]
    if scenario.farm:
        panels = [farm_plots.holder, farm_plots.engine, farm_plots.feeds, _production, _vfa, _ph]
    caption = "Dark lines are the plant's true values. Estimates come with their 99 % bands."
    caption += " Dotted upright lines mark the scenario's events." * bool(scenario.events)
    with report.figure(caption, len(panels), len(runs), row_height_in=1.9) as axes:
        for column, (label, trace) in zip(axes.T, runs.items(), strict=True):
            column[0].set_title(
                f"{label}: {'the digester sours' if score(trace).soured else 'no souring'}", pad=22
            )
            column[-1].set_xlabel("day")
            for axis, first, panel in zip(column, axes[:, 0], panels, strict=False):
                panel(axis, trace, oracle)
                for event in trace.scenario.events:
                    axis.axvline(event.day, color=GREY, linestyle=":", linewidth=1)
                axis.set_xlim(0, trace.day[-1])
                if axis.get_legend_handles_labels()[0]:
                    axis.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, borderaxespad=0)
                if axis is not first and panel is not _disturbance:
                    _same_scale(first, axis)


def _same_scale(one: Any, other: Any) -> None:
    ends = [*one.get_ylim(), *other.get_ylim()]
    other.sharey(one)
    one.set_ylim(min(ends), max(ends))


def _methane(axis: Any, trace: Trace, oracle: Trace | None) -> None:
    axis.plot(trace.day, trace.truth["methane_nm3_d"], color=INK, label="true", zorder=3)
    axis.plot(trace.day, trace.target_nm3_d, "--", color=RED, drawstyle="steps-post", label="target")
    if oracle:
        axis.plot(oracle.day, oracle.truth["methane_nm3_d"], color=GREEN, label="oracle")
    axis.set_ylabel("methane, Nm³/d")


def _production(axis: Any, trace: Trace, _: Trace | None) -> None:
    axis.plot(trace.day, trace.truth["gas_nm3_d"], color=INK, label="true", zorder=3)
    _estimate(axis, trace, "gas_nm3_d", "estimated", BLUE)
    axis.set_ylabel("gas made, Nm³/d")


def _feed(axis: Any, trace: Trace, oracle: Trace | None) -> None:
    fed, label = trace.dilution_per_d, "delivered"
    if periods := [event.period_s for event in trace.scenario.events if isinstance(event, PulsedFeed)]:
        rows = max(periods[0] / DAY_S / trace.day[1], 4)
        fed, label = gaussian_filter1d(fed, 0.6 * rows), "delivered, smoothed"  # doses would fill the panel
        fed[: round(rows)] = fed[-round(rows) :] = np.nan  # half a window is no mean
    axis.plot(trace.day, fed, color=INK, drawstyle="steps-pre", label=label, zorder=3)
    asked, delivered = trace.setpoint_per_d[:-1], fed[1:]
    if (np.abs(asked - delivered) > 1e-6).any():
        axis.plot(
            trace.day, trace.setpoint_per_d, color=BLUE, drawstyle="steps-post", label="asked", zorder=4
        )
    if oracle:
        axis.plot(oracle.day, oracle.setpoint_per_d, color=GREEN, drawstyle="steps-post", label="oracle")
    steps = trace.mode != ""
    for mode, colour in _MODES.items():
        if (during := trace.mode[steps] == mode).any():
            style = {"color": colour, "alpha": 0.15, "linewidth": 0, "transform": axis.get_xaxis_transform()}
            axis.fill_between(trace.day[steps], 0, 1, where=during, label=mode, **style)
    axis.set_ylim(bottom=0)
    axis.set_ylabel("feed (dilution rate), 1/d")


def _vfa(axis: Any, trace: Trace, _: Trace | None) -> None:
    scenario, true = trace.scenario, trace.truth["vfa_mmol_l"]
    axis.plot(trace.day, true, color=INK, label="true", zorder=3)
    _estimate(axis, trace, "vfa_mmol_l", "estimated", BLUE)
    axis.axhline(scenario.vfa_limit_mmol_l, color=RED, linestyle="--", label="limit")
    if labs := [result for _, result in trace.labs if result.vfa_mmol_l is not None]:
        days = [(result.drawn_at - scenario.start_s) / DAY_S for result in labs]
        axis.plot(days, [result.vfa_mmol_l for result in labs], ".", color=ORANGE, label="lab", zorder=4)
    axis.set_yscale("log")
    axis.set_ylim(max(true.min() / 2, 0.05), 2 * max(true.max(), scenario.vfa_limit_mmol_l))
    axis.yaxis.set_major_formatter("{x:g}")
    axis.tick_params(axis="y", which="minor", labelleft=False)
    axis.set_ylabel("VFA, mmol/L")


def _ph(axis: Any, trace: Trace, _: Trace | None) -> None:
    axis.plot(trace.day, trace.truth["ph"], color=INK, label="true", zorder=3)
    if "ph" in trace.scenario.sensors.fitted:
        axis.plot(trace.day, trace.readings["ph"], color=GREY, linewidth=0.6, label="measured")
    axis.axhline(SOUR_PH, color=RED, linestyle="--", label="sour below")
    axis.set_ylabel("pH")


def _disturbance(axis: Any, trace: Trace, _: Trace | None) -> None:
    for name, (label, colour) in _DISTURBANCES.items():
        _estimate(axis, trace, name, label, colour)
    axis.set_ylabel("estimated disturbance")


def _estimate(axis: Any, trace: Trace, name: str, label: str, colour: str) -> None:
    if bands := trace.estimates.get(name):
        given = np.isfinite(bands.value)
        day, value, low, high = (each[given] for each in (trace.day, *bands))
        axis.plot(day, value, color=colour, label=label)
        axis.fill_between(day, low, high, color=colour, alpha=0.18, linewidth=0)
