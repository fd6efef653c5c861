"""The columns of ``runs.csv``, and writing rows as its lines."""

from collections.abc import Iterable, Mapping
from functools import lru_cache

from qbandits._text import printable
from qbandits.bench._keys import RunKey
from qbandits.bench._results import Details, Row

RUNS = "runs.csv"

# Format 2 has these columns too. `cause` stays last: a line that reaches it has all its figures.
DETAIL_COLUMNS = ("arms", "correct_arms", "lower_bound", "lower_bound_holds")
FORMAT_2_COLUMNS = (*Row._fields[:-1], *DETAIL_COLUMNS, "cause")

# A spreadsheet runs a cell that starts with one of the first four. An apostrophe keeps it text.
GUARDED = ("=", "+", "-", "@", "'")


def format_rows(
    rows: Iterable[Row], header: bool = False, details: Mapping[RunKey, Details] | None = None
) -> bytes:
    """Return rows as CSV, each on one line. With ``details``, they have format 2's columns."""
    lines = (
        [",".join(Row._fields if details is None else FORMAT_2_COLUMNS) + "\n"] if header else []
    )
    for row in rows:
        more = "" if details is None else _detail_cells(row, details.get(row.key))
        lines.append(
            f"{text_cell(row.problem)},{row.quantile},{text_cell(row.agent)},{row.run},{row.seed},"
            f"{row.status},{_plain(row.pulls)},{_plain(row.arm)},{text_cell(row.arm_name or '')},"
            f"{_plain(row.correct)},{row.seconds},{_spaced(row.pulls_per_arm)},{more}"
            f"{text_cell(row.cause)}\n"
        )
    return "".join(lines).encode()


def _detail_cells(row: Row, details: Details | None) -> str:
    if details is None:
        return f"{_plain(row.arm)},,,,"
    if details.truth is None:
        return f"{_spaced(details.arms)},,,,"
    correct, lower_bound, holds = details.truth
    correct_arms = (arm for arm, is_correct in enumerate(correct) if is_correct)
    return f"{_spaced(details.arms)},{_spaced(correct_arms)},{_plain(lower_bound)},{_plain(holds)},"


@lru_cache(maxsize=4096)
def text_cell(text: str) -> str:
    """Return a text as a CSV cell, on one line, that no spreadsheet takes for a formula."""
    cell = f"'{printable(text)}" if text.lstrip().startswith(GUARDED) else printable(text)
    if "," in cell or '"' in cell:
        return '"' + cell.replace('"', '""') + '"'
    return cell


def _plain(value: float | None) -> object:
    return "" if value is None else value


def _spaced(numbers: Iterable[int]) -> str:
    return " ".join([f"{number}" for number in numbers])
