"""The tables and plots of Bernard et al."""

import numpy as np

from edge.report import BLUE, INK, ORANGE
from hil.bench.papers import bernard
from hil.bench.papers.page import Page


def show(page: Page, seed: int, quick: bool) -> bool:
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
