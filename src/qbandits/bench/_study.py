"""The statistics of a benchmark that the terminal and the report both show."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from qbandits._text import counted
from qbandits.bench._paired import Paired, compare_runs
from qbandits.bench._results import ProblemRecord, Results, Row
from qbandits.bench._summary import Summary, error_interval, summarize

# The largest chance of calling an agent overconfident when it keeps its promise.
_FALSE_ALARM = 0.05


class ErrorRate(NamedTuple):
    """So many wrong answers in so many runs."""

    errors: int
    runs: int

    @property
    def interval(self) -> tuple[float, float]:
        return error_interval(self.errors, self.runs)

    def p_value(self, delta: float) -> float:
        """Return the chance of at least this many errors, if the true rate is ``delta``."""
        return float(special.bdtrc(self.errors - 1, self.runs, delta)) if self.errors else 1.0


@dataclass(frozen=True)
class Case:
    """A problem and its runs.

    Attributes:
        number: Its place in the suite, from 1.
        summaries: By agent.
        runs: By agent and then by number, without the failed ones.
    """

    number: int
    problem: ProblemRecord
    summaries: dict[str, Summary] = field(default_factory=dict)
    runs: dict[str, dict[int, Row]] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return f"{self.problem.name}, quantile {self.problem.goal.quantile:.12g}"

    @property
    def lower_bound(self) -> float | None:
        """The lower bound, if pulls can be measured against it."""
        bound = self.problem.lower_bound
        return bound if bound is not None and 1 <= bound < math.inf else None

    @property
    def can_be_wrong(self) -> bool:
        return self.problem.correct is not None and not all(self.problem.correct)

    def mean_interval(self, agent: str) -> tuple[float, float] | None:
        """Return the 95% Student-t interval of an agent's mean pulls. It needs two runs."""
        summary = self.summaries[agent]
        if summary.runs < 2:
            return None
        radius = float(special.stdtrit(summary.runs - 1, 0.975)) * summary.standard_error
        return summary.mean_pulls - radius, summary.mean_pulls + radius

    def quartiles(self, agent: str) -> list[float]:
        """Return the least of an agent's pulls in one run, their three quartiles, and the most."""
        pulls = [row.pulls or 0 for row in self.runs[agent].values()]
        return list(map(float, np.quantile(pulls, [0, 0.25, 0.5, 0.75, 1])))

    def allocation(self, agent: str) -> list[float]:
        """Return each arm's share of an agent's pulls, over all runs."""
        pulls = np.sum([row.pulls_per_arm for row in self.runs[agent].values()], axis=0)
        return list(map(float, pulls / max(pulls.sum(), 1)))

    def shared_runs(self, agent: str, other: str) -> Iterator[tuple[Row, Row]]:
        """Pair the runs in which two agents faced the same samples."""
        theirs = self.runs.get(other, {})
        return ((row, theirs[n]) for n, row in self.runs.get(agent, {}).items() if n in theirs)


@dataclass(frozen=True)
class Breach:
    """An agent's errors on some problems, which are too many for their delta to be chance."""

    agent: str
    delta: float
    cases: Sequence[Case]
    rate: ErrorRate

    @property
    def charge(self) -> str:
        return f"{self.agent} is wrong more often than delta {self.delta:g} allows:"

    @property
    def evidence(self) -> str:
        where = self.cases[0].title if len(self.cases) == 1 else counted(len(self.cases), "problem")
        return f"{self.rate.errors:,} of {counted(self.rate.runs, 'run')} on {where}."


class Study:
    """Results, arranged by problem. The ``active`` agents have a run that did not fail."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.agents = results.agents
        cases = {p.key: Case(number, p) for number, p in enumerate(results.problems, 1)}
        self.cases = list(cases.values())
        self.summaries = summarize(results)
        for summary in self.summaries:
            cases[summary.problem_key].summaries[summary.agent] = summary
        for row in results:
            if row.status != "failed":
                cases[row.problem_key].runs.setdefault(row.agent, {})[row.run] = row
        self.active = [a for a in self.agents if any(a in case.runs for case in self.cases)]

    def paired(self, agent: str, other: str, cases: Sequence[Case]) -> Paired | None:
        """Compare two agents over all their shared runs of some problems."""
        return compare_runs(pair for case in cases for pair in case.shared_runs(agent, other))

    def errors(self, agent: str, cases: Sequence[Case]) -> ErrorRate:
        """Count an agent's wrong answers, among its runs that could have given one."""
        scored = [c.summaries[agent] for c in cases if c.can_be_wrong and agent in c.runs]
        return ErrorRate(sum(s.errors for s in scored), sum(s.runs for s in scored))

    def by_delta(self) -> dict[float, list[Case]]:
        """Return the problems that have runs and a wrong arm, the largest delta first."""
        found = defaultdict(list)
        for case in self.cases:
            if case.can_be_wrong and case.runs:
                found[case.problem.goal.delta].append(case)
        return dict(sorted(found.items(), reverse=True))

    def breaches(self, agent: str) -> Iterator[Breach]:
        """Yield each delta that the agent's errors exceed beyond chance.

        Each problem is tested, and each delta's problems together. Bonferroni's correction divides
        the chance of a false alarm among those tests.
        """
        pools = self.by_delta()
        tests = sum(len(cases) + (len(cases) > 1) for cases in pools.values())

        def exceeds(delta: float, cases: Sequence[Case]) -> bool:
            return self.errors(agent, cases).p_value(delta) <= _FALSE_ALARM / tests

        for delta, cases in pools.items():
            singly = [case for case in cases if exceeds(delta, [case])]
            if singly or exceeds(delta, cases):
                yield Breach(agent, delta, singly or cases, self.errors(agent, singly or cases))
