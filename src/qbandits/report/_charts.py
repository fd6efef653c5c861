"""The report's plots: one function for each kind."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from qbandits.bench import Case, Study
from qbandits.report._chart import Chart, Mark, Unit
from qbandits.report._groups import Group, groups

_MOST_ARMS = 16


def pulls(study: Study) -> Iterator[Chart]:
    """Mean pulls, over the lower bound's line."""
    for group in groups(study):
        bounds = [
            Mark(case.lower_bound, hollow=not case.problem.lower_bound_holds)
            if case.lower_bound
            else None
            for case in group.cases
        ]
        chart = _chart(study, group, "pulls", "mean pulls", "pulls", _mean)
        yield replace(chart, reference_name="lower bound", reference=bounds)


def over_lower_bound(study: Study) -> Iterator[Chart]:
    """Mean pulls as a multiple of the lower bound."""

    def mark(case: Case, agent: str) -> Mark | None:
        if case.lower_bound is None:
            return None
        mean = _mean(case, agent, case.lower_bound)
        return replace(mean, hollow=mean.hollow or not case.problem.lower_bound_holds)

    for group in groups(study):
        chart = _chart(study, group, "lower-bound", "mean pulls / lower bound", "ratio", mark)
        yield replace(chart, reference_name="lower bound", baseline=1)


def paired(study: Study) -> Iterator[Chart]:
    """Every agent's pulls over the first agent's, run by run."""

    def mark(case: Case, agent: str) -> Mark | None:
        found = None if agent == study.active[0] else study.paired(agent, study.active[0], [case])
        return Mark(found.median, (found.low, found.high), hollow=found.cut_off) if found else None

    for group in groups(study):
        chart = _chart(study, group, "paired", "median ratio of pulls", "ratio", mark)
        yield replace(chart, reference_name=study.active[0], baseline=1)


def distributions(study: Study) -> Iterator[Chart]:
    """The range, quartiles and median of the pulls."""

    def mark(case: Case, agent: str) -> Mark:
        least, low, median, high, most = case.quartiles(agent)
        return Mark(median, (least, most), (low, high), case.summaries[agent].undecided > 0)

    for group in groups(study):
        chart = _chart(study, group, "distribution", "pulls in one run", "pulls", mark)
        yield replace(chart, quantiles=None)


def errors(study: Study) -> Iterator[Chart]:
    """Error rates: over each delta's problems, then by problem wherever there was an error."""
    measure = "share of runs with a wrong answer"

    def rate(agent: str, cases: Sequence[Case]) -> Mark | None:
        found = study.errors(agent, cases)
        return Mark(found.errors / found.runs, found.interval) if found.runs else None

    for delta, cases in study.by_delta().items():
        agents = [agent for agent in study.active if rate(agent, cases)]
        yield Chart(
            key=f"error-rate delta {delta!r}",
            title=f"delta {delta:g}: "
            + (f"{len(cases):,} problems together" if len(cases) > 1 else cases[0].title),
            measure=measure,
            unit="share",
            places=[(a, "{:,} of {:,}".format(*study.errors(a, cases))) for a in agents],
            marks={a: [rate(a, cases) if a == b else None for b in agents] for a in agents},
            reference_name="delta",
            baseline=delta,
        )
    for group in groups(study):
        if any(study.errors(agent, group.cases).errors for agent in study.active):
            chart = _chart(study, group, "error-rate", measure, "share", lambda c, a: rate(a, [c]))
            deltas = [Mark(case.problem.goal.delta) for case in group.cases]
            yield replace(chart, quantiles=None, reference_name="delta", reference=deltas)


def allocations(study: Study) -> Iterator[Chart]:
    """Each arm's share of the pulls. The middle quantile of each sweep stands for the others."""
    cases = [case for case in study.cases if case.runs]
    sweeps = [[c for c in group.cases if c.runs] for group in groups(study) if group.sweep]
    later = {c.number for sweep in sweeps for c in sweep if c is not sweep[len(sweep) // 2]}
    return map(_allocation, sorted(cases, key=lambda case: case.number in later))


def _allocation(case: Case) -> Chart:
    problem = case.problem
    shares = {agent: case.allocation(agent) for agent in case.runs}
    correct = problem.correct or (False,) * len(problem.arms)
    rows_of_arms = [[arm] for arm in range(len(problem.arms))]
    if len(problem.arms) > _MOST_ARMS:
        weight = np.max(list(shares.values()), axis=0)
        if sum(correct) <= _MOST_ARMS // 2:  # Show correct arms even if agents neglect them.
            weight += correct
        ranked = np.argsort(-weight, kind="stable").tolist()
        rows_of_arms = [[arm] for arm in ranked[: _MOST_ARMS - 1]] + [ranked[_MOST_ARMS - 1 :]]

    def label(arms: list[int]) -> str:
        if len(arms) > 1:
            return f"each of {len(arms):,} more"
        return problem.arms[arms[0]] + " ✓" * correct[arms[0]]

    def marks(share: Sequence[float]) -> list[Mark]:
        return [Mark(math.fsum(share[arm] for arm in arms) / len(arms)) for arms in rows_of_arms]

    ideal = problem.allocation if case.lower_bound else None
    return Chart(
        key=f"allocation {case.number} {case.title}",
        title=case.title,
        measure="share of the pulls",
        unit="share",
        places=[(label(arms),) for arms in rows_of_arms],
        marks={agent: marks(share) for agent, share in shares.items()},
        reference_name="lower bound",
        reference=marks(ideal) if ideal else (),
    )


def _mean(case: Case, agent: str, unit: float = 1) -> Mark:
    summary, interval = case.summaries[agent], case.mean_interval(agent)
    span = (interval[0] / unit, interval[1] / unit) if interval else None
    return Mark(summary.mean_pulls / unit, span, hollow=summary.undecided > 0)


def _chart(
    study: Study,
    group: Group,
    kind: str,
    measure: str,
    unit: Unit,
    mark: Callable[[Case, str], Mark | None],
) -> Chart:
    quantiles = [case.problem.goal.quantile for case in group.cases]
    return Chart(
        key=f"{kind} {group.cases[0].number} {group.title}",
        title=group.title,
        measure=measure,
        unit=unit,
        places=[
            (f"quantile {q:.12g}",) if group.sweep else (case.problem.name, f"quantile {q:.12g}")
            for case, q in zip(group.cases, quantiles, strict=True)
        ],
        marks={
            agent: [mark(case, agent) if agent in case.runs else None for case in group.cases]
            for agent in study.active
        },
        quantiles=quantiles if group.sweep else None,
    )
