"""Redraw every plot of Howard and Ramdas's paper from this library.

    python scripts/figures.py

The best-arm plots run the `paper` suite, or whatever is missing of it in the results folder.
"""

import argparse
import functools
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import special, stats
from tqdm import tqdm

import qbandits as qb
from compare_ab import simulate
from qbandits import confseq
from qbandits.confseq import epoch_cost, stitched_boundary

ALPHA = 0.05
START = 32
LEVELS = (0.05, 0.5, 0.95)
QUANTILES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
PROBLEMS = ("Uniform", "Cauchy", "NormalSpread")
# Okabe and Ito's colours, which the colour-blind tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
TRUTH = {"color": "0.65", "linewidth": 2.5, "zorder": 1}


class PrintedDoubleStitched:
    """Double stitching as printed, which its proof does not support for m > 1. For drawing only."""

    time_uniform = False

    def radius(self, n, p, alpha, two_sided):
        m, delta, eta, s = START, 0.5, 2.041, 1.4
        above = special.expit(special.logit(p) + 2 * delta * np.sqrt(m * eta / n))
        r = p if p >= 0.5 else np.minimum(above, 0.5)
        cells = np.sqrt(n / m) * abs(special.logit(p)) / (2 * delta) + 1
        ell = epoch_cost(n / m, eta, s) + s * np.log(cells)
        ell += math.log((1 + two_sided) * (2 * special.zeta(s) + 1) / alpha)
        variance = r * (1 - r) * n
        boundary = stitched_boundary(variance, (1 - 2 * p) / 3, ell, eta)
        return (delta * np.sqrt(eta * variance / m) + boundary) / n


ALL_QUANTILES = {
    "Darling and Robbins 1968": confseq.DarlingRobbins1968(START),
    "DKW with a union over time": confseq.DKWUnion(START),
    "Empirical LIL": confseq.EmpiricalLIL(START),
    "Double stitching": confseq.DoubleStitched(START),
    "Double stitching as printed (unproved)": PrintedDoubleStitched(),
}
ONE_QUANTILE = {
    "Darling and Robbins 1967": confseq.DarlingRobbins1967(START),
    "Normal mixture": confseq.NormalMixture(START),
    "Stitched": confseq.Stitched(START),
    "Beta-binomial": confseq.BetaBinomial(START),
}
ONE_TIME = {"DKW at a fixed time": confseq.FixedTimeDKW()}
POINTWISE = {"Bernoulli at a fixed time": confseq.FixedTimeBernoulli()}
AGENTS = {
    "doubled-max-q": "Doubled Max-Q",
    "qpac:bound=dkw": "QPAC",
    "qlucb:bound=stitched,ties=first": "QLUCB, stitched",
    "qlucb:bound=beta-binomial,ties=first": "QLUCB, beta-binomial",
    "qpac:bound=beta-binomial,split=published": "QPAC, beta-binomial",
    "qlucb:bound=dkw,ties=first": "QLUCB, DKW",
}


def new_figure(height=3.8):
    return Figure(figsize=(10, height), layout="constrained")


def panels(figure, titles, x_label, y_label):
    axes = figure.subplots(1, len(titles), sharex=True, sharey=True)
    for ax, title in zip(axes, titles, strict=True):
        ax.set(title=title, xlabel=x_label, axisbelow=True)
        ax.grid(color="0.92")
    axes[0].set_ylabel(y_label)
    return axes


def add_legend(figure):
    handles, labels = figure.axes[0].get_legend_handles_labels()
    columns = len(labels) if len(labels) <= 6 else 4
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize="small"
    )


def cauchy(options):
    values = np.random.default_rng(options.seed).standard_cauchy(10_000)
    figure = new_figure()
    left, right = figure.subplots(1, 2)
    n = np.arange(1, len(values) + 1)
    lower, upper = confseq.interval_path(values, 0.9, ALPHA, confseq.BetaBinomial(100))
    left.axhline(stats.cauchy.ppf(0.9), label="Truth", **TRUTH)
    left.plot(n, lower, n, upper, color=COLOURS[0])
    left.lines[-1].set_label("95% confidence sequence")
    sizes = np.geomspace(10, len(values), 400).astype(int)
    estimates = [np.quantile(values[:size], 0.9, method="inverted_cdf") for size in sizes]
    left.plot(sizes, estimates, "k:", label="Estimate")
    left.set(xscale="log", xlim=(10, len(values)), ylim=(0, 10), xlabel="Samples", ylabel="x")
    left.set_title("The 0.9 quantile of a Cauchy distribution")

    x, band = np.linspace(-6, 6, 601), confseq.DistributionBand(ALPHA)
    right.plot(x, stats.cauchy.cdf(x), label="Truth", **TRUTH)
    for size, colour in zip((100, 1000, 10_000), COLOURS, strict=False):
        band.update(values[band.n : size])
        right.plot(x, np.transpose(band.cdf(x)), color=colour, linewidth=1)
        right.lines[-1].set_label(f"{size:,} samples")
        right.plot(x, stats.ecdf(values[:size]).cdf.evaluate(x), ":", color=colour, linewidth=1)
    right.set(xlabel="x", ylabel=r"$P(X \leq x)$")
    right.set_title("95% bands for its CDF, and empirical CDFs (dotted)")
    left.legend(frameon=False)
    right.legend(frameon=False)
    return figure


