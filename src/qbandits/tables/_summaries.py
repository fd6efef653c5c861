"""Tables of means and percentiles, which hold no samples to bound a quantile with."""

import re
from collections.abc import Sequence

from qbandits.tables._options import Options, listing
from qbandits.tables._profile import Kind, Profile

_STATISTIC = re.compile(
    r"(?i)(^|[\W_])(mean|avg|average|median|std|stdev|stddev|min|max|p\(?\d\d[\d.]*\)?)($|[\W_])"
    r"|^\d\d[\d.]*(%|th pct)"
)
_ANY_TOOL = "save each measurement in a row of its own"
# Headings that show the tool, and how to make it save its samples.
_TOOLS = {
    ("Name", "Request Count", "Failure Count"): (
        "Locust's statistics",
        "write each request's name and response_time to a file, from a listener on Locust's "
        "events.request",
    ),
    ("Name", "Total Request Count", "Total Failure Count"): (
        "Locust's history of statistics",
        "write each request's name and response_time to a file, from a listener on Locust's "
        "events.request",
    ),
    ("command", "mean", "stddev", "median"): (
        "hyperfine's summary",
        "run hyperfine with --export-json FILE",
    ),
    ("Command", "Relative"): ("hyperfine's summary", "run hyperfine with --export-json FILE"),
    ("Label", "# Samples", "Average"): ("JMeter's summary", "run jmeter with -l FILE.jtl"),
}


def summary_error(what: str, remedy: str) -> ValueError:
    """Return the refusal of a file of summaries."""
    return ValueError(f"it holds {what}, and no raw samples; to save those, {remedy}")


def tool_of_summary(columns: Sequence[Profile]) -> tuple[str, str] | None:
    """Return what a known tool's table of summaries is, and how to save its samples."""
    headings = {column.heading for column in columns}
    return next((told for marks, told in _TOOLS.items() if headings.issuperset(marks)), None)


def refuse_by_headings(columns: Sequence[Profile], options: Options) -> None:
    """Refuse a known tool's summaries, or several statistics beside names that never repeat."""
    if known := tool_of_summary(columns):
        raise summary_error(*known)
    statistics = [column.name for column in columns if _STATISTIC.search(column.heading)]
    names = [column for column in columns if column.kind is Kind.TEXT]
    has_row_names = any(len(column.levels) == len(column.cells) for column in names)
    if len(statistics) > 1 and has_row_names and not options.wide:
        raise summary_error(f"summaries ({listing(statistics, 4)})", _ANY_TOOL)


def refuse_single_rows(columns: Sequence[Profile], value: Profile) -> None:
    """Refuse a statistic that was chosen as the values, where each arm has just one row."""
    if known := tool_of_summary(columns):
        raise summary_error(*known)
    if _STATISTIC.search(value.heading):
        raise summary_error(f"one summary for each arm ({listing([value.name])})", _ANY_TOOL)
