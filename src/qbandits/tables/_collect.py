"""Gather the rows of a table into arms, and account for every row that is left out."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qbandits._text import counted
from qbandits.tables import _limits
from qbandits.tables._grid import Block, tidy_name
from qbandits.tables._options import listing, quoted

Values = NDArray[np.float64]

SUMMARIES = frozenset(
    {"total", "totals", "grand total", "sum", "mean", "average", "avg", "median", "min", "max"}
    | {"count", "std", "stdev", "summe", "gesamt"}
)


@dataclass
class Skipped:
    """A count of rows or cells that were left out for one reason."""

    noun: str
    count: int = 0
    first_line: int = 0

    def add(self, lines: Sequence[int], count: int | None = None) -> None:
        if lines:
            self.first_line = min(self.first_line or lines[0], lines[0])
            self.count += len(lines) if count is None else count

    def add_where(self, lines: Sequence[int], mask: NDArray[np.bool_]) -> None:
        if mask.any():
            self.add([lines[int(mask.argmax())]], int(mask.sum()))

    def describe(self, detail: str = "") -> list[str]:
        where = f"{'' if self.count == 1 else 'the first '}on line {self.first_line}"
        return [f"skipped {counted(self.count, self.noun)}, {where}{detail}"] if self.count else []


class ArmCodes(dict[str, int]):
    """Numbers the arms in order of appearance, by raw cell. A blank cell gets -1."""

    def __init__(self) -> None:
        self.names: dict[str, int] = {}

    def __missing__(self, cell: str) -> int:
        name = tidy_name(cell)
        self[cell] = self.names.setdefault(name, len(self.names)) if name else -1
        if len(self.names) > _limits.ARMS:
            raise ValueError(
                f"it has more than the limit of {_limits.ARMS:,} arms, such as "
                f"{listing(itertools.islice(self.names, 3))}; is that the right column?"
            )
        return self[cell]

    def read(self, cells: Sequence[str]) -> NDArray[np.int16]:
        return np.fromiter(map(self.__getitem__, cells), np.int16, len(cells))


def without_rows(block: Block, rows: Iterable[int]) -> Block:
    """Drop rows by their position in the block."""
    keep = [True] * len(block.lines)
    for row in rows:
        keep[row] = False
    lines = list(itertools.compress(block.lines, keep))
    columns = [list(itertools.compress(column, keep)) for column in block.columns]
    return Block(lines, columns, sorted(set(block.short_lines).intersection(lines)))


def split_by_arm(
    names: Iterable[str], codes: NDArray[np.int16], values: Values
) -> dict[str, Values]:
    """Give each arm its values, in row order."""
    names = list(names)
    ends = np.cumsum(np.bincount(codes, minlength=len(names)))
    parts = np.split(values[np.argsort(codes, kind="stable")], ends[:-1])
    return dict(zip(names, parts, strict=False))  # with no names there is still one, empty, part


def drop_summary_arms(arms: dict[str, Values], last_codes: list[int], notes: list[str]) -> None:
    """Remove "arms" such as Total that consist of one row at the foot of a long table."""
    names = list(arms)
    for name in (names[code] for code in reversed(last_codes)):
        if name.casefold().rstrip(":") not in SUMMARIES or len(arms[name]) > 1:
            break
        if max(map(len, arms.values())) > 1:
            del arms[name]
            notes.append(f"skipped the summary row {quoted(name)} below the table")


def drop_bare_totals(arms: dict[str, Values], notes: list[str]) -> None:
    """Remove the last row of a wide table if it is each column's sum."""
    for values in arms.values():
        if len(values) < 6 or not values[-1] > 2 * values[:-1].max() > 0:
            return
        if not math.isclose(values[-1], math.fsum(values[:-1] / 2**30) * 2**30, rel_tol=1e-6):
            return
    arms.update({name: values[:-1] for name, values in arms.items()})
    notes.append("skipped the last row, which is the sum of the rows above it")


def drop_missing(arms: Mapping[str, Values]) -> tuple[dict[str, Values], str]:
    """Return the arms without NaN, and each arm's count of them as the end of a note."""
    kept = {name: _present(values) for name, values in arms.items()}
    lost = {name: len(arms[name]) - len(values) for name, values in kept.items()}
    counts = [f"{count:,} in {quoted(name)}" for name, count in lost.items() if count]
    detail = f" ({', '.join(counts[:10])}{', ...' if len(counts) > 10 else ''})"
    return kept, detail if counts and len(arms) > 1 else ""


def note_lookalikes(names: Iterable[str], notes: list[str]) -> None:
    """Point out arms whose names may be one name typed in two ways."""
    seen: dict[str, str] = {}
    for name in names:
        twin = seen.setdefault("".join(name.casefold().split()), name)
        if twin != name:
            notes.append(
                f"kept {quoted(twin)} and {quoted(name)} apart, though they differ only in "
                "letter case or spaces"
            )
            return


def _present(values: Values) -> Values:
    absent = np.isnan(values)
    return values[~absent] if absent.any() else values
