"""The report's last section: each problem's setting and figures."""

import math
from collections.abc import Iterator

from qbandits._text import counted
from qbandits.bench import Case, Study, setting_text
from qbandits.report import _cells
from qbandits.report._cells import NONE
from qbandits.report._html import Html, table, tag

_MOST_UNFOLDED = 3
_MOST_NAMES = 5
_PULLS_HEADER = "Mean pulls", "Over the bound", "Paired ratio", "Wrong"
_BUDGET_HEADER = "Error rate", "Errors", "Mean pulls"


def problem(study: Study, case: Case) -> Html:
    """Return a problem's part of the page, folded away unless there are few."""
    header = "Agent", *(_BUDGET_HEADER if case.has_budget else _PULLS_HEADER), "Runs", "Seconds"
    rows = [_row(study, case, agent) for agent in case.summaries]
    return tag(
        "details",
        tag("summary", case.title),
        tag("p", " ".join([_task(case), *_truth(case), *_bounds(case)]), class_="note"),
        table(header, rows) if rows else tag("p", "No run has finished."),
        **({"open": ""} if len(study.cases) <= _MOST_UNFOLDED else {}),
    )


def _task(case: Case) -> str:
    record, goal = case.problem, case.problem.goal
    wanted = f"{'smallest' if goal.minimize else 'largest'} {goal.quantile:.12g} quantile"
    if goal.top > 1:
        wanted = f"{goal.top:,} {wanted}s"
    terms = [] if goal.tolerance is None else [f"tolerance {setting_text(goal.tolerance)}"]
    terms += [f"epsilon {goal.epsilon:g}", f"slack “{goal.slack}”"]
    if goal.budget is None:
        terms += [f"delta {goal.delta:g}", f"at most {counted(record.max_pulls, 'pull')}"]
    else:
        terms.append(f"a budget of {counted(goal.budget, 'pull')}")
    return f"The {wanted} of {len(record.arms):,} arms: {', '.join(terms)}."


def _truth(case: Case) -> Iterator[str]:
    record = case.problem
    if record.is_random:
        yield "Each run draws its own arms, the same for all agents."
    if not record.is_scored:
        yield "There is no ground truth, so answers are not scored."
    elif record.correct and all(record.correct):
        yield "Every arm is correct."
    elif record.correct:
        names = [f"“{name}”" for name, ok in zip(record.arms, record.correct, strict=True) if ok]
        more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
        yield f"Correct: {', '.join(names[:_MOST_NAMES])}{more}."
    if case.drifts:
        yield "The samples drift, so no guarantee holds. The truth is that of the steady arms."


def _bounds(case: Case) -> Iterator[str]:
    record = case.problem
    if case.bound.pulls == math.inf:
        yield f"The lower bound is infinite{' for some draws' if record.is_random else ''}."
    elif case.lower_bound:
        kind = "Mean lower bound of the draws" if record.is_random else "Lower bound"
        limit = "" if case.bound.holds else " as delta goes to 0"
        yield f"{kind}{limit}: {case.lower_bound:,.0f} pulls."
    if record.qlucb_bound is not None and record.qlucb_bound < math.inf and not case.drifts:
        yield (
            f"The paper's bound for QLUCB with stitched-simple: {record.qlucb_bound:,.0f} pulls, "
            "with probability 1 - 3 delta."
        )


def _row(study: Study, case: Case, agent: str) -> tuple[str, ...]:
    summary = case.summaries[agent]
    undecided = "with no answer" if case.has_budget else "undecided"
    endings = {undecided: summary.undecided, "failed": summary.failed}
    odd = ", ".join(f"{number:,} {ending}" for ending, number in endings.items() if number)
    runs = _cells.with_aside(f"{summary.runs + summary.failed:,}", f"({odd})" if odd else "")
    if not summary.runs:
        return (
            agent,
            *(NONE for _ in (_BUDGET_HEADER if case.has_budget else _PULLS_HEADER)),
            runs,
            NONE,
        )

    errors, is_cut_off = study.errors(agent, [case]), case.is_cut_off(agent)
    spread = f"± {summary.standard_error:,.0f}" if summary.runs > 1 else ""
    pulls = _cells.with_aside(_cells.at_least(f"{summary.mean_pulls:,.0f}", is_cut_off), spread)
    if case.has_budget:
        figures = [_cells.error_rate(errors), f"{errors.errors:,}" if errors.runs else NONE, pulls]
    else:
        first = study.fixed_confidence.active[0]
        over_bound = _cells.at_least(_cells.ratio(summary.ratio_to_lower_bound), is_cut_off)
        figures = [
            pulls,
            over_bound if case.lower_bound else NONE,
            NONE if agent == first else _cells.paired_ratio(study.paired(agent, first, [case])),
            _cells.error_count(errors),
        ]
    return agent, *figures, runs, f"{case.mean_seconds(agent):,.3f}"
