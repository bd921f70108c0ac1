"""The tables and plots of Dewasme et al."""

import numpy as np
from scipy.stats import binom, norm
from scipy.stats import t as student

from edge.codegen.compiled import Array
from edge.decision import Z99
from edge.report import BLUE, GREY, INK, RED
from hil.bench.papers import detectability, dewasme
from hil.bench.papers.dewasme import FILTERS, GUARDED, Runs
from hil.bench.papers.page import Page

TABLE_2 = {"EIEKF": (5.68, 1.63), "UIEKF": (5.81, 2.58), GUARDED: (5.81, 2.58)}  # RMSE and spread, gVS/L
SETTLED_DAY = 10
LABELS = ("S_bvs, g/L", "S_vfa, g/L", "X_acid, g/L", "X_meth, g/L", "S_vs_in, gVS/L")


def _error(runs: Runs, case: int, from_day: int = 1) -> Array:
    return (runs.z[..., 4] - dewasme.truth(case)[0][:, None, None, 4])[from_day:]


def _by_set(error: Array) -> tuple[Array, Array]:
    """Each run's RMSE and standard deviation over the days, averaged within its set of parameters."""
    return np.sqrt(np.mean(error**2, axis=0)).mean(axis=1), error.std(axis=0).mean(axis=1)


def _with_margin(by_set: Array) -> str:
    """The runs of a set share its bias, so the sets are the independent samples."""
    margin = student.ppf(0.975, len(by_set) - 1) * by_set.std(ddof=1) / np.sqrt(len(by_set))
    return f"{by_set.mean():.2f} ± {margin:.2f}"


def _designs(by_set: Array, paper: float, seed: int) -> list[str]:
    low, high = np.percentile(
        np.random.default_rng(seed).choice(by_set, (20_000, 10)).mean(axis=1), [2.5, 97.5]
    )
    return [f"{by_set.mean():.2f} ({low:.2f} to {high:.2f})", "within" if low <= paper <= high else "outside"]


def show(page: Page, seed: int, quick: bool) -> None:
    sets, starts, many = (3, 2, 10) if quick else (10, 50, 500)
    page.heading("1. Dewasme et al.: the feed's concentration from methane alone")
    page.text(
        f"{sets} sets of perturbed parameters × {starts} starts, 200 days. Errors of the input in gVS/L, "
        "with 95 % margins over the sets. The spread is the error's standard deviation over a run. The "
        "guarded UIEKF, which the service runs, does not divide by a sensitivity that is near zero."
    )
    found = {
        (case, name): dewasme.estimate(name, case, sets, starts, seed) for case in (1, 2) for name in FILTERS
    }
    rows = []
    for (case, name), runs in found.items():
        error = _error(runs, case)
        rmse, spread = map(_with_margin, _by_set(error))
        paper = TABLE_2[name] if case == 1 else ("–", "–")
        later = _with_margin(_by_set(_error(runs, case, SETTLED_DAY))[0])
        covered = 100 * np.mean(np.abs(error) <= Z99 * runs.sd[1:, ..., 4])
        rows.append([case, name, rmse, paper[0], spread, paper[1], later, f"{covered:.1f}"])
    header = ["Case", "Filter", "RMSE", "Paper", "Spread", "Paper", f"RMSE from day {SETTLED_DAY}"]
    page.table([*header, "In the 99 % band, %"], rows)
    _explain(page, many, seed)
    _plot(page, found)
    _show_detectability(page, 20 if quick else 200, seed)


