"""The tables and plots of Didi et al., Bernard et al., the thesis, and ADM1."""

import functools

import numpy as np

from edge.models.am2_names import STATES
from edge.report import BLUE, GREEN, INK, ORANGE, RED
from hil.bench.papers import adm1, bernard, didi, filters
from hil.bench.papers.page import Page
from hil.parallel import parallel_map
from hil.tables import number

# Didi et al. give no figures: this is the gist of what they report, by experiment and observer.
DIDI_SAYS = {
    "nominal": ("fastest, without peaking", "slower, at any gain", "slow, above all in x"),
    "μmax 20 % high": ("goes wrong", "best s; x about 20 % low", "x biased", "no bias, but slow"),
    "noise": ("closest to the truth", "worse than the positive", "smooth, but slow"),
}
THESIS_MS = {"EKF": "4.0 ± 3.8", "particle filter": "65.4 ± 11.3"}  # its Table 4.2


def show_didi(page: Page, seed: int, quick: bool) -> None:
    page.heading("2. Didi et al.: the positive observer and its rivals")
    page.text(
        f"Five days at dilution rates of {', '.join(map(str, didi.DILUTION))} per day, a day each; the paper "
        f"only draws its own. An estimate has converged once it stays within {100 * didi.TOLERANCE:.0f} %; a "
        "dash means not by day 4.5. The last day's error is a root mean square. "
        f"There are {didi.SAMPLES_PER_D} readings a day."
    )
    found, rows = {name: didi.estimate(each, seed) for name, each in didi.EXPERIMENTS.items()}, []
    for experiment, paths in found.items():
        for (name, path), said in zip(paths.items(), DIDI_SAYS[experiment], strict=True):
            times = ["–" if time is None else f"{time:.2f}" for time in didi.convergence_d(path)]
            rows.append(
                [experiment, name, *times, *(number(100 * e) for e in didi.last_day_error(path)), said]
            )
    page.table(["Experiment", "Observer", "s by day", "x by day", "Last day s, %", "x, %", "Paper"], rows)
    colours = {"positive, a = -40": BLUE, "positive, a = -5": RED, "Luenberger": ORANGE, "asymptotic": GREEN}
    with page.figure("The truth (black) and each observer, in the three experiments.", 2, 3, 2.4) as axes:
        for column, (experiment, paths) in enumerate(found.items()):
            for row, label in enumerate(("substrate s", "biomass x")):
                for name, path in paths.items():
                    axes[row, column].plot(didi.TIME, path[:, row], color=colours[name], lw=0.9, label=name)
                axes[row, column].plot(didi.TIME, didi.truth()[:, row], "--", color=INK)
                axes[row, column].set_ylabel(label)
            axes[0, column].set_title(experiment)
            axes[1, column].set_xlabel("day")
        axes[0, 1].legend()


def show_bernard(page: Page, seed: int, quick: bool) -> bool:
    """Returns whether the truth got out."""
    runs = 50 if quick else 1000
    study = bernard.study(runs, seed)
    page.heading("3. Bernard et al.: the interval observers")
    page.text(
        f"{runs} runs of {bernard.DAYS} days. Feed, its COD, yield, retention, growth rate and both meters' "
        "errors change at random within their bounds, and lie on a bound half of the time. The chapter gives "
        "no figures: it claims enclosure, and that kinetics narrow the bounds."
    )
    checked = {f"{name}: COD": (study.cod, bounds) for name, bounds in study.cod_bounds.items()}
    checked["improved: biomass"] = study.biomass, study.biomass_bounds
    rows = [
        [name, truth.size, bernard.escapes(truth, bounds), f"{np.mean(bounds.high - bounds.low):.2f}"]
        for name, (truth, bounds) in checked.items()
    ]
    page.table(["Bounds", "Samples", "Outside", "Mean width, g/L"], rows)
    basic, improved = (bounds.high - bounds.low for bounds in study.cod_bounds.values())
    page.text(
        f"The improved bounds are narrower on average in {np.sum(improved.mean(0) < basic.mean(0))} of "
        f"{runs} runs, and wider at {np.sum(improved > basic)} samples."
    )
    day = bernard.STEP_D * (1 + np.arange(len(study.cod)))
    with page.figure("The first three runs: the true COD (black) and its bounds.", 1, 3, 2.6) as axes:
        for run, ax in enumerate(axes[0]):
            for (name, bounds), colour in zip(study.cod_bounds.items(), (ORANGE, BLUE), strict=True):
                ax.fill_between(
                    day, bounds.low[:, run], bounds.high[:, run], color=colour, alpha=0.3, label=name
                )
            ax.plot(day, study.cod[:, run], color=INK)
            ax.set(xlabel="day", ylabel="COD, g/L")
        axes[0, 0].legend()
    return any(bernard.escapes(*each) for each in checked.values())


