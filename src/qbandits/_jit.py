"""The one way into numba. Import it only from modules that are themselves loaded on first use."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def jit(function: _Function) -> _Function:
    """Compile on first call, and cache the machine code wherever there is a writable place."""
    njit: Any = numba.njit
    try:
        return cast("_Function", njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # numba found nowhere to write: a read-only install and home
        return cast("_Function", njit(nogil=True, error_model="numpy")(function))
