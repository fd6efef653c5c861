"""Decide what the columns are: arm and value (a long table), or one arm each (a wide table)."""

import difflib
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from qbandits.tables import _limits
from qbandits.tables._grid import Row, tidy_name
from qbandits.tables._numbers import is_number, is_word
from qbandits.tables._options import Options, listing, quoted

_ARM = re.compile(
    r"(arm|variant|variation|group|label|treatment|condition|provider|name)([ _-]?(name|id))?"
)
_COUNTER = re.compile(
    r"|#|unnamed: 0|id|idx|index|no\.?|nr\.?|timestamp|date|datetime"
    r"|(row|run|trial|rep|repetition|iter|iteration|step|sample|request|seed)([ _-]?(id|no|#))?"
)
_REMARK = re.compile(r"(remark|note|comment)s?")
_CLOCK = re.compile(r"t|ts|time|day|week|year|epoch")


@dataclass(frozen=True)
class Roles:
    """Column positions. Without ``arm`` the table is wide, and each value column is an arm."""

    arm: int | None
    values: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class _Column:
    position: int
    heading: str
    cells: list[str]  # of the first rows
    options: Options

    @property
    def name(self) -> str:
        return self.heading or str(self.position + 1)

    @cached_property
    def numbers(self) -> list[str]:
        return list(filter(is_number, self.cells))

    @cached_property
    def words(self) -> list[str]:
        return [cell for cell in self.cells if is_word(cell, self.options)]

    @property
    def is_text(self) -> bool:
        return len(self.words) > len(self.numbers)

    @cached_property
    def steps(self) -> set[int]:
        """The differences between neighbours, if all the numbers are whole."""
        if not all(cell.isdecimal() and len(cell) < 20 for cell in self.numbers):
            return set()
        return {b - a for a, b in itertools.pairwise(map(int, self.numbers))}

    @property
    def is_counter(self) -> bool:
        return len(self.numbers) >= 5 and len(self.steps) == 1 and min(self.steps) > 0

    @cached_property
    def distinct(self) -> int:
        return len(set(self.numbers))

    @property
    def is_codes(self) -> bool:
        """Whether it holds a few numbers over and over, as numbered arms would."""
        return 0 < self.distinct <= min(len(self.numbers) / 2, 50)

    def is_called(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.fullmatch(self.heading.casefold()))


def is_arm_heading(cell: str) -> bool:
    """Whether a heading says that its column names the arms."""
    return bool(_ARM.fullmatch(cell.casefold()))


def choose_roles(
    headings: Sequence[str], sample: Sequence[Row], options: Options, notes: list[str]
) -> Roles:
    """Follow the user's options, and settle the rest if the first rows leave no doubt."""
    if len(headings) > _limits.ARMS:
        raise ValueError(
            f"it has more than the limit of {_limits.ARMS:,} columns; samples go down the rows"
        )
    columns = [
        _Column(i, heading, [row.cell(i) for row in sample], options)
        for i, heading in enumerate(headings)
    ]
    if options.columns:
        return _wide([columns[find_column(name, headings)] for name in options.columns])
    arm = None if options.arm is None else columns[find_column(options.arm, headings)]
    value = None if options.value is None else columns[find_column(options.value, headings)]
    if arm is not None and arm is value:
        raise ValueError(f"the column {quoted(arm.name)} cannot hold both the arms and the values")
    rest = [column for column in columns if column is not arm and column is not value]
    useful = [column for column in rest if not _is_bookkeeping(column, any(headings))]
    if value is None and not any(column.numbers for column in useful):
        useful = rest
    if arm is None and not options.wide:
        arm = _arm_column(useful, value, options)
    numeric = [column for column in useful if column is not arm and not column.is_text]
    if value is None and not any(column.numbers for column in numeric):
        raise _no_numbers([column for column in rest if column is not arm], sample, options)
    if arm is not None:
        value = value or _value_column(arm, [c for c in numeric if c.numbers], options)
        return Roles(arm.position, (value.position,))
    if value is not None:
        return _wide([value])
    if not options.wide:
        _refuse_doubtful_wide(numeric, options)
    kept = {column.position for column in numeric}
    if unused := [c.name for c in columns if c.position not in kept and any(c.cells)]:
        notes.append(f"did not take as an arm: column {listing(unused)}")
    return _wide(numeric)


def find_column(name: str, headings: Sequence[str]) -> int:
    """Return the position of a column given by heading, in any letter case, or by number from 1."""
    wanted = tidy_name(name)
    found = [i for i, heading in enumerate(headings) if heading == wanted] or [
        i for i, heading in enumerate(headings) if heading.casefold() == wanted.casefold()
    ]
    if len(found) > 1:
        positions = " or ".join(str(i + 1) for i in found)
        raise ValueError(f"several columns are called {quoted(name)}; give a number: {positions}")
    if found:
        return found[0]
    if wanted.isdecimal() and len(wanted) < 6 and 1 <= int(wanted) <= len(headings):
        return int(wanted) - 1
    names = [heading or str(i) for i, heading in enumerate(headings, 1)]
    near = difflib.get_close_matches(wanted, names, n=1)
    hint = f" Did you mean {quoted(near[0])}?" if near else ""
    raise ValueError(f"there is no column {quoted(name)}.{hint} The columns are {listing(names)}.")


