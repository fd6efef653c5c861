"""Find the row that names the columns, below any titles."""

import re
from collections import Counter
from dataclasses import dataclass

from qbandits.tables._grid import Grid, Row
from qbandits.tables._numbers import is_number, is_word
from qbandits.tables._options import Options, counted, quoted
from qbandits.tables._roles import is_arm_heading

_UNIT = re.compile(r"[(\[]?([mnuµμ]?s(ecs?)?|(milli|micro)?seconds|min|[kmg]?b|bytes|%)[)\]]?")


@dataclass(frozen=True)
class Header:
    """The columns' names, the line they stand on (0 for none), and the first rows of data."""

    names: list[str]
    line: int
    sample: list[Row]


def find_header(grid: Grid, options: Options, notes: list[str]) -> Header:
    """Return the header that the user pointed to, or the one that the first rows show."""
    rows = grid.head(options.header_line or 1)
    if not rows:
        where = f" from line {options.header_line} on" if options.header_line else ""
        raise ValueError(f"it is empty{where}; a table needs a header and rows of numbers")
    if options.header_line is None:
        at = _by_names(rows, options)
        at = _by_shape(rows, options) if at is None else at
    elif options.header_line and rows[0].line != options.header_line:
        raise ValueError(f"line {options.header_line} is blank, so it cannot be the header")
    else:
        at = 0 if options.header_line else None
    if at is None:
        first = next((i for i, row in enumerate(rows) if not _is_comment(row)), 0)
        _note_titles(rows[:first], notes)
        width = Counter(len(row.cells) for row in rows[first:])
        usual = max(size for size, count in width.items() if 10 * count >= max(width.values()))
        return Header([""] * usual, 0, rows[first:])
    _note_titles(rows[:at], notes)
    (line, names), sample = rows[at], rows[at + 1 :]
    if sample and all(not cell or _UNIT.fullmatch(cell.lower()) for cell in sample[0].cells):
        notes.append(f"skipped the row of units on line {sample.pop(0).line}")
    if not sample:
        raise ValueError(f"there are no rows below the header on line {line}")
    return Header([names[0].removeprefix("# "), *names[1:]], line, sample)


def _by_names(rows: list[Row], options: Options) -> int | None:
    """Return the first row that holds all the columns which the user named."""
    named = (options.arm, options.value, *options.columns)
    wanted = {name.strip().casefold() for name in named if name is not None}
    if all(map(str.isdecimal, wanted)):  # these may be positions, and would match data
        return None
    matches = [i for i, row in enumerate(rows) if wanted <= set(map(str.casefold, row.cells))]
    if not matches:
        return None
    # A title may repeat a column's name, but it is narrower than the table.
    return max(matches, key=lambda i: len(rows[i].cells))


def _by_shape(rows: list[Row], options: Options) -> int | None:
    """Return the row with words above the columns of numbers, or None if there is no header."""
    numeric = _numeric_columns(rows, options)
    if not numeric:
        return max(range(min(len(rows), 20)), key=lambda i: len(rows[i].cells))
    labels = Counter(cell for row in rows for i, cell in enumerate(row.cells) if i not in numeric)

    def has_words(row: Row) -> bool:
        return any(is_word(row.cell(column), options) for column in numeric)

    def is_heading(row: Row) -> bool:
        # pandas and R leave the first column, their index, unnamed.
        return has_words(row) and all(row.cell(column) for column in numeric - {0})

    def names_an_arm(row: Row) -> bool:
        texts = [cell for i, cell in enumerate(row.cells) if cell and i not in numeric]
        return bool(texts) and all(labels[cell] > 1 for cell in texts)

    data = [
        i
        for i, row in enumerate(rows)
        if not has_words(row) and any(is_number(row.cell(column)) for column in numeric)
    ]
    first_data = data[0] if data else len(rows)
    headings = [i for i, row in enumerate(rows) if is_heading(row) and not _is_comment(row)]
    above = [i for i in headings if i < first_data]
    for i in above or headings[:1]:
        if any(map(is_arm_heading, rows[i].cells)) and i - first_data < 20:
            if i > first_data and names_an_arm(rows[i]):
                break
            return i
    if above:
        # Past a blank line comes the table proper. Otherwise take the first, so that a bad cell
        # in the first row of data is refused and does not pass for a header.
        fresh = [i for i in above[1:] if rows[i].line > rows[i - 1].line + 1]
        return max([above[0], *(i for i in fresh if not names_an_arm(rows[i]))])
    top = rows[first_data - 1] if first_data else None
    if top and _is_comment(top) and is_heading(top) and len(top.cells) > 1:
        return first_data - 1  # as numpy.savetxt writes it
    first = next((row for row in rows if not _is_comment(row)), rows[0])
    late = [i for i in headings if not names_an_arm(rows[i])]
    if not late and len(numeric) == 1 and data and first is rows[first_data]:
        return None
    if not late and len(numeric) == 1 and len(first.cells) > max(numeric):
        return None  # the first value is missing or bad
    likely = rows[late[0]] if late else top or first
    raise ValueError(
        f"cannot tell whether line {likely.line} names the columns: "
        f"{quoted(', '.join(likely.cells))}; pass {options.spell(header_line=likely.line)} if it "
        f"does, or {options.spell(header_line=0)} if no line does"
    )


def _numeric_columns(rows: list[Row], options: Options) -> set[int]:
    """Judge by the later rows, since titles stand at the top."""
    balance: Counter[int] = Counter()
    numeric = set()
    for row in rows[min(len(rows) // 2, 50) :]:
        for column, cell in enumerate(row.cells):
            if is_number(cell):
                balance[column] += 1
                numeric.add(column)
            elif is_word(cell, options):
                balance[column] -= 1
    return {column for column in numeric if balance[column] >= 0}


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith(("# ", "##", "// "))


def _note_titles(rows: list[Row], notes: list[str]) -> None:
    if rows:
        first = quoted(" ".join(rows[0].cells))
        notes.append(f"skipped {counted(len(rows), 'line')} above the table, starting with {first}")
