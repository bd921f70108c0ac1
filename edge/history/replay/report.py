"""A replay as a page of plots."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from edge import signals
from edge.config import Config
from edge.config.farm_figures import in_own_unit
from edge.estimation.protocol import LAB_ALKALINITY, LAB_COD, LAB_VFA
from edge.history.farm_log import has_meter
from edge.history.replay import feeding_plan
from edge.history.replay.findings import findings
from edge.history.replay.running import Course
from edge.history.series import Array, History, Series
from edge.report import BLUE, GREEN, GREY, INK, ORANGE, RED, Report
from edge.signals import DAY_S

TITLE = "digesterd replay"
MAX_POINTS = 3000
MAX_ALARM_ROWS = 200
_LABS = {
    LAB_VFA: ("vfa_mmol_l", "VFA", "mmol/L"),
    LAB_ALKALINITY: ("alkalinity_mmol_l", "Alkalinity", "mmol/L"),
    LAB_COD: ("cod_g_l", "Soluble COD", "g/L"),
}


def write_report(path: Path, course: Course, history: History, config: Config) -> None:
    report = Report(f"{TITLE}: {config.unit.id}")
    for line in findings(course, history, config):
        report.text(line)
    if course.last and course.last.outlook:
        report.heading(feeding_plan.title(course.last, history, config))
        headings, *doses = feeding_plan.rows(course.last.outlook, config)
        report.table(headings, doses)
        report.text(" ".join(feeding_plan.remarks(course.last, config)))
    if config.holder or config.controlled:
        _farm(report, course, history, config)
    labs = [name for name in (LAB_ALKALINITY, LAB_COD) if name in history.series]
    ahead = "day" if config.controlled else "half day"
    caption = f"Bands bound 99 %. Shaded times had a critical alarm. The advice is for the next {ahead}."
    with report.figure(caption, rows=5) as axes:
        plots = _Plots(course, history, axes[:, 0])
        methane, vfa, feed, ph, factors = axes[:, 0]
        assumed = config.sensors.assumed_methane_percent or math.nan
        share = np.where(np.isnan(course[signals.SHARE]), assumed, course[signals.SHARE])
        plots.line(
            methane,
            course[signals.GAS] * share / 100,
            "measured" if has_meter(history) else "by the balance",
            GREY,
        )
        plots.band(methane, "methane_nm3_d", "estimate", BLUE)
        plots.line(methane, course["capacity_nm3_d"][0], "safe capacity", GREEN)
        plots.finish(methane, "Methane, Nm³/d")
        vfa.axhline(config.limits.vfa_mmol_l, color=RED, linestyle="--", linewidth=1, label="limit")
        if probe := history.series.get(signals.VFA):
            vfa.plot(*plots.thinned(*probe), color=GREY, label="probe")
        plots.with_lab(vfa, LAB_VFA)
        if config.controlled and history.feed:  # its doses would hide all else
            fed = _of_the_last_day(history.feed, course["time"]) * config.unit.volume_m3
            plots.line(feed, fed, "fed in the last day", GREY)
        else:
            plots.line(feed, course[signals.FEED], "fed", GREY)
        plots.line(feed, course["advised_per_d"] * config.unit.volume_m3, "advised", ORANGE)
        plots.finish(feed, "Feed, m³/d")
        plots.line(ph, course[signals.PH], "measured", GREY)
        plots.finish(ph, "pH", from_zero=False)
        plots.band(factors, "feed_strength", "feed strength", ORANGE)
        plots.band(factors, "activity", "methanogens' activity", GREEN)
        plots.finish(factors, "Against the model, 1 being as configured")
    if labs:
        with report.figure("The other lab values.", rows=len(labs)) as axes:
            plots = _Plots(course, history, axes[:, 0])
            for axis, name in zip(axes[:, 0], labs, strict=True):
                plots.with_lab(axis, name)

    report.heading("Alarms")
    shown = sorted(course.episodes, key=lambda each: each.alarm.severity)[:MAX_ALARM_ROWS]
    rows = [
        (history.moment(alarm.since), "the end" if until is None else history.moment(until), *alarm[:3])
        for alarm, until in sorted(shown, key=lambda each: each.alarm.since)
    ]
    if rows:
        report.table(("From", "Until", "Code", "Severity", "Message"), rows)
    if len(rows) < len(course.episodes) or not rows:
        report.text(
            f"{len(course.episodes) - len(rows)} more are in the CSV." if rows else "None would have fired."
        )
    report.heading("How the files were read")
    report.table(("",), [(note,) for note in history.notes])
    report.write(path)


def _farm(report: Report, course: Course, history: History, config: Config) -> None:
    streams, holder = config.controlled, config.holder
    caption = "The gas side, and each controlled stream. The plant did not follow the advice."
    with report.figure(caption, rows=1 + bool(holder) + len(streams) + bool(streams)) as axes:
        plots, axis = _Plots(course, history, axes[:, 0]), iter(axes[:, 0])
        if holder:
            level = next(axis)
            if read := history.series.get(signals.HOLDER):
                level.plot(*plots.thinned(*read), color=GREY, label="read")
            plots.band(level, "level_percent", "estimate", BLUE)
            plots.finish(level, "Gas holder, %")
        plots.band(gas := next(axis), "production_nm3_d", "estimate", BLUE)
        plots.finish(gas, "Gas production, Nm³/d")
        for name in streams:
            per_m3, unit = in_own_unit(config, config.feeds[name], 1.0)
            feed = next(axis)
            if fed := history.series.get(f"{signals.FEED}.{name}"):
                plots.line(feed, per_m3 * _of_the_last_day(fed, course["time"]), "fed in the last day", GREY)
            plots.line(feed, per_m3 * course[f"advised_m3_d.{name}"], "advised for the next", ORANGE)
            plots.finish(feed, f"{name}, {unit}/d")
        if streams:
            plots.line(short := next(axis), course["short_nm3"], "foreseen", RED)
            plots.finish(short, "Methane short in the next two days, Nm³")


def _of_the_last_day(flow: Series, time: Array) -> Array:
    """Its mean in the day before each time; NaN until the history has such a day."""
    edges = np.union1d(time, time - DAY_S)
    total = np.append(0, np.cumsum(flow.means(edges, "before") * np.diff(edges))) / DAY_S
    means = np.interp(time, edges, total) - np.interp(time - DAY_S, edges, total)
    return np.where(time - DAY_S >= flow.time[0], means, np.nan)


class _Plots:
    def __init__(self, course: Course, history: History, axes: Any) -> None:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        self._course, self._history, self._time = course, history, course["time"]
        if history.calendar:
            axes[-1].xaxis.set_major_locator(locator := AutoDateLocator())
            axes[-1].xaxis.set_major_formatter(ConciseDateFormatter(locator))
        axes[-1].set_xlabel("UTC" if history.calendar else "day")
        if self._time.max() > self._time.min():
            axes[-1].set_xlim(self._time.min() / DAY_S, self._time.max() / DAY_S)

    @staticmethod
    def thinned(time: Array, values: Array, pick: np.ufunc | None = None) -> tuple[Array, Array]:
        """By days, which are also matplotlib's dates. A long history gives means, or what `pick` picks."""
        starts = np.arange(0, len(time), math.ceil(len(time) / MAX_POINTS))
        if pick:
            return time[starts] / DAY_S, pick.reduceat(values, starts)
        counts = np.add.reduceat(np.isfinite(values), starts, dtype=float)
        return time[starts] / DAY_S, np.add.reduceat(np.nan_to_num(values), starts) / np.where(
            counts, counts, np.nan
        )

    def line(self, axis: Any, values: Array, label: str, colour: str) -> None:
        if (known := np.isfinite(values)).any():
            lone = known.sum() < len(values) / 2 or len(values) == 1
            style = {"marker": ".", "markersize": 3, "linestyle": ""} if lone else {}
            axis.plot(*self.thinned(self._time, values), color=colour, label=label, **style)

    def band(self, axis: Any, name: str, label: str, colour: str) -> None:
        value, low, high = self._course[name]
        self.line(axis, value, label, colour)
        (days, lows), (_, highs) = (
            self.thinned(self._time, low, np.fmin),
            self.thinned(self._time, high, np.fmax),
        )
        axis.fill_between(days, lows, highs, color=colour, alpha=0.2, linewidth=0)

    def with_lab(self, axis: Any, lab: str) -> None:
        name, title, unit = _LABS[lab]
        self.band(axis, name, "estimate", BLUE)
        if found := self._history.series.get(lab):
            axis.plot(found.time / DAY_S, found.value, "o", color=INK, markersize=3.5, label="lab")
        self.finish(axis, f"{title}, {unit}")

    def finish(self, axis: Any, title: str, from_zero: bool = True) -> None:
        if not axis.lines:
            axis.set_title(f"{title}: not in this history")
            return
        axis.set_title(title)
        if from_zero:  # a band that is wide for a moment must not flatten the lines
            top = max(float(np.nanmax(line.get_ydata())) for line in axis.lines)
            axis.set_ylim(0, min(axis.get_ylim()[1], 1.6 * top) if top > 0 else 1)
        critical = [each for each in self._course.episodes if each.alarm.severity == "critical"]
        for alarm, until in critical[:MAX_ALARM_ROWS]:
            end = self._time[-1] if until is None else until
            axis.axvspan(alarm.since / DAY_S, end / DAY_S, color=RED, alpha=0.08, linewidth=0)
        axis.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=4, frameon=False, borderaxespad=0)