def _explain(page: Page, sets: int, seed: int) -> None:
    page.text(
        f"Ten sets are few, since each set's bias is most of its error. Below, case 1 with {sets} sets: the "
        "mean, the range that holds 95 % of ten-set designs, and where Table 2 falls."
    )
    rows = []
    for name in FILTERS:
        rmse, spread = _by_set(_error(dewasme.estimate(name, 1, sets, 1, seed), 1))
        rows.append(
            [name, *_designs(rmse, TABLE_2[name][0], seed), *_designs(spread, TABLE_2[name][1], seed)]
        )
    page.table(["Filter", "RMSE", "Paper is", "Spread", "Paper is"], rows)

    def exact(name: str, from_day: int, feed_drift: float | None = None) -> float:
        runs = dewasme.estimate(name, 1, 1, sets // 5, seed, parameter_sd=0, feed_drift=feed_drift)
        return float(_by_set(_error(runs, 1, from_day))[1][0])

    faster = _by_set(_error(dewasme.estimate("EIEKF", 1, sets, 1, seed, feed_drift=0.5), 1))
    page.text(
        "The UIEKF as printed: the paper starts with saturated methanogens, so F = C·B_w is near zero and "
        "the first days' estimates are wild. With exact parameters its spread is "
        f"{exact('UIEKF', 1):.2f} over the whole run, and {exact('UIEKF', SETTLED_DAY):.2f} from day "
        f"{SETTLED_DAY}. The EIEKF's spread is mostly its lag behind the two steps: {exact('EIEKF', 1):.2f} "
        "with exact parameters. With five times the paper's deviation on the input's random walk, that falls "
        f"to {exact('EIEKF', 1, 0.5):.2f}, and the {sets} sets give an RMSE of {faster[0].mean():.2f} and a "
        f"spread of {faster[1].mean():.2f}."
    )


def _plot(page: Page, found: dict[tuple[int, str], Runs]) -> None:
    for case, shown in ((1, range(5)), (2, [4])):
        truth = dewasme.truth(case)[0]
        caption = f"Case {case}: the truth (red), a run of each parameter set (black), the first's 99 % band."
        with page.figure(caption, len(shown), 2, 1.8 if case == 1 else 2.6, sharey="row") as axes:
            for column, name in enumerate(FILTERS[:2]):
                z, sd = (each[:, :, 0] for each in found[case, name])
                for row, i in enumerate(shown):
                    ax, half = axes[row, column], Z99 * sd[:, 0, i]
                    ax.fill_between(
                        range(len(z)), z[:, 0, i] - half, z[:, 0, i] + half, color=BLUE, alpha=0.15, lw=0
                    )
                    ax.plot(z[..., i], color=INK, lw=0.5)
                    ax.plot(truth[:, i], "--", color=RED)
                    ax.set(ylim=(0, 1.6 * truth[:, i].max()), ylabel=LABELS[i] * (column == 0))
                axes[0, column].set_title(name)
                axes[-1, column].set_xlabel("day")


def _show_detectability(page: Page, runs: int, seed: int) -> None:
    studies = {sd: detectability.study(sd, runs, seed) for sd in detectability.PAPER}
    page.text(
        f"Detectability: runs of {runs} whose hidden error does not die away. A copy diverges when it starts "
        "without acidogens, which a normal draw gives at the rate shown as expected."
    )
    rows = []
    for sd, study in studies.items():
        chance = binom(runs, norm.sf(1 / sd))
        expected = f"{chance.mean():.1f} ({chance.ppf(0.025):.0f} to {chance.ppf(0.975):.0f})"
        rows.append([f"{100 * sd:.0f}", study.diverged, detectability.PAPER[sd], study.washed_out, expected])
    page.table(["Initial error, %", "Diverging", "Paper, of 200", "Washed out", "Expected (95 %)"], rows)
    margins = studies[0.1].margins_per_d
    page.text(
        f"Condition 38 holds along the process from day {detectability.STEP_D * np.argmax(margins > 0)}, "
        f"once the acidogens have grown. At the steady state its margin is {margins[-1]:.3f} per day."
    )
    caption = "The hidden errors over 300 days, as shares of the true start; red marks their ends."
    with page.figure(caption, 2, 3, 2.4, sharex=False) as axes:
        for ax, (sd, study) in zip(axes.flat, studies.items(), strict=True):
            ax.plot(study.shares[..., 0], study.shares[..., 1], color=GREY, lw=0.3)
            ax.plot(*study.shares[-1].T, ".", color=RED)
            ax.set(title=f"σ = {100 * sd:.0f} %", xlabel="ε_1", ylabel="ε_3", xmargin=0.05)
