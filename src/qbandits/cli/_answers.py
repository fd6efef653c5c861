"""Printing the answers of `best`, `interval` and `ab`."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from qbandits._text import counted, printable, table
from qbandits.analysis import CONSEQUENCE, Estimate, level_name, number_format

_MOST_NAMES = 8


def print_answer(answer: Mapping[str, Any], text: str | None, indent: int | None = 2) -> None:
    """Print the text, or without it the JSON. Notes and warnings go to standard error."""
    print_notes(answer["notes"])
    if text is None:
        print(json.dumps(answer, indent=indent, allow_nan=False), flush=True)
    else:
        # Also on standard output, so that a saved answer keeps its caveat.
        caveat = f"\nCaution: the rows do not look i.i.d., and {CONSEQUENCE}."
        print(text + (caveat if answer["warnings"] else ""), flush=True)
    print_warnings(answer["warnings"])


def print_notes(notes: Iterable[str]) -> None:
    """Tell of what was skipped or assumed."""
    for note in notes:
        print(f"qbandits: note: {note}", file=sys.stderr)


def print_warnings(warnings: Sequence[str]) -> None:
    """Tell of rows that are not i.i.d."""
    for warning in warnings[:_MOST_NAMES]:
        print(f"qbandits: warning: {warning}", file=sys.stderr)
    if rest := warnings[_MOST_NAMES:]:
        print(f"qbandits: warning: and {counted(len(rest), 'more arm')}", file=sys.stderr)


def arms_table(arms: Mapping[str, Estimate], level: float, status: Mapping[str, str]) -> str:
    """Lay out each arm's rows, estimate, bounds and status."""
    figures = {name: (arm.estimate, arm.lower, arm.upper) for name, arm in arms.items()}
    show = number_format(figure for row in figures.values() for figure in row)
    rows = [
        (name, f"{arm.n:,}", *map(show, figures[name]), status.get(name, ""))
        for name, arm in arms.items()
    ]
    return table([("arm", "rows", level_name(level), "lower", "upper", ""), *rows], "<>>>><")


def too_few_rows(who: str, level: float, needed: int) -> str:
    """Say why a bound is infinite."""
    return (
        f"Too few rows in {who}: bounding {level_name(level)} on both sides takes {needed:,} rows "
        "an arm."
    )


def names(some: Sequence[str], everyone: Mapping[str, object]) -> str:
    """List arms, or sum them up if they are many."""
    if len(some) == len(everyone) > 3:
        return f"all {len(some):,} arms"
    shown = some if len(some) <= _MOST_NAMES else some[: _MOST_NAMES // 2]
    rest = f" and {len(some) - len(shown):,} more" if len(shown) < len(some) else ""
    return ", ".join(map(printable, shown)) + rest
