"""The tables that ``qbandits bench`` ends with."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

from qbandits._text import printable, table

if TYPE_CHECKING:
    from qbandits.bench import ProblemRecord, Results, Summary


def print_summary(results: "Results") -> None:
    """Print a table for each problem, and then what a reader must not miss."""
    print(*_paragraphs(results), sep="\n\n", flush=True)


def _paragraphs(results: "Results") -> Iterator[str]:
    from qbandits.bench import Study

    study = Study(results)
    header = "agent", "runs", "mean pulls", "s.e.", "x best", "x bound", "errors", "95% interval"
    rows = [(*header, "undecided", "failed"), *map(_cells, study.summaries)]
    lines = iter(table(rows, "<>>>>>>>>>").splitlines())  # One table, so that all columns line up.
    head = next(lines)
    for case in study.cases:
        if case.summaries:
            yield "\n".join([*_heading(case.problem), head, *islice(lines, len(case.summaries))])
    if any(summary.undecided for summary in study.summaries):
        yield "A mean marked >= counts undecided runs at the pulls they were cut off at."
    causes = {row.agent: row.cause for row in results if row.status == "failed"}
    for agent, cause in causes.items():
        yield f"{agent} failed: {cause}"
    for agent in study.active:
        for breach in study.breaches(agent):
            yield printable(f"{breach.charge} {breach.evidence}")


def _heading(problem: "ProblemRecord") -> Iterator[str]:
    goal = problem.goal
    yield (
        f"{printable(problem.name)}: {'smallest' if goal.minimize else 'largest'} "
        f"{goal.quantile:g} quantile of {len(problem.arms):,} arms, "
        f"epsilon {goal.epsilon:g}, delta {goal.delta:g}"
    )
    if problem.lower_bound == math.inf:
        yield "no agent can keep the guarantee here and stop: the best arms are equal"
    elif problem.lower_bound is not None and problem.qlucb_bound is not None:
        kind = "lower bound" if problem.lower_bound_holds else "lower bound as delta goes to 0"
        yield (
            f"{kind}: {problem.lower_bound:,.0f} pulls; "
            f"the paper's bound for stitched-simple QLUCB: {problem.qlucb_bound:,.0f}"
        )


def _cells(summary: "Summary") -> tuple[str, ...]:
    def shown(value: float, form: str) -> str:
        return "-" if math.isnan(value) else format(value, form)

    scored = not math.isnan(summary.error_high)
    return (
        summary.agent,
        f"{summary.runs:,}",
        ">=" * bool(summary.undecided) + shown(summary.mean_pulls, ",.0f"),
        shown(summary.standard_error, ",.0f"),
        shown(summary.ratio_to_best, ".2f"),
        shown(summary.ratio_to_lower_bound, ".1f"),
        f"{summary.errors:,}" if scored else "-",
        f"{summary.error_low:.1%}-{summary.error_high:.1%}" if scored else "-",
        f"{summary.undecided:,}",
        f"{summary.failed:,}",
    )
