"""Cells that carry their own unit: ``12 ms``, ``$4.50``, ``00:01:47`` and ``1m30s``."""

import re

from qbandits.tables._numbers import is_number
from qbandits.tables._units import Unit, unit_named

_SUFFIXED = re.compile(r"(.*\d\.?)\s*([^\d\s.,][^\d\s]*)")
_PREFIXED = re.compile(r"([-+\u2212]?)([$€£¥₹]|[A-Z]{3} )\s*(.+)")
_SECONDS = r"\d{1,9}(?:[.,]\d{1,18})?"
_DURATIONS = (
    # As pandas, Python and spreadsheets write them. The sign of "-1 days +23:59:59" is the days'.
    re.compile(
        r"(?:(?P<d>-?\d{1,9}) days?,? \+?|(?P<sign>-))?"
        r"(?P<h>\d{1,9}):(?P<m>[0-5]\d):(?P<s>[0-5]\d(?:[.,]\d{1,18})?)"
    ),
    # Only a fraction shows that 1:47.5 is minutes and seconds. 1:47 could be hours and minutes.
    re.compile(r"(?P<m>\d{1,9}):(?P<s>[0-5]\d[.,]\d{1,18})"),
    # As Go and the shell's `time` write them. A lone "5m" could be metres or millions.
    re.compile(rf"(?:(?P<h>\d{{1,9}})h ?)?(?P<m>\d{{1,9}})m(?:in)? ?(?P<s>{_SECONDS})s"),
    re.compile(r"(?P<h>\d{1,9})h ?(?P<m>\d{1,9})m(?:in)?"),
    re.compile(  # ISO 8601
        rf"P(?:(?P<d>\d{{1,9}})D)?T(?=\d)(?:(?P<h>\d{{1,9}})H)?(?:(?P<m>\d{{1,9}})M)?"
        rf"(?:(?P<s>{_SECONDS})S)?"
    ),
)
_SECONDS_IN = {"d": 86400, "h": 3600, "m": 60}


def split_unit(cell: str) -> tuple[str, Unit] | None:
    """Split a stripped cell into a number, still as text, and a known unit.

    >>> [(number, unit.symbol) for number, unit in map(split_unit, ["1,5 sec", "-$4.50"])]
    [('1,5', 's'), ('-4.50', '$')]
    """
    if ":" in cell:
        return None
    if match := _PREFIXED.fullmatch(cell):
        number, unit = match[1] + match[3], unit_named(match[2].strip())
    elif len(cell) < 100 and (match := _SUFFIXED.fullmatch(cell)):
        number, unit = match[1], unit_named(match[2])
    else:
        return None
    return (number, unit) if unit is not None and is_number(number) else None


def duration_in_seconds(cell: str) -> float | None:
    """Read a stripped cell that gives a duration in several parts.

    >>> [duration_in_seconds(cell) for cell in ("0 days 00:01:47.25", "1m30s", "1:47")]
    [107.25, 90.0, None]
    """
    for pattern in _DURATIONS:
        if match := pattern.fullmatch(cell):
            parts = match.groupdict("")
            seconds, _, fraction = parts.get("s", "").replace(",", ".").partition(".")
            total = int(seconds or 0)
            for key, length in _SECONDS_IN.items():
                total += int(parts.get(key) or 0) * length
            # One division of whole numbers rounds just once, so 00:01:00.1 equals 60.1.
            scale: int = 10 ** len(fraction)
            exact = (total * scale + int(fraction or 0)) / scale
            return -exact if parts.get("sign") else exact
    return None


def unit_of_cell(cell: str) -> Unit | None:
    """Return the unit of a stripped cell that is an amount with a unit, or a duration."""
    if split := split_unit(cell):
        return split[1]
    return None if duration_in_seconds(cell) is None else unit_named("s")
