"""The report's tables that compare agents over all problems."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

from qbandits._text import counted
from qbandits.bench import Case, Study
from qbandits.report import _cells
from qbandits.report._cells import NONE
from qbandits.report._html import Html, join, table, tag

_MOST_AGENTS_FOR_ALL_PAIRS = 8
_PAIRS_UNFOLDED = 6


def pulls_overview(study: Study) -> Iterator[Html]:
    """One row for each agent, over the problems without a budget."""
    if not study.summaries:
        return
    bounded = [case for case in study.common if case.lower_bound and case.bound.holds]
    steady = [case for case in study.cases if not case.drifts]
    drifting = [case for case in study.cases if case.drifts]

    def typical(agent: str, cases: Sequence[Case], relative: bool) -> str:
        if not cases or agent not in study.active:
            return NONE
        if relative:
            figure = _cells.ratio(study.typical_ratio(agent, cases))
        else:
            figure = f"{study.typical_pulls(agent, cases):,.0f}"
        return _cells.at_least(figure, any(case.is_cut_off(agent) for case in cases))

    def wrong(agent: str, cases: Sequence[Case], is_too_many: bool = False) -> str:
        errors, runs = study.errors(agent, cases)
        text = f"{errors:,} of {runs:,}" if runs else NONE
        return tag("strong", text, class_="bad") if is_too_many else text

    columns: dict[str, Callable[[str], str]] = {
        "Typical pulls": lambda agent: typical(agent, study.common, relative=False)
    }
    note = (
        "Typical pulls is the geometric mean of the mean pulls, over the problems that all agents "
        f"ran ({len(study.common):,})."
    )
    if steady:
        columns["Over the bound"] = lambda agent: typical(agent, bounded, relative=True)
        columns["Wrong"] = lambda agent: wrong(agent, steady, bool(study.breaches(agent)))
        note += (
            f" Over the bound is that of mean pulls over the lower bound, where one holds "
            f"({len(bounded):,}). Wrong counts the runs of problems that have a wrong arm."
        )
    if drifting:
        columns["Wrong under drift"] = lambda agent: wrong(agent, drifting)
        note += " Errors under drift are counted apart, since no agent promises delta there."
    yield _by_agent(study, columns, "Undecided")
    yield tag("p", note, class_="note")


def budget_overview(study: Study) -> Iterator[Html]:
    """One row for each agent, over the problems with a budget."""
    if not study.summaries:
        return
    scored = [case for case in study.common if case.can_be_wrong]

    def lowest_on(agent: str) -> str:
        if agent not in study.active or not scored:
            return NONE
        wins = sum(
            case.summaries[agent].error_rate == min(case.summaries[a].error_rate for a in case.runs)
            for case in scored
        )
        return f"{wins:,} of {len(scored):,}"

    columns: dict[str, Callable[[str], str]] = {
        "Error rate under a budget": lambda agent: _cells.error_rate(study.errors(agent, scored)),
        "Lowest on": lowest_on,
    }
    yield _by_agent(study, columns, "No answer")
    yield tag(
        "p",
        "The error rate is over all runs of the problems with a budget and a ground truth that all "
        f"agents ran ({len(scored):,}), with its 95% interval. Lowest on counts those problems on "
        "which no other agent erred less often.",
        class_="note",
    )


def paired_pulls(study: Study) -> Iterator[Html]:
    """One row for each pair of agents, over all the runs that they share."""

    def cells(agent: str, other: str) -> tuple[str, ...]:
        if (found := study.paired(agent, other, study.cases)) is None:
            return ()
        return (
            join([agent, tag("small", " over "), other]),
            _cells.paired_ratio(found),
            f"{found.fewer:,} of {found.runs:,}",
            f"{found.more:,} of {found.runs:,}",
        )

    header = "All problems together", "Median ratio", "Fewer pulls in", "More pulls in"
    return _by_pair(study, header, cells)


def paired_errors(study: Study) -> Iterator[Html]:
    """One row for each pair of agents, over all the runs under a budget that they share."""

    def cells(agent: str, other: str) -> tuple[str, ...]:
        if (found := study.paired_errors(agent, other, study.cases)) is None:
            return ()
        return (
            join([agent, tag("small", " against "), other]),
            f"{found.better:,} of {found.runs:,}",
            f"{found.worse:,} of {found.runs:,}",
            _cells.p_value(found),
        )

    header = "All budgets together", "Alone right in", "Alone wrong in", "p-value"
    return _by_pair(study, header, cells)


def _by_agent(study: Study, columns: dict[str, Callable[[str], str]], undecided: str) -> Html:
    def row(agent: str) -> tuple[str, ...]:
        summaries = [case.summaries[agent] for case in study.cases if agent in case.summaries]
        return (
            agent,
            *(cell(agent) for cell in columns.values()),
            f"{sum(summary.undecided for summary in summaries):,}",
            f"{sum(summary.failed for summary in summaries):,}",
        )

    return table(("Agent", *columns, undecided, "Failed"), map(row, study.results.agents))


def _by_pair(
    study: Study, header: Sequence[str], cells: Callable[[str, str], Sequence[str]]
) -> Iterator[Html]:
    """The pairs with the first agent come first, and the rest are folded away if they are many."""
    if len(study.active) > _MOST_AGENTS_FOR_ALL_PAIRS:
        chosen = [(study.active[0], agent) for agent in study.active[1:]]
    else:
        chosen = list(combinations(study.active, 2))
    rows = [row for other, agent in chosen if (row := cells(agent, other))]
    unfolded = len(rows) if len(rows) <= _PAIRS_UNFOLDED else len(study.active) - 1
    if rows:
        yield table(header, rows[:unfolded])
    if rest := rows[unfolded:]:
        yield tag("details", tag("summary", counted(len(rest), "more pair")), table(header, rest))
