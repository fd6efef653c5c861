"""The cells of a table, whatever its file format."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from qbandits._text import counted
from qbandits.tables._options import quoted

HEAD_ROWS = 1000

_INVISIBLE = " \t\n\0\ufeff\u200b"


class Row(NamedTuple):
    """Stripped cells, without the blank ones at the end, and the line on which they start."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Block:
    """Consecutive rows, held as columns of equal length."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]
    short_lines: Sequence[int] = ()  # the rows that had to be padded


class Grid(Protocol):
    """Delimited text or a worksheet."""

    @property
    def separator(self) -> str | None: ...

    @property
    def line_count(self) -> int: ...

    def head(self, first_line: int) -> list[Row]:
        """Return the first `HEAD_ROWS` rows from a line on, less the blank ones."""

    def blocks(self, first_line: int, width: int) -> Iterator[Block]:
        """Yield every row from a line on, with at least ``width`` columns."""


def tidy_row(line: int, cells: Sequence[str]) -> Row:
    """Make a `Row` of raw cells."""
    stripped = [tidy_name(cell) for cell in cells]
    while stripped and not stripped[-1]:
        stripped.pop()
    return Row(line, stripped)


def tidy_name(cell: str) -> str:
    """Give names that look the same one spelling."""
    return unicodedata.normalize("NFC", cell).replace("\u00a0", " ").strip().strip(_INVISIBLE)


def block_of(lines: Sequence[int], rows: Sequence[list[str]], width: int) -> Block:
    """Turn rows into columns: drop blank rows, pad short ones and refuse long ones."""
    if set(map(len, rows)) == {width}:
        return Block(lines, list(zip(*rows, strict=True)))
    kept, even, short = [], [], []
    for line, row in zip(lines, rows, strict=True):
        if len(row) != width:
            if not "".join(row).strip():
                continue
            if extra := [cell for cell in row[width:] if cell.strip()]:
                raise ValueError(
                    f"line {line} has more than the table's {counted(width, 'column')}: "
                    f"{quoted(extra[0])} is left over; name every column, and put quotes around "
                    "cells that hold the separator, such as numbers with commas"
                )
            if len(row) < width:
                short.append(line)
            row = row[:width] + [""] * (width - len(row))
        kept.append(line)
        even.append(row)
    return Block(kept, list(zip(*even, strict=True)) or [()] * width, short)
