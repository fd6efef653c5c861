"""The one way into numba. Import it only from modules that are themselves loaded on first use."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from sys import modules
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def jit(function: _Function) -> _Function:
    """Compile on first call, and cache the machine code wherever there is a writable place.

    Import compiled functions by name, not through their module, or the cache can go stale.
    """
    njit: Any = numba.njit
    # numba notices an edit to the function's own file, but not to those of its callees.
    function.__qualname__ += f"_{_imported_code(function.__module__):x}"
    try:
        return cast("_Function", njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # numba found nowhere to write: a read-only install and home
        return cast("_Function", njit(nogil=True, error_model="numpy")(function))


@cache
def _imported_code(module: str) -> int:
    """Return a checksum of the other modules from which this one takes compiled functions."""
    values = vars(modules[module]).values()
    homes = {value.__module__ for value in values if hasattr(value, "py_func")} - {module}
    checksum = 0
    for home in sorted(homes):
        source = Path(str(modules[home].__file__)).read_bytes()
        checksum = zlib.crc32(source, checksum ^ _imported_code(home))
    return checksum
