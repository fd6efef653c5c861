"""Arms from a mapping, a DataFrame or one column that is already in memory."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from qbandits._text import counted
from qbandits.tables import _collect, _limits
from qbandits.tables._collect import ArmCodes, Values
from qbandits.tables._grid import HEAD_ROWS, Row, tidy_name
from qbandits.tables._options import Options, quoted
from qbandits.tables._read import Table
from qbandits.tables._roles import choose_roles


def is_frame(data: object) -> bool:
    """Tell a pandas DataFrame without importing pandas."""
    return hasattr(data, "columns") and hasattr(data, "iloc")


def table_of(data: Any, options: Options) -> Table:
    """Take the arms of a mapping or a DataFrame. An arm may be empty."""
    notes: list[str] = []
    value = None
    if is_frame(data):
        arms, value = _from_frame(data, options, notes)
    elif not isinstance(data, Mapping):
        raise TypeError(
            "the data must be a mapping from arm names to samples, or a pandas DataFrame, not a "
            f"{type(data).__name__}; to read a file, use qbandits.read_arms(path)"
        )
    elif options.arm is not None or options.value is not None:
        raise ValueError("arm and value name a DataFrame's columns; a mapping's keys are its arms")
    else:
        arms = {str(name): _floats(f"arm {quoted(str(name))}", data[name]) for name in data}
        if len(arms) < len(data):
            raise ValueError('two arms have the same name as text, as 1 and "1" do; rename one')
    kept, detail = _collect.drop_missing(arms)
    if lost := sum(map(len, arms.values())) - sum(map(len, kept.values())):
        notes.append(f"skipped {counted(lost, 'missing value')}{detail}")
    return Table(kept, value, tuple(notes)).oriented(options)


def _from_frame(
    frame: Any, options: Options, notes: list[str]
) -> tuple[dict[str, Values], str | None]:
    if frame.empty:
        raise ValueError("the DataFrame is empty")
    headings = [tidy_name(str(heading)) for heading in frame.columns]
    head = frame.iloc[:HEAD_ROWS]
    cells = head.astype(object).where(head.notna(), "").itertuples(index=False, name=None)
    sample = [Row(line, list(map(str, row))) for line, row in enumerate(cells, 1)]
    roles = choose_roles(headings, sample, options, notes)
    columns = {
        headings[i]: _floats(f"column {quoted(headings[i])}", frame.iloc[:, i])
        for i in roles.values
    }
    if roles.arm is None:
        return columns, None
    ((value, values),) = columns.items()
    positions, labels = frame.iloc[:, roles.arm].factorize()
    coder = ArmCodes()
    codes = coder.read([*map(str, labels), ""])[positions]  # pandas numbers a missing label -1
    named = codes >= 0
    if not named.all():
        notes.append(
            f"skipped {counted(int((~named).sum()), 'row')} with no arm; if an arm is called NA or "
            "None, read the file with qbandits.read_arms, or keep_default_na=False in pandas"
        )
    return _collect.split_by_arm(coder.names, codes[named], values[named]), value


def _floats(what: str, samples: Any) -> Values:
    """Return numbers as floats, with NaN for the missing ones."""
    if isinstance(samples, str | bytes | Mapping | set) or not isinstance(samples, Iterable):
        raise TypeError(f"{what} must be a sequence of numbers, not a {type(samples).__name__}")
    listed = samples if hasattr(samples, "__array__") else list(samples)
    try:
        array = np.asarray(listed)
    except ValueError:  # rows of unequal length
        array = np.empty((0, 0))
    if array.ndim != 1:
        raise ValueError(f"{what} must be one-dimensional")
    if array.dtype.kind in "biuf":
        values = array.astype(np.float64)
    else:
        values = np.array([_float(what, sample) for sample in listed], np.float64)
    if isinstance(samples, np.ma.MaskedArray):
        values[np.ma.getmaskarray(samples)] = np.nan
    for position in np.flatnonzero(_limits.too_large(values))[:1]:
        raise ValueError(
            f"{what} holds {values[position]} at position {position}, which is beyond "
            f"{_limits.MAGNITUDE:g}; for a timeout use inf"
        )
    return values


def _float(what: str, sample: object) -> float:
    if sample is None or type(sample).__name__ == "NAType":
        return np.nan
    if isinstance(sample, np.timedelta64) or not isinstance(sample, Real | Decimal | np.bool_):
        raise TypeError(f"{what} holds {sample!r}, which is not a number; convert it first")
    return float(sample)
