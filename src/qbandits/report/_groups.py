"""Which problems share a plot."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from qbandits.bench import Case, Study

_PROBLEMS_IN_A_PLOT = 8


@dataclass(frozen=True)
class Group:
    """The problems of one plot: one name at several quantiles (a sweep), or several names."""

    title: str
    cases: Sequence[Case]
    sweep: bool


def groups(study: Study) -> list[Group]:
    """Return the groups that have a run to show."""
    return [group for group in _groups(study.cases) if any(case.runs for case in group.cases)]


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