def show_filters(page: Page, seed: int, quick: bool) -> None:
    runs = 4 if quick else 100
    found = filters.compare(runs, seed)
    page.heading("4. Azúa Poblete: EKF against particle filter on AM2")
    page.text(
        f"{runs} runs of {filters.STEPS} steps of {filters.STEP_D} d at D = {filters.DILUTION} per day, from "
        f"methane alone, with Q = {filters.Q}, R = {filters.R} and {filters.PARTICLES} particles. RMSE in "
        "each state's unit with its 95 % margin, and processor time for a run. The thesis finds the EKF more "
        "accurate and over ten times as fast; it does not say how long its runs are."
    )
    paths = found.estimates | {"model alone": found.steady}
    rmse = {name: np.sqrt(np.mean((path - found.truth) ** 2, axis=1)) for name, path in paths.items()}
    rows = []
    for name, each in rmse.items():
        errors = [f"{x.mean():.3f} ± {1.96 * x.std(ddof=1) / runs**0.5:.3f}" for x in each.T]
        ms = 1000 * found.seconds[name] if name in found.seconds else None
        timing = "–" if ms is None else f"{ms.mean():.1f} ± {ms.std():.1f}"
        rows.append([name, *errors, timing, THESIS_MS.get(name, "–")])
    page.table(["Filter", *STATES, "ms", "Thesis, ms"], rows)
    with page.figure("Each run's RMSE. Methane does not show Z and C.", 1, len(STATES), 2.6) as axes:
        for i, ax in enumerate(axes[0]):
            ax.boxplot([each[:, i] for each in rmse.values()])
            ax.set_xticks([1, 2, 3], ["EKF", "PF", "model"])
            ax.set(title=STATES[i], ylim=(0, None))


def show_adm1(page: Page, seed: int, quick: bool) -> None:
    names = adm1.SCENARIOS[:2] if quick else adm1.SCENARIOS
    runs = parallel_map(functools.partial(adm1.run, seed=seed, days=2 if quick else None), names, "ADM1")
    page.heading("5. Every observer on ADM1")
    page.text(
        f"The winery plant, fed by the oracle, in {', '.join(names)}; a step is {adm1.POLLS_PER_STEP} polls. "
        "Each cell has the mean error in per cent and, in brackets, how often the band held the truth. The "
        "width is the COD band's median in calm, in per cent of the truth. An interval's error is that of "
        "its midpoint."
    )

    def cell(among: list[adm1.Run], name: str, quantity: str) -> str:
        score = adm1.score(among, name, quantity)
        return number(score.error, 0) + f" ({score.coverage:.0f})" * bool(np.isfinite(score.coverage))

    rows = [
        [
            name,
            *(cell(among, name, quantity) for quantity in adm1.QUANTITIES for among in (runs[:1], runs[1:])),
            number(adm1.score(runs[:1], name, "cod_g_l").width, 0),
            number(sum(run.entrants[name].step_ms for run in runs) / len(runs), 1),
        ]
        for name in adm1.ENTRANTS
    ]
    page.table(["Observer", "VFA calm", "VFA upsets", "COD calm", "COD upsets", "Width", "ms a step"], rows)
    page.table(
        ["COD by upset", *names[1:]],
        [[name, *(cell([run], name, "cod_g_l") for run in runs[1:])] for name in adm1.ENTRANTS],
    )
    caption = "Soluble COD in g/L: the truth (black), each observer and its band."
    with page.figure(caption, len(adm1.ENTRANTS), len(runs), 1.1, sharey="col") as axes:
        for column, run in enumerate(runs):
            for ax, (name, followed) in zip(axes[:, column], run.entrants.items(), strict=True):
                value, low, high = followed.bands["cod_g_l"].T
                ax.fill_between(run.day, low, high, color=BLUE, alpha=0.2, lw=0)
                ax.plot(run.day, value, color=BLUE, lw=0.8)
                ax.plot(run.day, run.truth["cod_g_l"], color=INK, lw=0.8)
                ax.set_ylim(0, 3 * run.truth["cod_g_l"].max())
                ax.set_ylabel(name.replace(", ", ",\n").replace("_", "\n") * (column == 0), fontsize=7)
            axes[0, column].set_title(names[column])
            axes[-1, column].set_xlabel("day")
