"""A results folder, arranged for the report."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from scipy import special

from qbandits.bench import ProblemRecord, Results, Row, Summary, summarize
from qbandits.bench._results import read_experiment, read_rows
from qbandits.report._paired import Paired, compare

_PROBLEMS_IN_A_PLOT = 8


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

    def shared_runs(self, agent: str, other: str) -> Iterator[tuple[Row, Row]]:
        """Pair the runs in which two agents faced the same samples."""
        theirs = self.runs.get(other, {})
        return ((row, theirs[n]) for n, row in self.runs.get(agent, {}).items() if n in theirs)


@dataclass(frozen=True)
class Group:
    """The problems of one plot: one name at several quantiles (a sweep), or several names."""

    title: str
    cases: Sequence[Case]
    sweep: bool


class Study:
    """All that the report says, before it is worded or drawn."""

    def __init__(self, folder: Path) -> None:
        experiment = read_experiment(folder)
        self.results = Results(experiment, read_rows(folder, experiment))
        self.agents = self.results.agents
        cases = {
            (problem.name, problem.goal.quantile): Case(number, problem)
            for number, problem in enumerate(self.results.problems, 1)
        }
        self.cases = list(cases.values())
        self.planned_runs: int = experiment["suite"]["runs"]
        self.summaries = summarize(self.results)
        for summary in self.summaries:
            cases[summary[:2]].summaries[summary.agent] = summary
        for row in self.results:
            if row.status != "failed":
                cases[row[:2]].runs.setdefault(row.agent, {})[row.run] = row
        self.active = [a for a in self.agents if any(a in case.runs for case in self.cases)]
        self.groups = [g for g in _groups(self.cases) if any(case.runs for case in g.cases)]

    def paired(self, agent: str, other: str, cases: Sequence[Case]) -> Paired | None:
        """Compare two agents over all their shared runs of some problems."""
        return compare(pair for case in cases for pair in case.shared_runs(agent, other))

    def errors(self, agent: str, cases: Sequence[Case]) -> tuple[int, int]:
        """Count an agent's wrong answers, and its runs that could have given one."""
        scored = [c.summaries[agent] for c in cases if c.can_be_wrong and agent in c.runs]
        return sum(s.errors for s in scored), sum(s.runs for s in scored)

    def by_delta(self) -> dict[float, list[Case]]:
        """Return the problems that have runs and a wrong arm, the largest delta first."""
        found = defaultdict(list)
        for case in self.cases:
            if case.can_be_wrong and case.runs:
                found[case.problem.goal.delta].append(case)
        return dict(sorted(found.items(), reverse=True))

    def breaches(self, agent: str) -> list[tuple[float, list[Case]]]:
        """Return each delta that the agent's errors exceed beyond chance, with the evidence.

        Each problem is tested, and each delta's problems together. Bonferroni's correction holds
        the chance of accusing an agent that keeps its promise to 5%.
        """
        pools = self.by_delta()
        tests = sum(len(cases) + (len(cases) > 1) for cases in pools.values())

        def exceeds(delta: float, cases: Sequence[Case]) -> bool:
            errors, runs = self.errors(agent, cases)
            return errors > 0 and bool(special.bdtrc(errors - 1, runs, delta) <= 0.05 / tests)

        found = []
        for delta, cases in pools.items():
            if guilty := [case for case in cases if exceeds(delta, [case])]:
                found.append((delta, guilty))
            elif exceeds(delta, cases):
                found.append((delta, cases))
        return found


def _groups(cases: Sequence[Case]) -> Iterator[Group]:
    named = defaultdict(list)
    for case in cases:
        named[case.problem.name].append(case)
    for name, sweep in named.items():
        if len(sweep) > 1:
            yield Group(name, sorted(sweep, key=lambda case: case.problem.goal.quantile), True)
    singles = [sweep[0] for sweep in named.values() if len(sweep) == 1]
    plots = math.ceil(len(singles) / _PROBLEMS_IN_A_PLOT)
    for index in range(plots):
        part = singles[index * len(singles) // plots : (index + 1) * len(singles) // plots]
        title = "All problems" if len(singles) == len(cases) else "Other problems"
        yield Group(f"Problems, part {index + 1} of {plots}" if plots > 1 else title, part, False)