def draw_radii(figure, groups, first=START):
    """Draw groups of bounds, each in its line style, from where they first bound anything."""
    n = np.geomspace(first, 1e6, 500)
    titles = [f"p = {p}" for p in LEVELS]
    axes = panels(figure, titles, "Samples, n", r"Upper radius $\times \sqrt{n}$")
    for ax, p in zip(axes, LEVELS, strict=True):
        for style, bounds in groups.items():
            for (label, bound), colour in zip(bounds.items(), COLOURS, strict=False):
                radius = bound.radius(n, p, ALPHA, two_sided=True)
                scaled = np.where(p + radius <= 1, radius * np.sqrt(n), np.nan)
                ax.semilogx(n, scaled, style, color=colour, label=label)
    axes[0].set_ylim(bottom=0)
    add_legend(figure)


def radii(options):
    figure = new_figure(7.4)
    above, below = figure.subfigures(2)
    above.suptitle("For all quantiles at all times")
    below.suptitle("For one quantile at all times")
    draw_radii(above, {"-": ALL_QUANTILES})
    draw_radii(below, {"-": ONE_QUANTILE})
    return figure


def all_radii(options):
    figure = new_figure(5.6)
    figure.suptitle("For all quantiles and times (solid), either (dashed), or neither (dotted)")
    draw_radii(figure, {"-": ALL_QUANTILES, "--": ONE_QUANTILE | ONE_TIME, ":": POINTWISE})
    return figure


def tuning(options):
    figure = new_figure()
    bounds = {f"t_opt = {m:,}": confseq.BetaBinomial(m) for m in (100, 1000, 10_000)}
    draw_radii(figure, {"-": bounds}, first=10)
    figure.axes[0].set_ylim(0, 4)
    figure.suptitle("The beta-binomial bound, tuned for three sample sizes")
    return figure


def best_arm(options, agents=4):
    results = qb.benchmark("paper", options.results, runs=options.runs, jobs=options.jobs)
    pulls = {}
    for row in results:
        if row.pulls is not None:
            pulls.setdefault((row.problem, row.agent, row.quantile), []).append(row.pulls)
    figure = new_figure()
    for ax, problem in zip(
        panels(figure, PROBLEMS, "Quantile", "Mean pulls"), PROBLEMS, strict=True
    ):
        for agent, colour, marker in zip(list(AGENTS)[:agents], COLOURS, "osD^vP", strict=False):
            means = [np.mean(pulls[problem, agent, p]) for p in QUANTILES]
            ax.semilogy(QUANTILES, means, color=colour, marker=marker, ms=4, label=AGENTS[agent])
    figure.suptitle(r"Finding the best of 10 arms, with $\epsilon = 0.025$ and $\delta = 0.05$")
    add_legend(figure)
    return figure


def ab_ratio(options):
    figure = new_figure()
    axes = panels(figure, PROBLEMS, "Quantile", "Samples: test / disjoint intervals")
    for ax, problem in zip(axes, PROBLEMS, strict=True):
        ratios = []
        for p in tqdm(QUANTILES, problem, leave=False, disable=None):
            if (problem, p) == ("NormalSpread", 0.5):  # equal medians: neither rule would stop
                ratios.append([math.nan] * options.ab_runs)
                continue
            pulls = simulate(problem, p, options.ab_runs, options.seed)
            ratios.append(pulls["two-sample test"] / pulls["disjoint intervals"])
        ax.axhline(1, **TRUTH)
        errors = 2 * stats.sem(ratios, axis=1)
        ax.errorbar(QUANTILES, np.mean(ratios, axis=1), errors, color=COLOURS[0], marker="o", ms=4)
    axes[0].set_ylim(bottom=0)
    figure.suptitle(f"Mean ratio over {options.ab_runs} runs, give or take two standard errors")
    return figure


FIGURES = {
    "cauchy": cauchy,
    "radii": radii,
    "all-radii": all_radii,
    "tuning": tuning,
    "ab-ratio": ab_ratio,
    "best-arm": best_arm,
    "all-best-arm": functools.partial(best_arm, agents=len(AGENTS)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("figures"))
    parser.add_argument("--only", nargs="+", choices=FIGURES, default=list(FIGURES))
    parser.add_argument("--format", choices=["png", "pdf", "svg"], default="png")
    parser.add_argument("--results", type=Path, default=Path("results/paper"))
    parser.add_argument("--runs", type=int, default=64, help="for each best-arm point")
    parser.add_argument("--ab-runs", type=int, default=256, help="for each A/B point")
    parser.add_argument("--seed", type=int, default=0, help="of the Cauchy and A/B samples")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    if options.ab_runs < 2:
        parser.error("--ab-runs must be at least 2")
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        path = options.out / f"{name}.{options.format}"
        FIGURES[name](options).savefig(path, dpi=110)
        print(path)


if __name__ == "__main__":
    main()
