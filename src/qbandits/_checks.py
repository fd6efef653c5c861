"""Argument checks whose messages name the argument, the cause and the remedy."""

import difflib
import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def real(name: str, value: object) -> float:
    """Return a finite number as a float."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value!r}")
    return float(value)


def probability(name: str, value: object) -> float:
    """Return a number strictly between 0 and 1."""
    number = real(name, value)
    if not 0 < number < 1:
        hint = f"; for {number:g}% write {number / 100:g}" if 1 < number < 100 else ""
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {number:g}{hint}")
    return number


def whole(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return a whole number within limits. A float such as ``1e6`` counts as one."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    number = int(value)
    if number < least:
        raise ValueError(f"{name} must be at least {least:,}, not {number:,}")
    if number > most:
        raise ValueError(f"{name} must be at most {most:,}, not {number:,}")
    return number


def flag(name: str, value: object) -> bool:
    """Return a true boolean: the text "false" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def sample(name: str, value: Any) -> float:
    """Return a measurement of the named arm as a float. It may be infinite."""
    if isinstance(value, str | bytes) or not hasattr(value, "__float__") or np.ndim(value):
        raise TypeError(f"a sample of arm {name!r} must be one number, not {value!r}")
    if isinstance(value, np.timedelta64 | np.datetime64):  # the number would be in any unit
        raise TypeError(f"a sample of arm {name!r} must be a number, as of seconds, not {value!r}")
    if isinstance(value, np.complexfloating):  # NumPy would drop the imaginary part
        raise TypeError(f"a sample of arm {name!r} must be a real number, not {value!r}")
    is_masked = isinstance(value, np.ma.MaskedArray) and bool(value.mask)
    if is_masked or math.isnan(value):
        raise ValueError(
            f"a sample of arm {name!r} is {'masked' if is_masked else 'NaN'}; for a time-out or a "
            "failure give the worst value, inf when minimising and -inf when maximising"
        )
    return float(value)


def choice(what: str, value: object, choices: Collection[str]) -> str:
    """Return one of ``choices``, or suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return value
    near = difflib.get_close_matches(str(value).lower(), choices, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    known = f"Choose from: {', '.join(choices)}." if choices else "There are none."
    raise ValueError(f"unknown {what} {value!r}.{hint} {known}")
