"""Compare a results folder of the budget suite with Zhang and Ong's published error rates.

qbandits bench budget --runs 5000 --out results/budget
python scripts/compare_budget.py results/budget

It fails unless every published point is met within 4 combined standard errors, no run fails or
overspends, and borderline has at most half the best published error rate as a geometric mean,
and is above it nowhere by more than 2 combined standard errors.
"""

import argparse
import csv
import math
import statistics
import sys
from pathlib import Path
from typing import NamedTuple

from qbandits.bench import load_results, load_suite, summarize

PUBLISHED = Path(__file__).parents[1] / "tests/reference/published_fixed_budget.csv"
PUBLISHED_RUNS = 5000


class Point(NamedTuple):
    quantile: float
    top: int
    budget: int


class Comparison(NamedTuple):
    point: Point
    agent: str
    errors: int
    runs: int
    published: float

    @property
    def ours(self):
        return self.errors / self.runs

    @property
    def distance(self):
        """Ours less the published rate, in combined standard errors."""
        pooled = (self.errors + self.published * PUBLISHED_RUNS) / (self.runs + PUBLISHED_RUNS)
        variance = pooled * (1 - pooled) * (1 / self.runs + 1 / PUBLISHED_RUNS)
        return (self.ours - self.published) / math.sqrt(variance)

    @property
    def agrees(self):
        return abs(self.distance) <= 4

    @property
    def ratio(self):
        """Ours over the published rate. No errors count as one, or a geometric mean would be 0."""
        return max(self.errors, 1) / self.runs / self.published

    def __str__(self):
        return (
            f"{self.agent} at quantile {self.point.quantile}, top {self.point.top}, budget "
            f"{self.point.budget}: {self.ours:.4f} against {self.published:.4f} "
            f"({self.distance:+.1f} standard errors)"
        )


def published():
    """Return each point's error rates, by agent."""
    rates = {}
    with PUBLISHED.open(newline="") as file:
        for row in csv.DictReader(file):
            point = Point(float(row["quantile"]), int(row["top"]), int(row["budget"]))
            rates.setdefault(point, {})[row["agent"]] = float(row["error_rate"])
    return rates


def compare(results):
    """Hold each published agent to its own rates, and borderline to the best at each point."""
    rates = published()
    goals = {problem.key: problem.env.unwrapped.goal for problem in load_suite("budget").problems}
    for summary in summarize(results):
        if summary.runs and (goal := goals.get(summary.problem_key)):
            point = Point(goal.quantile, goal.top, goal.budget)
            targets = rates[point] | {"borderline": min(rates[point].values())}
            if summary.agent in targets:
                target = targets[summary.agent]
                yield Comparison(point, summary.agent, summary.errors, summary.runs, target)


def faulty_runs(results):
    """Count the runs that overspent. One that asks for a pull too many ends undecided."""
    budgets = {problem.key: problem.goal.budget or math.inf for problem in results.problems}
    return sum(row.status != "decided" or row.pulls > budgets[row.problem_key] for row in results)


def report_published(rows):
    print("| agent | points that agree | furthest, in standard errors |")
    print("|---|---:|---:|")
    for agent in dict.fromkeys(row.agent for row in rows):
        own = [row for row in rows if row.agent == agent]
        furthest = max(abs(row.distance) for row in own)
        print(f"| `{agent}` | {sum(row.agrees for row in own)} of {len(own)} | {furthest:.1f} |")
    for row in rows:
        if not row.agrees:
            print(f"DIFFERS: {row}")
    agreeing, wanted = sum(row.agrees for row in rows), sum(map(len, published().values()))
    print(f"\n{agreeing} of the {wanted} published points agree\n")
    return agreeing == wanted


def report_borderline(rows):
    if len(rows) < len(published()):
        print(f"borderline has runs at only {len(rows)} of the {len(published())} points")
        return False
    print("| quantile | top | borderline / best published | geometric mean |")
    print("|---:|---:|---:|---:|")
    for problem in dict.fromkeys(row.point[:2] for row in rows):
        ratios = [row.ratio for row in rows if row.point[:2] == problem]
        print(
            f"| {problem[0]} | {problem[1]} | {min(ratios):.2f} to {max(ratios):.2f} "
            f"| {statistics.geometric_mean(ratios):.2f} |"
        )
    above = [row for row in rows if row.distance > 2]
    for row in above:
        print(f"ABOVE: {row}")
    mean = statistics.geometric_mean(row.ratio for row in rows)
    print(f"\nborderline has {mean:.3f} of the best published error rate (at most 0.5; goal: 1/3)")
    return mean <= 0.5 and not above


def main():
    parser = argparse.ArgumentParser(description="Compare results with the published error rates.")
    parser.add_argument("folder", help="the results folder of `qbandits bench budget`")
    parser.add_argument("--all", action="store_true", help="print every point")
    args = parser.parse_args()
    results = load_results(args.folder)
    rows = list(compare(results))
    if args.all:
        print(*rows, "", sep="\n")
    agree = report_published([row for row in rows if row.agent != "borderline"])
    ahead = report_borderline([row for row in rows if row.agent == "borderline"])
    faulty = faulty_runs(results)
    print(f"{faulty:,} of the {len(results):,} runs failed, overspent or gave no answer")
    return 0 if agree and ahead and not faulty else 1


if __name__ == "__main__":
    sys.exit(main())
