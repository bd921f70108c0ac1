"""Runs of one scenario, side by side: in the terminal and in a report."""

from collections.abc import Mapping

from edge.report import Report
from hil.plots import add_plots
from hil.scenario import Scenario
from hil.score import SOUR_PH, judge, score
from hil.tables import number, table
from hil.trace import Trace

_FIGURES = {
    "flared_percent": ("Flared gas, %", 2),
    "missed_percent": ("Missed engine hours, %", 2),
    "min_holder_percent": ("Lowest level of the holder, %", 1),
    "max_holder_percent": ("Highest level of the holder, %", 1),
    "cost_per_mwh": ("Feed cost, €/MWh", 1),
    "mean_methane_nm3_d": ("Mean methane, Nm³/d", 1),
    "oracle_percent": ("Mean methane, % of the oracle's", 1),
    "min_ph": ("Lowest pH", 2),
    "peak_vfa_mmol_l": ("Highest VFA, mmol/L", 1),
    "final_vfa_mmol_l": ("VFA in the last ten days, mmol/L", 1),
    "over_limit_percent": ("VFA over its limit, % of time", 1),
    "mape_percent": ("Tracking error (MAPE), %", 2),
    "rmse_nm3_d": ("Tracking error (RMSE), Nm³/d", 2),
    "max_error_nm3_d": ("Largest tracking error, Nm³/d", 1),
    "vfa_error_percent": ("Median error of estimated VFA, %", 1),
    "band_coverage_percent": ("True VFA in the 99 % band, % of time", 1),
    "band_width_percent": ("Median width of that band, %", 0),
}
_IF_JUDGED = {
    "sour_advice_percent": ("Feed asked at twice the VFA limit, % of the first", 0),
    "final_advice_percent": ("Feed asked in the last ten days, % of the first", 0),
}
_MAX_ALARMS = 50


def story(scenario: Scenario) -> str:
    targets = ", ".join(
        f"{'as much as is safe' if each.methane_nm3_d == 'max' else f'{each.methane_nm3_d:g} Nm³/d'} "
        f"from day {each.day:g}"
        for each in scenario.targets
    )
    told = f"{scenario.description.rstrip('.')}. " * bool(scenario.description)
    living = " lives an ordinary life, and" * bool(scenario.life)
    if farm := scenario.farm:
        return (
            f"{told}The digester holds {scenario.plant.values()['V_liq']:.0f} m³, and the gas holder "
            f"{farm.holder_nm3:.0f} Nm³. The {farm.engine_kw:g} kW engine is to run "
            f"{'; '.join(farm.timetable)}."
        )
    return f"{told}The {scenario.plant.preset} plant{living} is asked for {targets}."


def print_results(runs: Mapping[str, Trace], oracle: Trace | None) -> None:
    print(f"\n{table(*_figures(runs, oracle))}\n")


def add_results(report: Report, runs: Mapping[str, Trace], oracle: Trace | None) -> None:
    scenario = (oracle or next(iter(runs.values()))).scenario
    report.text(story(scenario))
    add_plots(report, runs, oracle)
    report.heading("Score")
    about = (
        "The oracle sees the true plant, and gives the largest feed that keeps methane and VFA at or under "
        "target and limit."
    )
    if scenario.farm:
        about = (
            f"Gas, engine and cost count from day {scenario.farm.settle_d:g}. An hour is missed if the "
            "engine stands for want of gas, and not if it has tripped."
        )
    report.text(f"From the plant's true values. {about} Soured means a pH under {SOUR_PH}.")
    report.table(*_figures(runs, oracle))
    if events := next(iter(runs.values())).scenario.events:
        report.heading("Events")
        report.table(["What was done to the plant"], [[event.describe()] for event in events])
    for label, trace in runs.items():
        for title, raised in (("Alarms", trace.alarms), ("Statuses", trace.statuses)):
            if raised:
                more = f" (the first {_MAX_ALARMS} of {len(raised)})" * (len(raised) > _MAX_ALARMS)
                report.heading(f"{title}: {label}{more}")
                rows = [
                    [number(day), "" if until is None else number(until), severity, code, message]
                    for code, severity, message, day, until in raised[:_MAX_ALARMS]
                ]
                report.table(["Day", "Cleared", "Severity", "Code", "Message"], rows)


def _figures(runs: Mapping[str, Trace], oracle: Trace | None) -> tuple[list[str], list[list[str]]]:
    """With criteria, a last column tells how the first run fares by them."""
    scores = [score(trace, oracle) for trace in runs.values()]
    first, trace = next(iter(runs.items()))
    verdicts = {each.figure: each for each in judge(trace, scores[0])}
    rows = []
    for figure, (title, decimals) in (_FIGURES | _IF_JUDGED).items():
        cells, verdict = [number(getattr(each, figure), decimals) for each in scores], verdicts.get(figure)
        judged = f"{'passed' if verdict.passed else 'FAILED'}: {verdict.wanted}" if verdict else ""
        if verdict or (set(cells) != {"–"} and figure in _FIGURES):
            rows.append([title, *cells, *[judged] * bool(verdicts)])
    titles = [f"{label} (soured)" if each.soured else label for label, each in zip(runs, scores, strict=True)]
    return ["", *titles, *[f"Criteria for {first}"] * bool(verdicts)], rows
