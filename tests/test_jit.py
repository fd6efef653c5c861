"""The cache of compiled code. Each `load` stands for a new process."""

import importlib
import os
import sys
import threading

import numpy as np
import pytest

FILES = {
    "jit_callee": "from qbandits._jit import jit\n@jit\ndef inner():\n    return 1\n",
    "jit_constants": "SCALE = 10\n",
    "jit_state": "import typing\nclass State(typing.NamedTuple):\n    a: int\n    b: int\n",
    "jit_caller": """
from qbandits._jit import jit
from jit_callee import inner
from jit_constants import SCALE
from jit_state import State
@jit
def outer(state):
    return inner() * SCALE + state.a
@jit
def same(x):
    return x
""",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    for name, source in FILES.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in FILES:
            sys.modules.pop(name, None)

    def load():
        forget()
        return importlib.import_module("jit_caller")

    yield load
    forget()


def call(module):
    return module.outer(module.State(a=1, b=2)), len(module.outer.stats.cache_hits)


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("jit_callee", "return 1", "return 22", 221),
        ("jit_constants", "10", "500", 501),
        ("jit_state", "a: int\n    b: int", "b: int\n    a: int", 11),
    ],
)
def test_code_is_cached_until_another_file_changes_it(load, tmp_path, file, old, new, expected):
    assert (call(load()), call(load())) == ((11, 0), (11, 1))
    (tmp_path / f"{file}.py").write_text(FILES[file].replace(old, new))
    assert call(load()) == (expected, 0)


def test_two_processes_that_save_different_signatures_at_once(load, tmp_path, monkeypatch):
    """Both are held just before their first rename, when each has read the folder as empty."""

    compiled = []
    for x in 1, (1.5, 2.5):
        function = load().same
        function(x)
        compiled.append(function)
    for path in (tmp_path / "__pycache__").iterdir():
        path.unlink()

    barrier, rename = threading.Barrier(2, timeout=20), os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (barrier.wait(), rename(*paths)))
    threads = [
        threading.Thread(target=f._cache.save_overload, args=next(iter(f.overloads.items())))
        for f in compiled
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    monkeypatch.setattr(os, "replace", rename)

    same = load().same
    assert (same(1), same((1.5, 2.5)), len(same.stats.cache_hits)) == (1, (1.5, 2.5), 2)


def test_a_failed_write_does_not_end_the_run(load, tmp_path):
    same = load().same
    (tmp_path / "__pycache__").rmdir()
    (tmp_path / "__pycache__").touch()  # permissions would not stop root
    assert same(np.float32(2)) == 2


def test_a_damaged_file_is_compiled_anew(load, tmp_path):
    call(load())
    for path in (tmp_path / "__pycache__").iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    assert (call(load()), call(load())) == ((11, 0), (11, 1))
