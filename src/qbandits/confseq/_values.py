"""Taking in users' samples, whatever holds them."""

from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Samples = NDArray[Any]


def as_samples(values: Iterable[Any], name: str = "values") -> Samples:
    """Return the values as a one-dimensional array that orders them as they order themselves.

    Numbers and NumPy's dates keep a native type; everything else is held as objects. The result
    may be the caller's own array, so it must not be changed.
    """
    if isinstance(values, str | bytes | Mapping) or not np.iterable(values):
        raise TypeError(
            f"{name} must be a list, array or other iterable of samples, not a "
            f"{type(values).__name__}; put a single sample in a list"
        )
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        refuse_missing(name, "a masked value")
    if ordered_labels(values) is not None:
        raise TypeError(f"{name} holds ordered categories; pass their codes, as in .cat.codes")
    array = np.asarray(values) if hasattr(values, "__array__") else _from_list(list(values))
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, not of shape {array.shape}")
    if array.dtype.kind in "cV":
        raise TypeError(f"{name} must have an order, which {array.dtype} values lack")
    if array.dtype.kind in "fmM":
        missing = np.isnan(array)
    elif array.dtype.kind in "biu":
        return array
    else:
        array = array.astype(object, copy=False)
        missing = np.fromiter(map(is_missing, array), bool, len(array))
    if missing.any():
        first = int(missing.argmax())
        refuse_missing(name, f"{array[first]} at position {first}")
    return array


def as_list(samples: Samples) -> list[Any]:
    """Return Python's own numbers, which compare fastest. ``tolist`` would turn dates into ints."""
    return list(samples) if samples.dtype.kind in "mM" else samples.tolist()


def ordered_labels(values: object) -> list[Any] | None:
    """Return the categories of an ordered pandas categorical, lowest first."""
    dtype: Any = getattr(values, "dtype", None)
    return list(dtype.categories) if getattr(dtype, "ordered", False) else None


def is_missing(value: Any) -> bool:
    """Tell None, NaN, NaT and pandas' NA from real samples."""
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas' NA has no truth value
        return True


def refuse_missing(name: str, what: str) -> NoReturn:
    """Raise the error for a sample that has no place in the order."""
    raise ValueError(
        f"{name} holds {what}: NaN and other missing values have no rank. Drop them, or record a "
        "time-out as inf"
    )


def _from_list(values: list[Any]) -> Samples:
    kinds = set(map(type, values))
    if all(issubclass(kind, float | np.floating | np.integer) or kind is int for kind in kinds):
        array = np.array(values)
        # NumPy rounds large integers to floats when they are mixed with floats or with each other.
        if kinds <= {float} or array.dtype.kind != "f" or array.tolist() == values:
            return array
    if any(issubclass(kind, list | np.ndarray) for kind in kinds):
        raise ValueError("samples must be one-dimensional, not a list of lists or of arrays")
    if any(issubclass(kind, complex | set | frozenset | dict) for kind in kinds):
        raise TypeError("samples must have a total order, as numbers, dates and text do")
    return np.fromiter(values, object, len(values))
