"""What the runs of each agent on each problem come to."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from qbandits.bench._keys import ProblemKey
from qbandits.bench._results import ProblemRecord, Results, Row
from qbandits.envs.drift import Drift


class Summary(NamedTuple):
    """One agent on one problem. A figure that does not exist is NaN.

    Failed runs count in ``failed`` alone. An undecided run counts with the pulls it took, so that
    ``mean_pulls`` is then too low, and it is not an error. Under a budget it is one.

    Attributes:
        runs: The runs that did not fail.
        ratio_to_best: ``mean_pulls`` over the least of any agent on this problem.
        ratio_to_lower_bound: ``mean_pulls`` over the problem's lower bound; for a random problem,
            over the mean of the runs' bounds. There is none under a budget or drift.
        errors: The wrong answers and, under a budget, the runs without an answer.
        error_low: With ``error_high``, the exact (Clopper-Pearson) 95% interval of the error rate.
    """

    problem: str
    quantile: float
    agent: str
    runs: int
    mean_pulls: float
    standard_error: float
    ratio_to_best: float
    ratio_to_lower_bound: float
    errors: int
    error_low: float
    error_high: float
    undecided: int
    failed: int

    @property
    def problem_key(self) -> ProblemKey:
        """What identifies the problem."""
        return ProblemKey(self.problem, self.quantile)

    @property
    def error_rate(self) -> float:
        """``errors`` as a share of ``runs``."""
        return math.nan if math.isnan(self.error_high) else self.errors / self.runs


class LowerBound(NamedTuple):
    """The fewest pulls that an agent can average, and whether that holds at this very delta."""

    pulls: float | None
    holds: bool


def summarize(results: Results) -> list[Summary]:
    """Return a `Summary` for each problem and agent with runs. pandas takes the list as it is."""
    cells: dict[ProblemKey, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in results:
        cells[row.problem_key][row.agent].append(row)

    summaries = []
    for problem in results.problems:
        agents = cells[problem.key]
        pulls = {a: [r.pulls for r in rows if r.pulls is not None] for a, rows in agents.items()}
        best = min((float(np.mean(counts)) for counts in pulls.values() if counts), default=None)
        for agent, rows in agents.items():
            runs, errors = len(pulls[agent]), sum(is_error(row, problem) for row in rows)
            mean, standard_error = _mean_and_error(pulls[agent])
            low, high = error_interval(errors, runs if problem.is_scored else 0)
            bound = mean_lower_bound(results, problem, rows)
            summaries.append(
                Summary(
                    problem=problem.name,
                    quantile=problem.goal.quantile,
                    agent=agent,
                    runs=runs,
                    mean_pulls=mean,
                    standard_error=standard_error,
                    ratio_to_best=_ratio(mean, best),
                    ratio_to_lower_bound=_ratio(mean, bound.pulls),
                    errors=errors,
                    error_low=low,
                    error_high=high,
                    undecided=sum(row.status == "undecided" for row in rows),
                    failed=len(rows) - runs,
                )
            )
    return summaries


def is_error(row: Row, problem: ProblemRecord) -> bool:
    """Whether a run was wrong. Under a budget so is no answer, or silence would be a sure win."""
    if row.status == "undecided":
        return problem.is_scored and problem.goal.budget is not None
    return row.correct is False


def drifts(problem: ProblemRecord) -> bool:
    """Whether the samples drift. The guarantee and the lower bound assume that they do not."""
    return Drift.__name__ in problem.wrappers


def mean_lower_bound(results: Results, problem: ProblemRecord, rows: Iterable[Row]) -> LowerBound:
    """Return a problem's lower bound. A random one's is the mean over the draws of some runs."""
    met = [problem]
    if problem.is_random:
        met = [results.problem_of(row) for row in rows if row.status != "failed"]
    bounds = [draw.lower_bound for draw in met if draw.lower_bound is not None]
    if not bounds or len(bounds) < len(met) or drifts(problem):
        return LowerBound(None, False)
    return LowerBound(math.fsum(bounds) / len(met), all(draw.lower_bound_holds for draw in met))


def _mean_and_error(pulls: Sequence[int]) -> tuple[float, float]:
    mean = float(np.mean(pulls)) if pulls else math.nan
    return mean, float(np.std(pulls, ddof=1)) / len(pulls) ** 0.5 if len(pulls) > 1 else math.nan


def _ratio(pulls: float, reference: float | None) -> float:
    return pulls / reference if reference and math.isfinite(reference) else math.nan


def error_interval(errors: int, runs: int) -> tuple[float, float]:
    """Return the exact (Clopper-Pearson) 95% interval of a rate."""
    if not runs:
        return math.nan, math.nan
    low = special.betaincinv(errors, runs - errors + 1, 0.025) if errors else 0.0
    high = special.betaincinv(errors + 1, runs - errors, 0.975) if errors < runs else 1.0
    return float(low), float(high)
