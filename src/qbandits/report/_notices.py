"""What a reader of the report must not miss."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from qbandits._text import counted
from qbandits.bench import Study
from qbandits.report._html import Html, tag


def notices(study: Study) -> Iterator[Html]:
    """Say which agents err too often, and which runs failed, were cut off or are missing."""
    for breach in study.all_breaches():
        yield _notice("warn" if breach.under_drift else "bad", breach.charge, breach.evidence)
    yield from _failures(study)
    if undecided := sum(summary.undecided for summary in study.fixed_confidence.summaries):
        yield _notice(
            "warn",
            f"{counted(undecided, 'run')} ended undecided.",
            "Such a run is not wrong. It counts with the pulls that it was cut off at, so a mean "
            "marked ≥, or drawn hollow, is too low.",
        )
    if silent := sum(summary.undecided for summary in study.fixed_budget.summaries):
        yield _notice(
            "warn",
            f"{counted(silent, 'run')} spent the budget and gave no answer.",
            "Under a budget, that is an error.",
        )
    results = study.results
    planned = results.runs * len(results.problems) * len(results.agents)
    if len(results) < planned:
        yield _notice(
            "warn",
            f"Unfinished: {len(results):,} of {counted(planned, 'run')} are here.",
            "The command that began the benchmark continues it.",
        )


def _failures(study: Study) -> Iterator[Html]:
    by_agent: dict[str, Counter[str]] = defaultdict(Counter)
    for row in study.results:
        if row.status == "failed":
            by_agent[row.agent][row.cause] += 1
    for agent, causes in by_agent.items():
        yield _notice(
            "bad",
            f"{agent} failed in {counted(causes.total(), 'run')}.",
            "No other figure counts them. ",
            "The cause: " if len(causes) == 1 else f"The commonest of {len(causes):,} causes: ",
            tag("code", causes.most_common(1)[0][0]),
        )


def _notice(kind: str, lead: str, *rest: str) -> Html:
    return tag("p", tag("strong", lead), " ", *rest, class_=f"notice {kind}")
