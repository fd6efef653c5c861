"""``qbandits bench``."""

import argparse
import math
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qbandits._text import printable, table

if TYPE_CHECKING:
    from qbandits.bench import ProblemRecord, Results, Summary


_CONNECT_SECONDS = 10


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.epilog = (
        "The same command continues an interrupted benchmark, or extends a finished one."
    )
    add = parser.add_argument
    add("suite", metavar="SUITE", help="demo, paper, standard, or a TOML file")
    add("--out", metavar="DIR", type=Path, help="the results folder (default: results/SUITE)")
    add("--runs", metavar="N", type=int, help="runs of each agent on each problem")
    add("--seed", metavar="S", type=int, help="replaces the suite's seed")
    add(
        "--agent",
        metavar="SPEC",
        action="append",
        help="replaces the suite's agents; may be repeated. NAME[:key=value,...], where NAME is "
        "top-two, qlucb, qpac, doubled-max-q, file.py:Class or module:Class",
    )
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", metavar="N", type=int, help="worker processes (default: all cores)")
    where("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead")
    add(
        "--timeout",
        metavar="SECONDS",
        type=float,
        default=60.0,
        help="fail a run when one call of its agent takes this long (default: 60)",
    )
    add("--no-report", action="store_true", help="do not write the HTML report")


def execute(args: argparse.Namespace) -> int:
    """Run the benchmark, and print its summary."""
    from qbandits.bench import benchmark, load_suite
    from qbandits.report import write_report
    from qbandits.report._study import Study
    from qbandits.report._tables import broken_promises

    suite = load_suite(args.suite)
    out = args.out or Path("results") / Path(args.suite).stem
    try:
        with _cluster(args.scheduler) as client:
            results = benchmark(
                suite,
                out,
                runs=args.runs,
                seed=args.seed,
                agents=args.agent,
                jobs=args.jobs,
                executor=client,
                timeout=args.timeout,
            )
    except KeyboardInterrupt:
        print(f"Finished runs are kept in {out}; the same command continues.", file=sys.stderr)
        raise
    print(*_summary(results), sep="\n\n", flush=True)
    for sentence in broken_promises(Study(out)):
        print("\n" + printable(" ".join(sentence)))
    print(f"\nResults: {out}")
    if not args.no_report:
        print(f"Report: {write_report(out)}")
    return 0


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask: install the cluster extra, as in pip install '.[cluster]'"
        ) from None
    connect: Any = Client
    try:
        client = connect(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker: start one with `dask worker {address}`.", file=sys.stderr)
        try:
            yield client
        except (CancelledError, RuntimeError, OSError) as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise ConnectionError(
                f"lost the scheduler at {address}; finished runs are kept, and the same command "
                "continues"
            ) from error


def _summary(results: "Results") -> Iterator[str]:
    from qbandits.bench import summarize

    problems = {(problem.name, problem.goal.quantile): problem for problem in results.problems}
    summaries = summarize(results)
    header = "agent", "runs", "mean pulls", "s.e.", "x best", "x bound", "errors", "95% interval"
    head, *lines = table(
        [(*header, "undecided", "failed"), *map(_cells, summaries)], "<>>>>>>>>>"
    ).splitlines()
    for key, group in groupby(zip(summaries, lines, strict=True), lambda pair: pair[0][:2]):
        yield "\n".join([*_heading(problems[key]), head, *(line for _, line in group)])
    if any(summary.undecided for summary in summaries):
        yield "A mean marked >= counts undecided runs at the pulls they were cut off at."
    causes = {row.agent: row.cause for row in results if row.status == "failed"}
    for agent, cause in causes.items():
        yield f"{agent} failed: {cause}"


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
