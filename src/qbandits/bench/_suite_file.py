"""Suites as TOML files: the file as a whole. `_problem_table` reads each ``[[problem]]``."""

import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gymnasium as gym

from qbandits import _checks
from qbandits.bench._built_in import built_in_suites
from qbandits.bench._problem_sources import COMMON_KEYS, SOURCE_OPTIONS
from qbandits.bench._problem_table import ProblemTable, TypedFloat
from qbandits.bench._suite import MAX_PROBLEMS, Problem, Suite
from qbandits.tables import decode, quoted, tidy_name

MAX_BYTES = 16 * 2**20

_TOP_KEYS = ("runs", "seed", "agents", "defaults", "problem")
# A file within an option's value, as in "qlucb:bound=mine.py:Bound".
_FILE_IN_OPTION = re.compile(r"(?<=[=\[,])\s*([^=\[\],]+?\.py)(?=:)")


def load_suite(suite: str | os.PathLike[str]) -> Suite:
    """Load a built-in suite by its name, such as ``"demo"``, or a TOML file.

    Paths in a file, of data, agents and bounds, are relative to the file's own folder.
    """
    path, built_in = Path(suite), built_in_suites()
    if isinstance(suite, str) and suite in built_in:
        return read_suite(built_in[suite])
    if not path.exists() or path.is_dir():
        raise ValueError(
            f"unknown suite {str(suite)!r}: it is not a file, nor one of {', '.join(built_in)}"
        )
    return read_suite(path)


def read_suite(path: Path, *, own_envs: bool = True) -> Suite:
    """Load a TOML file. Without ``own_envs``, no code of the user's is imported or run."""
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    with _within(str(path)):
        if len(data) > MAX_BYTES:
            raise ValueError(f"a suite may be {MAX_BYTES >> 20} MiB at most; put data in a `file`")
        document = _parse(decode(data).replace("\r\n", "\n").replace("\r", "\n"))
        for key in document:
            if key in COMMON_KEYS:
                raise ValueError(f"the key {key!r} belongs under [defaults] or [[problem]]")
            _checks.choice("key", key, ("name", *_TOP_KEYS))
        defaults, entries = document.pop("defaults", {}), document.pop("problem", None)
        problems = _problems(entries, defaults, path.parent, own_envs)
        if "agents" in document:
            document["agents"] = _agents(document["agents"], path.parent)
        name = document.pop("name", path.stem)
        name = tidy_name(name) if isinstance(name, str) and name != path.stem else name
        return Suite(problems, **document, name=name, file=path.absolute())


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=TypedFloat)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        line = ": " + quoted(text.split("\n")[int(place[1]) - 1]) if place else ""
        raise ValueError(f"not valid TOML: {error}{line}") from None


def _problems(entries: object, defaults: object, folder: Path, own_envs: bool) -> list[Problem]:
    if not isinstance(defaults, dict):
        raise ValueError("defaults must be a table, headed [defaults]")
    if not (isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
        raise ValueError("a suite needs problems, each headed [[problem]], in double brackets")
    for key in defaults:
        _checks.choice("key in [defaults]", key, (*COMMON_KEYS, *SOURCE_OPTIONS))

    tables = []
    for number, entry in enumerate(entries, 1):
        place = f"problem {entry.get('name', number)!r}"
        with _within(place):
            for key in entry:
                if key in _TOP_KEYS:
                    raise ValueError(
                        f"the key {key!r} belongs at the top of the file, above any [table]"
                    )
            tables.append((place, ProblemTable(entry, defaults, folder, own_envs)))
    if (size := sum(table.size for _, table in tables)) > MAX_PROBLEMS:
        raise ValueError(
            f"with its sweeps it has {size:,} problems; a suite may have at most {MAX_PROBLEMS:,}"
        )

    problems: list[Problem] = []
    for place, table in tables:
        with _within(place):
            problems.extend(table.problems())
    return problems


def _agents(typed: object, folder: Path) -> dict[str, str]:
    """Map each spec, as it was typed, to the spec that finds its files."""
    specs: list[Any] = typed if isinstance(typed, list) else [typed]
    if not specs:
        raise ValueError("the list of agents must not be empty")
    if not all(isinstance(spec, str) for spec in specs):
        raise ValueError('agents must be a list of specs, such as ["qlucb", "qpac"]')
    return {spec: _anchored(spec, folder) for spec in specs}


def _anchored(spec: str, folder: Path) -> str:
    """Look for the files of an agent and its options beside the suite, and then where we are."""

    def located(file: str) -> str:
        return str(folder / file) if (folder / file).is_file() else file

    spec = _FILE_IN_OPTION.sub(lambda match: located(match[1]), spec)
    stem, suffix, rest = spec.partition(".py:")
    return f"{located(f'{stem}.py')}:{rest}" if suffix else spec


@contextmanager
def _within(place: str) -> Iterator[None]:
    """Say where a mistake is. In a file, a value of the wrong type is a bad value like any."""
    try:
        yield
    except (TypeError, ValueError, ImportError, gym.error.Error) as error:
        cause = str(error).partition(" was raised from the environment creator")[0]
        raise ValueError(f"{place}: {cause}") from error
