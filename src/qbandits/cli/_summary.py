"""``qbandits summary``, and the tables that ``qbandits bench`` ends with."""

import argparse
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from qbandits._text import printable, table

if TYPE_CHECKING:
    from qbandits.bench import Case, Results, Summary

_FORMAT_OF_SUFFIX = {".csv": "csv", ".md": "markdown", ".tex": "latex"}
_PULLS_HEADER = (
    *("agent", "runs", "mean pulls", "s.e.", "x best", "x bound"),
    *("errors", "95% interval", "undecided", "failed"),
)
_BUDGET_HEADER = (
    *("agent", "runs", "error rate", "95% interval"),
    *("errors", "mean pulls", "no answer", "failed"),
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.epilog = "Without options, it prints the tables that `qbandits bench` ends with."
    add = parser.add_argument
    add("folder", metavar="DIR", type=Path, help="what `qbandits bench` wrote")
    add(
        "--format",
        choices=tuple(_FORMAT_OF_SUFFIX.values()),
        help="one table, with a row for each problem and agent and a column for each swept setting",
    )
    add(
        "--by-agent",
        choices=("pulls", "errors"),
        help="a row for each problem, and a column for each agent's mean pulls or error rate",
    )
    add("--out", metavar="FILE", type=Path, help="write it here; .csv, .md or .tex sets the format")


def execute(args: argparse.Namespace) -> int:
    """Print a results folder's summary, or write it to a file."""
    from qbandits.bench import format_summary, load_results

    kind = args.format
    if args.out and not kind:
        kind = _FORMAT_OF_SUFFIX.get(args.out.suffix.lower())
        if kind is None:
            raise ValueError(f"end {args.out} in .csv, .md or .tex, or say which with --format")
    if args.out and _belongs_to_results(args.out):
        raise ValueError(f"{args.out} holds a benchmark's results; choose another name")
    results = load_results(args.folder)
    if not (kind or args.by_agent):
        print_summary(results)
        return 0
    text = format_summary(results, kind or "markdown", by_agent=args.by_agent)
    if args.out:
        args.out.parent.mkdir(parents=True, exist_ok=True)
        args.out.write_bytes(text.encode())
        print(printable(f"Summary: {args.out}"))
    else:
        print(text, end="")
    return 0


def print_summary(results: "Results") -> None:
    """Print a table for each problem, and then what a reader must not miss."""
    print(*_paragraphs(results), sep="\n\n", flush=True)


def _belongs_to_results(path: Path) -> bool:
    path = path.resolve()
    is_named_so = path.name.lower() in ("runs.csv", "experiment.json")
    return is_named_so and path.with_name("experiment.json").exists()


def _paragraphs(results: "Results") -> Iterator[str]:
    from qbandits.bench import Study

    study = Study(results)
    tables = _tables(study.fixed_confidence.cases, _PULLS_HEADER, _pulls_cells)
    tables |= _tables(study.fixed_budget.cases, _BUDGET_HEADER, _budget_cells)
    for case in study.cases:
        if case.summaries:
            yield "\n".join([*_heading(case), *tables[case]])
    if len(results) == 0:
        yield "No run has finished."
    if any(summary.undecided for summary in study.fixed_confidence.summaries):
        yield "A mean marked >= counts undecided runs at the pulls they were cut off at."
    if any(summary.undecided for summary in study.fixed_budget.summaries):
        yield "Under a budget, a run with no answer is an error."
    causes = {row.agent: row.cause for row in results if row.status == "failed"}
    for agent, cause in causes.items():
        yield printable(f"{agent} failed: {cause}")
    for breach in study.all_breaches():
        yield printable(f"{breach.charge} {breach.evidence}")


def _tables(
    cases: Sequence["Case"], header: Sequence[str], cells: Callable[["Summary"], Sequence[str]]
) -> dict["Case", list[str]]:
    """Return each problem's lines. They are laid out as one table, so that all columns line up."""
    rows = [cells(summary) for case in cases for summary in case.summaries.values()]
    lines = iter(table([header, *rows], "<".ljust(len(header), ">")).split("\n"))
    head = next(lines)
    return {case: [head, *islice(lines, len(case.summaries))] for case in cases}


def _heading(case: "Case") -> Iterator[str]:
    problem = case.problem
    quantile, _, terms = problem.goal.describe().partition(", ")
    arms = f"{len(problem.arms):,} {'random arms' if problem.is_random else 'arms'}"
    yield f"{printable(problem.name)}: {quantile} of {arms}, {terms}"
    if case.drifts and not case.has_budget:
        yield "the samples drift, so delta is not promised"
    if case.bound.pulls == math.inf:
        where = "on some of the draws" if problem.is_random else "here"
        yield f"no agent can keep the guarantee {where} and stop: the best arms are equal"
    elif case.bound.pulls is not None:
        kind = "mean lower bound" if problem.is_random else "lower bound"
        line = f"{kind}{'' if case.bound.holds else ' as delta goes to 0'}: "
        line += f"{case.bound.pulls:,.0f} pulls"
        if problem.qlucb_bound is not None:
            line += f"; the paper's bound for stitched-simple QLUCB: {problem.qlucb_bound:,.0f}"
        yield line


def _pulls_cells(summary: "Summary") -> tuple[str, ...]:
    return (
        summary.agent,
        f"{summary.runs:,}",
        (">=" if summary.undecided else "") + _shown(summary.mean_pulls, ",.0f"),
        _shown(summary.standard_error, ",.0f"),
        _shown(summary.ratio_to_best, ".2f"),
        _shown(summary.ratio_to_lower_bound, ".1f"),
        *_errors(summary)[1:],
        f"{summary.undecided:,}",
        f"{summary.failed:,}",
    )


def _budget_cells(summary: "Summary") -> tuple[str, ...]:
    rate, errors, interval = _errors(summary)
    return (
        summary.agent,
        f"{summary.runs:,}",
        rate,
        interval,
        errors,
        _shown(summary.mean_pulls, ",.0f"),
        f"{summary.undecided:,}",
        f"{summary.failed:,}",
    )


def _errors(summary: "Summary") -> tuple[str, str, str]:
    """Return the error rate, the number of errors, and the rate's interval."""
    from qbandits.bench import percent_text

    if math.isnan(summary.error_rate):
        return "-", "-", "-"
    shares = summary.error_rate, summary.error_low, summary.error_high
    rate, low, high = (percent_text(share, summary.runs) for share in shares)
    return rate, f"{summary.errors:,}", f"{low}-{high}"


def _shown(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)
