"""What reading gives: the arms, and an account of how they were found."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qbandits._text import counted, printable
from qbandits.tables._options import Options, listing, quoted
from qbandits.tables._units import any_unit, convert, finest, names_a_time, unit_named, words_of

Values: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]

_MOST_NAMES = 8
_AMOUNT = re.compile(r"([^\d\s.+-]*)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\D*)")


class DataWarning(UserWarning):
    """Part of the data was skipped, or the data may not mean what it seems to."""


@dataclass(frozen=True)
class Columns:
    """Which of a table's columns an answer used, and which it left out.

    Attributes:
        used: Each column's role: ``"arms"``, ``"values"``, ``"units"``, ``"counts"``,
            ``"failures"``, ``"filter"`` or ``"ids"``. In a wide table every arm holds values.
        left_out: The other columns.
    """

    used: Mapping[str, str] = field(default_factory=dict, hash=False)
    left_out: tuple[str, ...] = ()

    def describe(self) -> str:
        """Return one line of text, which is empty for data that has no columns.

        >>> Columns({"build": "arms", "ms": "values"}, ("bytes",)).describe()
        'Columns used: build (arms), ms (values). Left out: bytes.'
        """
        if not self.used:
            return ""
        by_role: dict[str, list[str]] = {}
        for name, role in self.used.items():
            by_role.setdefault(role, []).append(name)
        used = ", ".join(f"{_some(names)} ({role})" for role, names in by_role.items())
        return f"Columns used: {used}. Left out: {_some(self.left_out) or 'none'}."

    def to_dict(self) -> dict[str, Any]:
        """Return the form that ``--json`` prints."""
        return {"used": dict(self.used), "left_out": list(self.left_out)}


@dataclass(frozen=True)
class Table:
    """Arms, and what the user should know about them.

    Attributes:
        arms: Each arm's values, in row order.
        value: The heading of the values, or None in a wide table.
        notes: What was skipped or assumed.
        warnings: Reasons why an answer may not mean what it seems to.
        unit: The unit of all the values, if the table states one.
        columns: The columns that were used and left out.
        minimize: Whether smaller is better.
        name: The file's name.
        arm_column: The heading of the arms' names, or None in a wide table.
        tool: The benchmark tool that wrote the file, if the values are its times or sizes.
        failures: For each arm that has some, which values stand for a failure.
        timed_out: Whether some failures are timeouts, which shows that the values are times.
    """

    arms: dict[str, Values]
    value: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    unit: str | None = None
    columns: Columns = Columns()
    minimize: bool = False
    name: str = ""
    arm_column: str | None = None
    tool: str | None = None
    failures: Mapping[str, Mask] = field(default_factory=dict)
    timed_out: bool = False

    @property
    def label(self) -> str | None:
        """What the values are, with their unit, for a headline or an axis."""
        if self.value is None or self.unit is None:
            return self.value or self.unit
        if any(unit_named(word) == any_unit(self.unit) for word in words_of(self.value)):
            return self.value
        return self.value if self.unit in self.value.split() else f"{self.value} ({self.unit})"

    def tolerance(self, typed: float | str | None) -> float | str | None:
        """Convert a tolerance such as ``"2ms"`` into the table's unit. A percentage stays as it is.

        >>> Table({}, unit="s").tolerance("2ms"), Table({}).tolerance("5%")
        (0.002, '5%')
        """
        if not isinstance(typed, str) or typed.strip().endswith("%"):
            return typed
        match = _AMOUNT.fullmatch(typed.strip())
        if not match or (match[1] and match[3]):
            raise ValueError(
                f"the tolerance {quoted(typed)} is not an amount; write it as 2, 2ms or 5%"
            )
        amount, symbol = float(match[2]), match[1] or match[3]
        if not symbol:
            return amount
        if self.unit is None:
            raise ValueError(
                f"the tolerance {quoted(typed)} has a unit, but the data states none; give a plain "
                "number on the values' own scale, or a percentage"
            )
        unit, own = any_unit(symbol), any_unit(self.unit)
        if unit.kind != own.kind:
            raise ValueError(
                f"the tolerance {quoted(typed)} cannot be converted to {printable(self.unit)}, the "
                "unit of the values; give it in that unit, or as a percentage"
            )
        return float(convert(np.array([amount]), unit, own)[0])

    def oriented(self, options: Options) -> "Table":
        """Settle which way is better, and put the failures at the other end."""
        notes = list(self.notes)
        is_ranked = options.ranked or options.goal is not None
        if options.goal is not None:
            minimize = options.goal.minimize
        else:
            minimize = options.minimize or (self.tool is not None and not options.maximize)
        holds_times = self._holds_times()
        if is_ranked and holds_times and not minimize and not options.maximize:
            notes.append(
                "the values look like times, yet higher counts as better; pass "
                f"{options.spell(minimize=True)} if lower is, or {options.spell(maximize=True)} "
                "if this is meant"
            )
        if not self.failures:
            return replace(self, minimize=minimize, notes=tuple(notes))

        # An answer that ranks nothing has no direction, but a time that never ended is a long one.
        is_high = minimize or (holds_times and not is_ranked and not options.maximize)
        worst = np.inf if is_high else -np.inf
        arms = dict(self.arms)
        for name, failed in self.failures.items():
            arms[name] = np.where(failed, worst, arms[name])
        counts = {name: int(failed.sum()) for name, failed in self.failures.items()}
        shares = [f"{n:,} of {len(arms[name]):,} in {quoted(name)}" for name, n in counts.items()]
        is_settled = is_high or is_ranked or options.maximize
        turn = "" if is_settled else f"{options.spell(minimize=True)} if lower is better, or "
        notes.append(
            f"counted {counted(sum(counts.values()), 'failure')} as the worst value, {worst} "
            f"({_some(shares, 4)}); pass {turn}{options.spell(failed='skip')} to leave them out"
        )
        return replace(self, arms=arms, minimize=minimize, notes=tuple(notes))

    def announce(self, stacklevel: int = 2) -> None:
        """Raise each note and warning as a `DataWarning` that names the file."""
        for message in (*self.notes, *self.warnings):
            prefix = f"{self.name}: " if self.name else ""
            warnings.warn(prefix + message, DataWarning, stacklevel=stacklevel + 1)

    def _holds_times(self) -> bool:
        if self.unit is not None:
            return any_unit(self.unit).kind == "time"
        headings = list(self.arms) if self.value is None and self.columns.used else [self.value]
        return self.timed_out or all(names_a_time(heading or "") for heading in headings)


def in_one_unit(tables: Sequence[Table]) -> list[Table]:
    """Bring tables that are to be compared to the finest of their units."""
    units = [any_unit(table.unit) for table in tables if table.unit is not None]
    if not units:
        return list(tables)
    target = finest(units)
    if len(units) < len(tables) or any(unit.kind != target.kind for unit in units):
        stated = {table.unit: table.name or f"table {i}" for i, table in enumerate(tables, 1)}
        found = [f"{name} is in {unit or 'no stated unit'}" for unit, name in stated.items()]
        raise ValueError(
            f"the values cannot be compared: {_some(found)}; give each the same kind of unit, in "
            "its cells or in its heading, as in latency_ms"
        )
    return [
        replace(
            table,
            arms={name: convert(values, unit, target) for name, values in table.arms.items()},
            unit=target.symbol,
        )
        for table, unit in zip(tables, units, strict=True)
    ]


def join_files(tables: Sequence[Table], options: Options) -> Table:
    """Take each of several files as one arm. A single table passes through."""
    if len(tables) == 1:
        return tables[0]
    for table in tables:
        if len(table.arms) > 1:
            first = next(iter(table.arms))
            if table.arm_column is None:
                remedy = options.spell(columns=[first])
            else:
                remedy = options.spell(where={table.arm_column: first})
            raise ValueError(
                f"each of several files is one arm, but {table.name} has {listing(table.arms)}; "
                f"choose the same in each, as in {remedy}"
            )
    names = _arm_names([table.name for table in tables])
    headings = {table.value for table in tables}
    used = {name: role for table in tables for name, role in table.columns.used.items()}
    left_out = dict.fromkeys(name for table in tables for name in table.columns.left_out)
    return Table(
        {name: next(iter(table.arms.values())) for name, table in zip(names, tables, strict=True)},
        value=headings.pop() if len(headings) == 1 else None,
        notes=tuple(note for table in tables for note in table.notes),
        warnings=tuple(warning for table in tables for warning in table.warnings),
        unit=tables[0].unit,
        columns=Columns(used, tuple(left_out)),
        minimize=tables[0].minimize,
    )


def _arm_names(paths: list[str]) -> list[str]:
    """Name each file by its stem, or by as much more of its path as tells the files apart."""
    if len(set(paths)) < len(paths):
        raise ValueError("the same file is given twice; each file is one arm")
    pure = [PurePath(path) for path in paths]
    stems = [PurePath(path.name.removesuffix(".gz")).stem for path in pure]
    for names in (stems, [path.parent.name for path in pure], [path.name for path in pure]):
        if len(set(names)) == len(names) and all(names):
            return names
    return [os.fspath(path) for path in paths]


def _some(names: Sequence[str], most: int = _MOST_NAMES) -> str:
    shown = ", ".join(printable(name[:80]) for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")
