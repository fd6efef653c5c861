"""The one way into numba. Import it only from modules that are themselves loaded on first use.

numba's own cache is replaced, for three reasons. It lists a function's signatures in an index
that has no lock, so two processes can file one's machine code under the other's signature. It
notices an edit to a function's own file, but not to a callee, a constant or a named tuple in
another. And a failed write ends the run.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, serialize

_Function = TypeVar("_Function", bound=Callable[..., Any])


def jit(function: _Function) -> _Function:
    """Compile on first call, and cache the machine code wherever there is a writable place."""
    return _compiled(function, inline="never")


def jit_inline(function: _Function) -> _Function:
    """Like `jit`, for a small function whose call would cost more than its body."""
    return _compiled(function, inline="always")


def _compiled(function: _Function, inline: str) -> _Function:
    njit: Any = numba.njit
    compiled = njit(nogil=True, error_model="numpy", inline=inline)(function)
    # numba raises if it finds nowhere to write, as with a read-only install and home.
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)
    return cast("_Function", compiled)


class _Cache(caching.FunctionCache):
    """numba's choice of a folder, with our own files in it."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        self._cache_file: Any = _Files(Path(self.cache_path), function)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # the next process then compiles for itself
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


class _Files:
    """A function's machine code: one file for each signature, written whole or not at all."""

    def __init__(self, folder: Path, function: FunctionType) -> None:
        self._folder, self._function = folder, function
        module = function.__module__.rpartition(".")[2]
        self._stem = f"{module}.{function.__name__}"

    def load(self, key: Any) -> Any:
        """Return what `save` was given, or None if it is missing, stale or damaged."""
        try:
            content = self._path(key).read_bytes()
            seal, pickled = content[:32], content[32:]
            return pickle.loads(pickled) if seal == self._seal(pickled) else None
        except OSError:
            return None

    def save(self, key: Any, data: Any) -> None:
        pickled = serialize.dumps(data)  # type: ignore[no-untyped-call]
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(self._seal(pickled) + pickled)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._stem}-*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        signature, processor, _ = key
        types = [_describe_type(kind) for kind in getattr(signature, "args", signature)]
        text = repr((self._function.__qualname__, types, processor, sys.implementation.cache_tag))
        return self._folder / f"{self._stem}-{hashlib.sha256(text.encode()).hexdigest()[:16]}.nbc"

    def _seal(self, pickled: bytes) -> bytes:
        """Hash the machine code together with all that it was compiled from."""
        sources = [numba.__version__, np.__version__, *_ingredients(self._function, set())]
        return hashlib.sha256(repr(sources).encode() + pickled).digest()


def _describe_type(kind: Any) -> object:
    """Describe a numba type. Its own text leaves out the fields of a named tuple."""
    home = getattr(getattr(kind, "instance_class", None), "__module__", None)
    members = [_describe_type(member) for member in getattr(kind, "types", ())]
    return str(kind), home, getattr(kind, "fields", None), members


def _ingredients(value: Any, seen: set[object]) -> Iterator[object]:
    """Yield what the compiler takes from a value: a function's code, and all that it names."""
    function = getattr(value, "py_func", value)
    if isinstance(function, FunctionType):
        is_library = function.__module__.partition(".")[0] in ("numba", "numpy")
        if not is_library and function not in seen:
            seen.add(function)
            yield function.__defaults__
            yield from _code_ingredients(function.__code__, function.__globals__, seen)
    elif isinstance(value, type):
        fields = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
        yield value.__module__, value.__qualname__, fields
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, int | float | str | tuple | np.generic | np.dtype):
        yield value
    else:
        yield getattr(value, "__name__", None)


def _code_ingredients(code: CodeType, names: dict[str, Any], seen: set[object]) -> Iterator[object]:
    yield code.co_code, code.co_names, code.co_varnames
    for constant in code.co_consts:
        if isinstance(constant, CodeType):  # an inner function or a comprehension
            yield from _code_ingredients(constant, names, seen)
        else:
            yield constant
    for name in code.co_names:
        value = names.get(name)
        yield from _ingredients(value, seen)
        if isinstance(value, ModuleType):  # the code may name a function through its module
            for attribute in code.co_names:
                yield from _ingredients(vars(value).get(attribute), seen)
