"""Compare a results folder of the paper suite with the authors' published means.

qbandits bench paper --out results/paper
python scripts/compare_paper.py results/paper

A row agrees if it is within 4 combined standard errors or 1%, whichever is wider.
"""

import argparse
import csv
import math
import sys
from pathlib import Path
from typing import NamedTuple

from qbandits.bench import load_results, summarize

PUBLISHED = Path(__file__).parents[1] / "tests/reference/published_best_arm.csv"


class Comparison(NamedTuple):
    problem: str
    quantile: float
    agent: str
    ours: float
    published: float
    tolerance: float

    @property
    def share(self):
        """The difference as a share of the tolerance: above 1 is a disagreement."""
        return abs(self.ours - self.published) / self.tolerance


def published():
    with PUBLISHED.open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {(row["problem"], float(row["quantile"]), row["agent"]): row for row in rows}


def compare(results):
    reference = published()
    for summary in summarize(results):
        key = summary.problem, summary.quantile, summary.agent
        if row := reference.get(key):
            mean = float(row["mean_pulls"])
            error = math.hypot(summary.standard_error, float(row["standard_error"]))
            yield Comparison(*key, summary.mean_pulls, mean, max(4 * error, mean / 100))


def main():
    parser = argparse.ArgumentParser(description="Compare results with the published means.")
    parser.add_argument("folder", help="the results folder of `qbandits bench paper`")
    parser.add_argument("--all", action="store_true", help="print every row")
    args = parser.parse_args()
    rows = list(compare(load_results(args.folder)))

    print("| agent | rows that agree | ours / published | largest share of the tolerance |")
    print("|---|---:|---:|---:|")
    for agent in dict.fromkeys(row.agent for row in rows):
        own = [row for row in rows if row.agent == agent]
        ratios = [row.ours / row.published for row in own]
        print(
            f"| `{agent}` | {sum(row.share <= 1 for row in own)} of {len(own)} "
            f"| {min(ratios):.3f} to {max(ratios):.3f} | {max(row.share for row in own):.2f} |"
        )
    for row in rows:
        if args.all or not row.share <= 1:
            print(
                f"{'agrees' if row.share <= 1 else 'DIFFERS'}: {row.problem} {row.quantile} "
                f"{row.agent}: {row.ours:,.0f} against {row.published:,.0f} +- {row.tolerance:,.0f}"
            )
    agreeing = sum(row.share <= 1 for row in rows)
    print(f"\n{agreeing} of the {len(published())} published rows agree")
    return agreeing != len(published())


if __name__ == "__main__":
    sys.exit(main())
