"""Repeat the paper's A/B simulation and compare it with the published means.

    python scripts/compare_ab.py

Exits with status 1 if a mean is more than 4 combined standard errors from the published one.
"""

import argparse
import csv
import math
import sys
import zlib
from pathlib import Path

import numpy as np
from scipy import stats

from qbandits import confseq

PUBLISHED = Path(__file__).parents[1] / "tests" / "reference" / "published_ab.csv"
ALPHA, EPSILON = 0.05, 0.025


def arms(problem, p):
    """Return the odd arm and an ordinary one of the paper's best-arm problems."""
    if problem == "Uniform":
        return stats.uniform(2 * EPSILON), stats.uniform()
    if problem == "Cauchy":
        return stats.cauchy(
            2 * (stats.cauchy.ppf(p + EPSILON) - stats.cauchy.ppf(p))
        ), stats.cauchy()
    return stats.norm(0, 2), stats.norm()


def disjoint_intervals(a, b, p):
    """Return the number of samples, taken in turns, at which the arms' intervals first part."""

    def bounds(side):
        after_a, after_b = (
            np.repeat(confseq.interval_path(arm, p, ALPHA / 2, side=side)[side == "upper"], 2)
            for arm in (a, b)
        )
        return after_a[1:], after_b[:-1]  # entry i is after i + 2 samples

    (lower_a, lower_b), (upper_a, upper_b) = bounds("lower"), bounds("upper")
    apart = (lower_a > upper_b) | (lower_b > upper_a)
    return int(apart.argmax()) + 2 if apart.any() else None


RULES = {"disjoint intervals": disjoint_intervals, "two-sample test": confseq.ab_stopping_time}


def simulate(problem, p, runs, seed=0):
    """Return each rule's number of samples in every run. The rules see the same samples."""
    rng = np.random.default_rng([seed, zlib.crc32(f"{problem} {p}".encode())])
    distributions = arms(problem, p)
    pulls = {name: [] for name in RULES}
    for _ in range(runs):
        samples = np.array([arm.rvs(4096, random_state=rng) for arm in distributions])
        for name, rule in RULES.items():
            while (stop := rule(*samples, p)) is None:
                more = [arm.rvs(samples.shape[1], random_state=rng) for arm in distributions]
                samples = np.hstack([samples, more])
            pulls[name].append(stop)
    return {name: np.array(counts) for name, counts in pulls.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=256)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quantile", type=float, action="append", help="only these quantiles")
    options = parser.parse_args()
    rows = list(csv.DictReader(PUBLISHED.read_text().splitlines()))
    rows = [r for r in rows if not options.quantile or float(r["quantile"]) in options.quantile]
    if options.runs < 2 or not rows:
        parser.error("need at least 2 runs, and a quantile that was published")

    print("| Problem | Quantile | Rule | Published | Here | Standard errors apart |")
    print("|---|--:|---|--:|--:|--:|")
    simulated, distances = {}, []
    for row in rows:
        key = row["problem"], float(row["quantile"])
        if key not in simulated:
            simulated[key] = simulate(*key, options.runs, options.seed)
        pulls, published = simulated[key][row["rule"]], float(row["mean_pulls"])
        error = math.hypot(stats.sem(pulls), float(row["standard_error"]))
        distances.append((pulls.mean() - published) / error)
        cells = (*key, row["rule"], f"{published:,.0f}", f"{pulls.mean():,.0f}")
        print("|", " | ".join(map(str, cells)), f"| {distances[-1]:+.1f} |", flush=True)
    agreeing = sum(abs(distance) <= 4 for distance in distances)
    ratios = [
        p["two-sample test"].mean() / p["disjoint intervals"].mean() for p in simulated.values()
    ]
    print(f"\n{agreeing} of {len(rows)} rows lie within 4 combined standard errors;", end=" ")
    print(f"the furthest is {max(map(abs, distances)):.1f} away.")
    print(f"The test takes {min(ratios):.2f} to {max(ratios):.2f} of the intervals' samples.")
    return int(agreeing < len(rows))


if __name__ == "__main__":
    sys.exit(main())
