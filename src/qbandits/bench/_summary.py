"""What the runs of each agent on each problem come to."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from qbandits.bench._keys import ProblemKey
from qbandits.bench._results import Results, Row


class Summary(NamedTuple):
    """One agent on one problem. A figure that does not exist is NaN.

    Failed runs count in ``failed`` alone. An undecided run counts with the pulls it took, so that
    ``mean_pulls`` is then too low, and it is not an error.

    Attributes:
        runs: The runs that did not fail.
        ratio_to_best: ``mean_pulls`` over the least of any agent on this problem.
        ratio_to_lower_bound: ``mean_pulls`` over the problem's lower bound.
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
            runs, errors = len(pulls[agent]), sum(row.correct is False for row in rows)
            mean, standard_error = _mean_and_error(pulls[agent])
            low, high = error_interval(errors, runs if problem.correct else 0)
            summaries.append(
                Summary(
                    problem=problem.name,
                    quantile=problem.goal.quantile,
                    agent=agent,
                    runs=runs,
                    mean_pulls=mean,
                    standard_error=standard_error,
                    ratio_to_best=_ratio(mean, best),
                    ratio_to_lower_bound=_ratio(mean, problem.lower_bound),
                    errors=errors,
                    error_low=low,
                    error_high=high,
                    undecided=sum(row.status == "undecided" for row in rows),
                    failed=len(rows) - runs,
                )
            )
    return summaries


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
