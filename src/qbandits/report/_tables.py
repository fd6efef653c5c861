"""The report's tables, and its notices of what a reader must not miss."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations

from qbandits._text import counted
from qbandits.bench import Case, Paired, Study
from qbandits.report._html import Html, join, table, tag

_NONE = "\N{EN DASH}"
_TIMES = "\N{MULTIPLICATION SIGN}"
_MOST_AGENTS_FOR_ALL_PAIRS = 8
_PAIRS_UNFOLDED = 6


def notices(study: Study) -> Iterator[Html]:
    """Say which agents broke the promise, and which runs failed, were cut off or are missing."""

    def notice(kind: str, lead: str, *rest: str) -> Html:
        return tag("p", tag("strong", lead), " ", *rest, class_=f"notice {kind}")

    for agent in study.active:
        for breach in study.breaches(agent):
            yield notice("bad", breach.charge, breach.evidence)
    for agent in study.agents:
        causes = Counter(r.cause for r in study.results if (r.agent, r.status) == (agent, "failed"))
        if causes:
            yield notice(
                "bad",
                f"{agent} failed in {counted(causes.total(), 'run')}.",
                "No other figure counts them. ",
                "The cause: " if len(causes) == 1 else f"The commonest of {len(causes):,} causes: ",
                tag("code", causes.most_common(1)[0][0]),
            )
    if undecided := sum(summary.undecided for summary in study.summaries):
        yield notice(
            "warn",
            f"{counted(undecided, 'run')} ended undecided.",
            "Such a run is not wrong. It counts with the pulls that it was cut off at, so a mean "
            "marked ≥, or drawn hollow, is too low.",
        )
    planned = study.results.runs * len(study.cases) * len(study.agents)
    if len(study.results) < planned:
        yield notice(
            "warn",
            f"Unfinished: {len(study.results):,} of {counted(planned, 'run')} are here.",
            "The command that began the benchmark continues it.",
        )


def overview(study: Study) -> Iterator[Html]:
    """One row for each agent, over all problems."""
    common = [case for case in study.cases if case.runs and len(case.runs) == len(study.active)]
    bounded = [case for case in common if case.lower_bound and case.problem.lower_bound_holds]

    def typical(agent: str, cases: Sequence[Case], relative: bool) -> str:
        if not cases or agent not in study.active:
            return _NONE
        summaries = [case.summaries[agent] for case in cases]
        values = [s.ratio_to_lower_bound if relative else s.mean_pulls for s in summaries]
        mean = math.prod(value ** (1 / len(values)) for value in values)
        sign = "≥ " * any(summary.undecided for summary in summaries)
        return sign + (_ratio(mean) if relative else f"{mean:,.0f}")

    def row(agent: str) -> tuple[str, ...]:
        summaries = [summary for summary in study.summaries if summary.agent == agent]
        wrong, runs = study.errors(agent, study.cases)
        return (
            agent,
            typical(agent, common, relative=False),
            typical(agent, bounded, relative=True),
            _flagged(f"{wrong:,} of {runs:,}", any(study.breaches(agent))) if runs else _NONE,
            f"{sum(summary.undecided for summary in summaries):,}",
            f"{sum(summary.failed for summary in summaries):,}",
        )

    header = "Agent", "Typical pulls", "Over the bound", "Wrong", "Undecided", "Failed"
    yield table(header, map(row, study.agents))
    yield tag(
        "p",
        "Typical pulls is the geometric mean of the mean pulls, over the problems that all agents "
        f"ran ({len(common):,}). Over the bound is that of mean pulls over the lower bound, where "
        f"one holds ({len(bounded):,}). Wrong counts the runs of problems that have a wrong arm.",
        class_="note",
    )


def pairs(study: Study) -> Iterator[Html]:
    """One row for each pair of agents, over all the runs that they share."""
    chosen = list(combinations(study.active, 2))
    if len(study.active) > _MOST_AGENTS_FOR_ALL_PAIRS:
        chosen = chosen[: len(study.active) - 1]
    rows = [
        (
            join([agent, tag("small", " over "), other]),
            _paired(found),
            f"{found.fewer:,} of {found.runs:,}",
            f"{found.more:,} of {found.runs:,}",
        )
        for other, agent in chosen
        if (found := study.paired(agent, other, study.cases))
    ]
    header = "All problems together", "Median ratio", "Fewer pulls in", "More pulls in"
    unfolded = len(rows) if len(rows) <= _PAIRS_UNFOLDED else len(study.active) - 1
    if rows:
        yield table(header, rows[:unfolded])
    if rest := rows[unfolded:]:
        yield tag("details", tag("summary", counted(len(rest), "more pair")), table(header, rest))


def problem(study: Study, case: Case) -> Html:
    """A problem's setting and figures, folded away unless there are few."""
    record, goal = case.problem, case.problem.goal
    facts = [
        f"The {'smallest' if goal.minimize else 'largest'} {goal.quantile:.12g} quantile of "
        f"{len(record.arms):,} arms: epsilon {goal.epsilon:g}, slack “{goal.slack}”, "
        f"delta {goal.delta:g}, at most {counted(record.max_pulls, 'pull')}."
    ]
    if record.correct is None:
        facts.append("There is no ground truth, so answers are not scored.")
    elif all(record.correct):
        facts.append("Every arm is correct.")
    else:
        names = [f"“{name}”" for name, ok in zip(record.arms, record.correct, strict=True) if ok]
        more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
        facts.append(f"Correct: {', '.join(names[:5])}{more}.")
    if record.lower_bound == math.inf:
        facts.append("The lower bound is infinite.")
    elif case.lower_bound:
        kind = "Lower bound" if record.lower_bound_holds else "Lower bound as delta goes to 0"
        facts.append(f"{kind}: {case.lower_bound:,.0f} pulls.")
    if record.qlucb_bound is not None and record.qlucb_bound < math.inf:
        facts.append(
            f"The paper's bound for QLUCB with stitched-simple: {record.qlucb_bound:,.0f} pulls, "
            "with probability 1 - 3 delta."
        )

    header = "Agent", "Mean pulls", "Over the bound", "Paired ratio", "Wrong", "Runs", "Seconds"
    rows = [_problem_row(study, case, agent) for agent in case.summaries]
    return tag(
        "details",
        tag("summary", case.title),
        tag("p", " ".join(facts), class_="note"),
        table(header, rows) if rows else tag("p", "No run has finished."),
        **({"open": ""} if len(study.cases) <= 3 else {}),
    )


