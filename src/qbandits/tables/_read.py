"""Read files into arms, in three steps.

`_formats` gives a file's typed columns, `_roles` settles what each is for, and `_arms` builds the
arms from them.
"""

import io
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from qbandits._text import printable
from qbandits.tables._arms import table_of_source
from qbandits.tables._formats import open_source
from qbandits.tables._options import Failed, Options, Where
from qbandits.tables._several import check_comparable, in_one_unit, join_files
from qbandits.tables._table import Arms, Values
from qbandits.tables._table import Table as Table

File: TypeAlias = str | os.PathLike[str]


def read_arms(
    path: File | Sequence[File],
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
    where: Where = (),
    count: str | None = None,
    failed: Failed | None = None,
    skip: int = 0,
    one_per: str | None = None,
    minimize: bool = False,
    maximize: bool = False,
) -> dict[str, Values]:
    """Read each arm's values, in row order, from a table or a benchmark tool's results.

    A table is long (a column of arm names and one of values) or wide (a column per arm). The
    keywords are needed only where the file is ambiguous, and the error then says which to pass.
    Whatever is skipped, converted or suspect is reported as a `DataWarning`.

    Pass the result to `best`, `compare` or `interval` as it is. It remembers the file's unit, its
    columns, which values are failures, and that a tool's times are better when smaller.

    Args:
        path: The file, or a list of files that are each an arm. The content decides the format.
        arm: The column of arm names in a long table, by heading or by number from 1.
        value: The column of values in a long table.
        wide: Take each column of numbers as an arm.
        columns: Take just these columns as the arms.
        header_line: The line that names the columns, or 0 if none does.
        separator: One character, ``"tab"`` or ``"space"``.
        decimal: ``"point"`` or ``"comma"``.
        missing: Further cells that stand for a missing value, such as ``["-1"]``.
        encoding: The code page of a file that is not Unicode, such as ``"cp1251"``.
        sheet: The worksheet, if several hold data.
        where: The rows to keep, as ``{"metric": "latency"}`` or ``["metric=latency"]``. A column
            may have a list of values.
        count: The column that says how many samples each row stands for, or ``"none"``.
        failed: Whether failed rows count as the ``"worst"`` value, or to ``"skip"`` or ``"keep"``
            them. By default, those that a tool marks count as the worst.
        skip: The number of rows to skip at the start of each arm, as warm-up.
        one_per: A column of ids, such as users. Only each id's first row in an arm is kept.
        minimize: Smaller is better, so that a failure is ``inf``. The default for times.
        maximize: Larger is better, so that a failure is ``-inf``.

    Raises:
        ValueError: The file is ambiguous, malformed or past a limit.
        OSError: The file cannot be opened.
    """
    options = Options(
        *(arm, value, wide, columns, header_line, separator, decimal, missing, encoding, sheet),
        where=where,
        count=count,
        failed=failed,
        skip=skip,
        one_per=one_per,
        minimize=minimize,
        maximize=maximize,
    )
    table = read_files(path, options)
    table.announce()
    return Arms(table.arms, table)


def read_files(paths: File | Sequence[File], options: Options) -> Table:
    """Read one file, or several that are each an arm."""
    listed = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    return join_files(read_each(listed, options), options)


def read_each(files: Sequence[File | io.BufferedIOBase], options: Options) -> list[Table]:
    """Read files separately, and bring them to one unit. A stream is called standard input."""
    if not files:
        raise ValueError("the list of files is empty; give at least one")
    tables = []
    for file in files:
        if isinstance(file, io.BufferedIOBase):
            tables.append(read_table(file, "standard input", options))
        else:
            with Path(file).expanduser().open("rb") as stream:
                tables.append(read_table(stream, printable(os.fspath(file)), options))
    if len(tables) == 1:
        return tables
    check_comparable(tables, options)
    return [table.with_name_in_notes() for table in in_one_unit(tables)]


def read_table(stream: io.BufferedIOBase, name: str, options: Options) -> Table:
    """Read a table to its end. Errors start with its name."""
    try:
        table = table_of_source(open_source(stream, options), options)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return replace(table, name=name).oriented(options)
