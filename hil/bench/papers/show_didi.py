"""The tables and plots of Didi et al."""

from edge.report import BLUE, GREEN, INK, ORANGE, RED
from hil.bench.papers import didi
from hil.bench.papers.page import Page
from hil.tables import number

# Didi et al. give no figures: this is the gist of what they report, by experiment and observer.
DIDI_SAYS = {
    "nominal": ("fastest, without peaking", "slower, at any gain", "slow, above all in x"),
    "μmax 20 % high": ("goes wrong", "best s; x about 20 % low", "x biased", "no bias, but slow"),
    "noise": ("closest to the truth", "worse than the positive", "smooth, but slow"),
}


def show(page: Page, seed: int, quick: bool) -> None:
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
