"""The text of ``qbandits ab`` with a tolerance, or with several comparisons."""

import math

from qbandits._text import counted, printable, table
from qbandits.analysis import (
    Comparison,
    Gate,
    confidence,
    level_name,
    number_format,
    rounded_up,
    tolerance_text,
    with_unit,
)
from qbandits.cli import _answers


def describe(gate: Gate, label: str | None) -> str:
    """Return a row for each comparison, and the verdict on them all."""
    first = gate.comparisons[0]
    is_matched = first.benchmark is not None
    heading = ["benchmark" if is_matched else "arm", "quantile", "rows", first.a]
    heading += [first.b if all(c.b == first.b for c in gate.comparisons) else "this arm", "change"]
    together = "" if len(gate.comparisons) == 1 else "together "
    sure = f"{together}with {confidence(gate.delta)} confidence."
    if gate.tolerance is None:
        headline = f"{printable(label or 'Values')}. The bounds on the change hold {sure}"
        rows = [[*heading, "lower", "upper", ""], *map(_difference_row, gate.comparisons)]
        body, closing = table(rows, "<<>>>>>><"), []
    else:
        headline = (
            f"{printable(label or 'Values')}, {_answers.direction(gate.minimize)}. "
            f"{'Verdicts hold' if together else 'The verdict holds'} {sure}"
        )
        rows = [[*heading, "worse by at most", ""], *map(_verdict_row, gate.comparisons)]
        body, closing = table(rows, "<<>>>>><"), ["", *_verdict(gate, gate.tolerance)]
    return "\n".join([headline, *_answers.columns_line(gate.columns), "", body, *closing])


def _shared_cells(comparison: Comparison) -> list[str]:
    a, b = comparison.arms.values()
    show = number_format((a.estimate, b.estimate))
    rows = f"{a.n:,}" if a.n == b.n else f"{a.n:,} / {b.n:,}"
    name = comparison.b if comparison.benchmark is None else comparison.benchmark
    return [name, level_name(comparison.quantile), rows, show(a.estimate), show(b.estimate)]


def _difference_row(comparison: Comparison) -> list[str]:
    figures = comparison.difference, comparison.lower, comparison.upper
    findings = {comparison.b: "higher", comparison.a: "lower", None: "no difference shown"}
    finding = findings[comparison.higher] + _rows_hint(comparison)
    return [*_shared_cells(comparison), *map(number_format(figures), figures), finding]


def _verdict_row(comparison: Comparison) -> list[str]:
    baseline = abs(comparison.arms[comparison.a].estimate)
    share = comparison.difference / baseline if baseline else math.nan
    change = f"{share:+z.1%}" if math.isfinite(share) else f"{comparison.difference:+zg}"
    if math.isnan(comparison.difference):
        change = "-"
    verdict = "FAIL" if comparison.verdict == "fail" else str(comparison.verdict)
    return [
        *_shared_cells(comparison),
        change,
        _worst(comparison),
        verdict + _rows_hint(comparison),
    ]


def _worst(comparison: Comparison) -> str:
    shortfall, share = comparison.shortfall, comparison.relative_shortfall
    if shortfall is None or math.isinf(shortfall):
        return "no limit"
    amount = with_unit(rounded_up(shortfall), comparison.unit)
    return f"{amount} ({rounded_up(100 * share)}%)" if share and math.isfinite(share) else amount


def _rows_hint(comparison: Comparison) -> str:
    rows = comparison.rows_to_decide
    if rows is not None:
        return f" (needs about {rows:,} rows)"
    return " (no estimate of the rows)" if comparison.verdict == "undecided" else ""


def _verdict(gate: Gate, tolerance: float | str) -> list[str]:
    baseline, total = printable(gate.comparisons[0].a), len(gate.comparisons)
    claim = f"worse than {baseline} by more than {tolerance_text(tolerance, gate.unit)}"
    if gate.verdict == "pass":
        return [f"Pass: nothing is {claim}."]
    count = sum(comparison.verdict == gate.verdict for comparison in gate.comparisons)
    which = f"{count:,} of {counted(total, 'comparison')}"
    if gate.verdict == "fail":
        return [f"Fail: {which} {'is' if count == 1 else 'are'} {claim}."]
    lines = []
    if count:
        lines.append(f"Undecided: {which} may or may not be {claim}.")
    if total == count == 1:
        advice = "There may be too few, or the change may be too close to the tolerance."
        lines.append(_answers.more_rows(gate.comparisons[0], advice))
    if gate.missing:
        gone = _answers.names(gate.missing, {})
        when = " after" if gate.comparisons[0].benchmark else ""
        lines.append(f"Undecided: these have no results{when}, and may have crashed: {gone}.")
    return lines
