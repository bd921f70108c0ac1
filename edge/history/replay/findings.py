"""What a replay found, in a few sentences."""

import numpy as np

from edge.config import Config
from edge.decision import ReportCard
from edge.estimation.protocol import LAB_VFA
from edge.history.arguments import cautions
from edge.history.replay.running import Course
from edge.history.series import History


def findings(course: Course, history: History, config: Config) -> list[str]:
    time, (vfa, _, _) = course["time"], course["vfa_mmol_l"]
    lines = cautions(history)
    lines.append(f"{len(time)} control steps, from {history.moment(time[0])} to {history.moment(time[-1])}.")
    if np.isfinite(vfa).any():
        lines.append(
            f"Estimated VFA peaks at {config.say_vfa(float(np.nanmax(vfa)))} on "
            f"{history.moment(time[np.nanargmax(vfa)])}, and is over its limit of "
            f"{config.say_vfa(config.limits.vfa_mmol_l)} in "
            f"{100 * np.mean(vfa > config.limits.vfa_mmol_l):.1f} % of the steps."
        )
    strength = float(np.median(course["feed_strength"][0]))
    if strength < 0.6 or strength > 1.6:
        lines.append(
            f"The feed gives {strength:.2g} times the gas that the model expects: trust it less. "
            "Check the volume and units, or run `digesterd init` and `calibrate` first."
        )
    if labs := history.series.get(LAB_VFA):
        # The step before the draw cannot have seen that result.
        before = np.searchsorted(time, labs.time) - 1
        within = (before >= 0) & (labs.time <= time[-1])
        (value, low, high), found = course["vfa_mmol_l"][:, before[within]], labs.value[within]
        if within.any():
            lines.append(
                f"Just before each of {within.sum()} lab samples, the VFA estimate was off by "
                f"{config.say_vfa(float(np.mean(np.abs(value - found))))} on average; "
                f"{np.sum((low <= found) & (found <= high))} of them lie in its 99 % band."
            )
    if course.report_card:
        lines.append(report_card(course.report_card, config))
    codes = [episode.alarm.code for episode in course.episodes]
    counts = ", ".join(f"{code} ({codes.count(code)})" for code in dict.fromkeys(codes))
    lines.append(f"Alarms that would have fired: {counts or 'none'}.")
    if held := course.limits["vfa"] + course.limits["washout"]:
        lines.append(f"Safety would have held the feed back in {100 * held / len(time):.1f} % of the steps.")
    if config.controlled and (short := float(np.mean(course["short_nm3"] > 0))):
        lines.append(
            f"In {100 * short:.1f} % of the steps the plan foresaw too little gas for the next two days."
        )
    lines += [f"Not taken, {count} times: {reason}." for reason, count in course.refusals.items()]
    if history.feed is None:
        lines.append(
            "The history has no feed, so the configured usual feed stood in: trust the estimates less."
        )
    return lines


def report_card(card: ReportCard, config: Config) -> str:
    return (
        f"Report card: before each of the last {card.results} lab results was known, the VFA estimate was "
        f"off by {config.say_vfa(card.error_mmol_l)} on average, and the result before it by "
        f"{config.say_vfa(card.last_value_error_mmol_l)}. The band held {card.in_band_percent:.0f} % of "
        f"them. {card.verdict}"
    )