def _problem_row(study: Study, case: Case, agent: str) -> tuple[str, ...]:
    summary = case.summaries[agent]
    endings = {"undecided": summary.undecided, "failed": summary.failed}
    odd = ", ".join(f"{number:,} {ending}" for ending, number in endings.items() if number)
    runs = _with_aside(f"{summary.runs + summary.failed:,}", odd and f"({odd})")
    if not summary.runs:
        return agent, _NONE, _NONE, _NONE, _NONE, runs, _NONE
    sign = "≥ " * bool(summary.undecided)
    spread = f"± {summary.standard_error:,.0f}" if summary.runs > 1 else ""
    found = None if agent == study.active[0] else study.paired(agent, study.active[0], [case])
    rate = f"({summary.error_low:.1%} to {summary.error_high:.1%})"
    seconds = math.fsum(row.seconds for row in case.runs[agent].values()) / summary.runs
    return (
        agent,
        _with_aside(f"{sign}{summary.mean_pulls:,.0f}", spread),
        sign + _ratio(summary.ratio_to_lower_bound) if case.lower_bound else _NONE,
        _paired(found) if found else _NONE,
        _with_aside(f"{summary.errors:,}", rate) if case.can_be_wrong else _NONE,
        runs,
        f"{seconds:,.3f}",
    )


def _paired(found: Paired) -> Html:
    unbounded = (found.low, found.high) == (0, math.inf)
    interval = "no interval" if unbounded else f"{_number(found.low)} to {_number(found.high)}"
    return _with_aside(_ratio(found.median), f"({interval}{', cut off' * found.cut_off})")


def _with_aside(figure: str, aside: str) -> Html:
    return join([figure, " ", tag("small", aside)] if aside else [figure])


def _flagged(text: str, bad: bool) -> str:
    return tag("strong", text, class_="bad") if bad else text


def _ratio(value: float) -> str:
    return _number(value) + _TIMES


def _number(value: float) -> str:
    if value == math.inf:
        return "∞"
    return f"{value:,.0f}" if value >= 99.95 or value == 0 else f"{value:#.3g}"
