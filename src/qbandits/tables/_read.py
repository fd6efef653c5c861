"""Read a file into arms."""

import contextlib
import io
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from qbandits._text import counted, printable
from qbandits.tables import _collect, _limits
from qbandits.tables._bytes import load
from qbandits.tables._collect import ArmCodes, Skipped, Values
from qbandits.tables._delimited import Delimited
from qbandits.tables._encoding import decode_table
from qbandits.tables._grid import Block, Grid, tidy_name
from qbandits.tables._header import Header, find_header
from qbandits.tables._numbers import (
    CommaError,
    NotANumberError,
    NumberReader,
    find_decimal,
    is_word,
)
from qbandits.tables._options import Options, listing, quoted
from qbandits.tables._roles import Roles, choose_roles
from qbandits.tables._table import DataWarning, in_one_unit, join_files
from qbandits.tables._table import Table as Table
from qbandits.tables._workbook import Worksheet


def read_arms(
    path: str | os.PathLike[str],
    *,
    arm: str | None = None,
    value: str | None = None,
    wide: bool = False,
    columns: Sequence[str] = (),
    header_line: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> dict[str, Values]:
    """Read each arm's values, in row order, from delimited text, gzip or .xlsx.

    The table is long (a column of arm names and one of values) or wide (a column per arm). The
    keywords are needed only where the file is ambiguous, and the error then says which to pass.
    Whatever is skipped, such as missing values or a title, is reported as a `DataWarning`.

    Args:
        path: The file. Its content decides the format, not its extension.
        arm: The column of arm names in a long table, by heading or by number from 1.
        value: The column of values in a long table.
        wide: Take each column of numbers as an arm.
        columns: Take just these columns as the arms.
        header_line: The line that names the columns, or 0 if none does.
        separator: One character, ``"tab"`` or ``"space"``.
        decimal: ``"point"`` or ``"comma"``.
        missing: Further cells that stand for a missing value, such as ``["timeout"]``.
        encoding: The code page of a file that is not Unicode, such as ``"cp1252"``.
        sheet: The worksheet, if several hold data.

    Raises:
        ValueError: The file is ambiguous, malformed or past a limit.
        OSError: The file cannot be opened.
    """
    options = Options(
        arm, value, wide, columns, header_line, separator, decimal, missing, encoding, sheet
    )
    table = read_file(Path(path), options)
    for note in table.notes:
        warnings.warn(f"{printable(os.fspath(path))}: {note}", DataWarning, stacklevel=2)
    return table.arms


def read_each(
    paths: Sequence[str | os.PathLike[str] | io.BufferedIOBase], options: Options
) -> list[Table]:
    """Read files separately, and bring them to one unit."""
    return in_one_unit(
        [
            read_table(path, "standard input", options)
            if isinstance(path, io.IOBase)
            else read_file(Path(path), options)
            for path in paths
        ]
    )


def read_files(paths: Sequence[str | os.PathLike[str]], options: Options) -> Table:
    """Read one file, or several that are each an arm."""
    return join_files(read_each(paths, options), options)


def read_file(path: Path, options: Options) -> Table:
    """Read the table at a path."""
    with path.expanduser().open("rb") as stream:
        return read_table(stream, printable(str(path)), options)


def read_table(stream: io.BufferedIOBase, name: str, options: Options) -> Table:
    """Read a table to its end. Errors start with its name."""
    try:
        grid = _open_grid(stream, options)
        # Looking for the decimal mark can take a pass of its own, which most files do not need.
        if grid.separator != ";":
            with contextlib.suppress(CommaError):
                return replace(_Reading(grid, options, find_mark=False).table(), name=name)
        return replace(_Reading(grid, options, find_mark=True).table(), name=name)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _open_grid(stream: io.BufferedIOBase, options: Options) -> Grid:
    data = load(stream)
    if data.startswith(b"PK\x03\x04"):
        return Worksheet(data, options)
    if options.sheet is not None:
        raise ValueError(f"it is not a workbook, so {options.spell(sheet=options.sheet)} is wrong")
    return Delimited(decode_table(data, options), options)


class _Reading:
    """One pass over a grid whose layout has been settled from its first rows."""

    def __init__(self, grid: Grid, options: Options, *, find_mark: bool) -> None:
        self._grid, self._options = grid, options
        self._notes: list[str] = []
        self._header: Header = find_header(grid, options, self._notes)
        self._roles: Roles = choose_roles(
            self._header.names, self._header.sample, options, self._notes
        )
        self._names = [name or str(i) for i, name in enumerate(self._header.names, 1)]
        if (grid.line_count - self._header.line) * len(self._roles.values) > _limits.VALUES:
            raise ValueError(
                f"it has more than the limit of {_limits.VALUES:,} values; pass arrays in Python"
            )
        decimal = options.decimal or (self._find_decimal() if find_mark else None)
        self._numbers = NumberReader(decimal, options, self._notes)
        self._labelled = self._roles.arm is None and 0 not in self._roles.values
        self._missing = Skipped("missing value")
        self._other = Skipped("comment, summary or repeated header line")

    def table(self) -> Table:
        roles, notes = self._roles, self._notes
        arms, detail = _collect.drop_missing(
            self._wide() if roles.arm is None else self._long(roles.arm)
        )
        notes += self._missing.describe(detail) + self._other.describe()
        if empty := [name for name, values in arms.items() if not len(values)]:
            notes.append(f"left out {counted(len(empty), 'arm')} with no values: {listing(empty)}")
            arms = {name: values for name, values in arms.items() if len(values)}
        if not arms:
            column = quoted(self._names[roles.values[0]])
            raise ValueError(f"every value in the column {column} is missing")
        if roles.arm is None:
            _collect.drop_bare_totals(arms, notes)
        _collect.note_lookalikes(arms, notes)
        value = None if roles.arm is None else self._header.names[roles.values[0]] or None
        return Table(arms, value, tuple(notes)).oriented(self._options)

    def _long(self, arm: int) -> dict[str, Values]:
        coder, nameless, short = ArmCodes(), Skipped("nameless row"), Skipped("row")
        all_codes, all_values = [np.empty(0, np.int16)], [np.empty(0)]
        for block, (values,) in map(self._convert, self._blocks()):
            codes = coder.read(block.columns[arm])
            named, absent = codes >= 0, np.isnan(values)
            nameless.add_where(block.lines, ~named & ~absent)
            self._missing.add_where(block.lines, named & absent)
            short.add(block.short_lines)
            all_codes.append(codes[named])
            all_values.append(values[named])
        codes = np.concatenate(all_codes)
        if nameless.count > len(codes):
            raise ValueError(
                f"line {nameless.first_line} has a value but no arm in the column "
                f"{quoted(self._names[arm])}, and so have most rows; name the arm on every row"
            )
        self._notes += nameless.describe(": a value, but no arm")
        if short.count:
            self._notes.append(
                f"found {counted(short.count, 'row')} with fewer cells than the header, first on "
                f"line {short.first_line}"
            )
        arms = _collect.split_by_arm(coder.names, codes, np.concatenate(all_values))
        _collect.drop_summary_arms(arms, codes[-10:].tolist(), self._notes)
        return arms

    def _wide(self) -> dict[str, Values]:
        parts = [np.empty((len(self._roles.values), 0))]
        grid, width = self._grid, len(self._names)
        pieces: Iterator[Block | Values] = self._blocks()
        if isinstance(grid, Delimited) and self._numbers.is_plain:
            pieces = grid.matrices(self._header.sample[0].line, width)
        for piece in pieces:
            if isinstance(piece, Block):
                block, columns = self._convert(piece)
                parts.append(self._count_gaps(block, np.stack(columns)))
            else:
                parts.append(piece.T[list(self._roles.values)])
        names = (self._names[column] for column in self._roles.values)
        return dict(zip(names, np.concatenate(parts, axis=1), strict=True))

    def _count_gaps(self, block: Block, values: Values) -> Values:
        """Count a wide block's missing values, and drop its blank rows, which are not."""
        absent, filled = np.isnan(values), np.ones(len(block.lines), bool)
        for row in np.flatnonzero(absent.all(axis=0)).tolist():
            filled[row] = any(column[row].strip() for column in block.columns)
        for column in absent:
            self._missing.add_where(block.lines, column & filled)
        return values[:, filled]

    def _blocks(self) -> Iterator[Block]:
        return self._grid.blocks(self._header.sample[0].line, len(self._names))

    def _convert(self, block: Block) -> tuple[Block, list[Values]]:
        """Return the rows that are data, and their values. Asides are sought only on a sign."""
        if block.short_lines or (self._labelled and _has_summary(block.columns[0])):
            block = self._without_asides(block)
        try:
            return block, self._values(block)
        except ValueError:
            block = self._without_asides(block)
            return block, self._values(block)

    def _values(self, block: Block) -> list[Values]:
        values = []
        for column in self._roles.values:
            try:
                values.append(self._numbers.read(block.lines, block.columns[column]))
            except NotANumberError as error:
                raise self._explained(error, column) from None
        return values

    def _without_asides(self, block: Block) -> Block:
        """Drop comments, a code fence, repeats of the header, and a wide table's summary rows."""
        names, short = self._header.names, set(block.short_lines)
        asides = []
        for row, (line, cell) in enumerate(zip(block.lines, block.columns[0], strict=True)):
            first = tidy_name(cell)
            alone = line in short or len(names) == 1
            if (
                (alone and first.startswith(("# ", "```")))
                or (self._labelled and _has_summary([cell]))
                or (first == names[0] and self._repeats_header(block, row))
            ):
                asides.append(row)
        self._other.add([block.lines[row] for row in asides])
        return _collect.without_rows(block, asides)

    def _repeats_header(self, block: Block, row: int) -> bool:
        cells = [tidy_name(column[row]) for column in block.columns]
        return cells == self._header.names and any(is_word(c, self._options) for c in cells)

    def _find_decimal(self) -> str:
        columns = (
            (block.lines, block.columns[column])
            for block in self._blocks()
            for column in self._roles.values
        )
        return find_decimal(columns, self._grid.separator, self._options, self._notes)

    def _explained(self, error: NotANumberError, column: int) -> ValueError:
        spell, name = self._options.spell, self._names[column]
        remedies = f"correct it, or pass {spell(missing=[error.cell[:60]])} to skip such cells"
        top = [row for row in self._header.sample[:20] if row.line == error.line]
        if top and all(is_word(cell, self._options) for cell in top[0].cells):
            remedies += f", or {spell(header_line=error.line)} if this line names the columns"
        elif self._roles.arm is None and len(self._roles.values) > 1:
            remedies += f", or {spell(arm=name)} if this column names the arms"
        return ValueError(f"{error} (column {quoted(name)}); {remedies}")


def _has_summary(cells: Sequence[str]) -> bool:
    return not _collect.SUMMARIES.isdisjoint(map(str.strip, "\n".join(cells).lower().split("\n")))