def _is_bookkeeping(column: _Column, has_header: bool) -> bool:
    """Whether both its heading and its cells say that it holds neither arms nor samples."""
    if not column.heading and not any(column.cells):
        return True
    if column.is_called(_REMARK):
        return not column.numbers
    if not has_header or not column.is_called(_COUNTER):
        return False
    if column.is_text:
        return len(set(column.words)) == len(column.words)
    if column.heading.casefold() in ("", "unnamed: 0"):  # pandas' index, in whatever order
        return bool(column.steps)
    return bool(column.steps) and min(column.steps) >= 0 and max(column.steps) > 0


def _arm_column(columns: list[_Column], value: _Column | None, options: Options) -> _Column | None:
    named = [column for column in columns if column.is_called(_ARM)]
    plausible = [column for column in named if _may_name_arms(column, columns)]
    candidates = plausible or [column for column in columns if column.is_text]
    if value is not None:
        candidates = candidates or named or [column for column in columns if column.is_codes]
    if len(candidates) > 1:
        wide = f", or {options.spell(wide=True)} if each column of numbers is an arm"
        raise ValueError(
            f"cannot tell which column names the arms: {listing(c.name for c in candidates)}; "
            f"choose one, as in {options.spell(arm=candidates[0].name)}{'' if value else wide}"
        )
    return candidates[0] if candidates else None


def _may_name_arms(column: _Column, columns: list[_Column]) -> bool:
    """The heading is not enough: a wide table's arms may be called "control" and "treatment"."""
    heading = column.heading.casefold()
    if column.is_text or not column.numbers or heading == "arm":
        return True
    if heading == "treatment" or not column.is_codes:
        return False
    return not any(other.heading.casefold() in ("control", "baseline") for other in columns)


def _value_column(arm: _Column, numeric: list[_Column], options: Options) -> _Column:
    named = [column for column in numeric if column.heading.casefold() == "value"]
    if len(named or numeric) == 1:
        return (named or numeric)[0]
    likely = next((column for column in numeric if not column.is_called(_COUNTER)), numeric[0])
    wide = f", or pass {options.spell(wide=True)} if each of them is an arm"
    raise ValueError(
        f"cannot tell which column holds the values: {listing(c.name for c in numeric)}; choose "
        f"one, as in {options.spell(arm=arm.name, value=likely.name)}{'' if options.arm else wide}"
    )


def _refuse_doubtful_wide(columns: list[_Column], options: Options) -> None:
    """Numbered arms, row numbers or times would otherwise compete as if they were an arm."""
    if len(columns) < 2:
        return
    all_counters = all(column.is_counter for column in columns)
    most_distinct = max(column.distinct for column in columns)
    has_header = any(column.heading for column in columns)
    for column in columns:
        others = [other.name for other in columns[:21] if other is not column]
        if column.is_codes and 2 * column.distinct <= most_distinct:
            remedy = f"{options.spell(arm=column.name, value=others[-1])} if it names the arms"
        elif (
            (column.is_counter and not all_counters)
            or (has_header and column.is_called(_COUNTER))
            or column.is_called(_CLOCK)
        ):
            remedy = f"{options.spell(columns=others)} to leave it out"
        else:
            continue
        raise ValueError(
            f"the column {quoted(column.name)} may not hold samples: it starts "
            f"{', '.join(column.numbers[:4])}; pass {remedy}, or {options.spell(wide=True)} if "
            "each column is an arm"
        )


def _wide(columns: list[_Column]) -> Roles:
    seen: set[str] = set()
    for column in columns:
        if column.name in seen:
            raise ValueError(f"two arms are called {quoted(column.name)}; give each its own name")
        seen.add(column.name)
    return Roles(None, tuple(column.position for column in columns))


def _no_numbers(columns: list[_Column], sample: Sequence[Row], options: Options) -> ValueError:
    cells = [(row.line, row.cell(c.position)) for c in reversed(columns) for row in sample]
    words = [(line, cell) for line, cell in cells if is_word(cell, options)]
    line, cell = max(words, key=lambda word: any(map(str.isdigit, word[1])), default=(0, ""))
    example = f": line {line} has {quoted(cell)}" if cell else ""
    return ValueError(
        f"found no column of numbers in the first rows{example}; write plain numbers without "
        f"units, or pass {options.spell(value='COLUMN')} or {options.spell(separator='CHARACTER')}"
    )
