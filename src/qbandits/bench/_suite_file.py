"""Suites as TOML files."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import gymnasium as gym

from qbandits import _checks, tables
from qbandits.bench._built_in import built_in_suites
from qbandits.bench._suite import MAX_PROBLEMS, Problem, Suite
from qbandits.envs import QuantileBanditEnv
from qbandits.goal import Goal
from qbandits.tables import quoted, tidy_name

MAX_BYTES = 16 * 2**20

_SUITE_KEYS = ("name", "runs", "seed", "agents", "defaults", "problem")
_GOAL_KEYS = tuple(field.name for field in fields(Goal))
_COMMON_KEYS = (*_GOAL_KEYS, "shuffle", "max_pulls")
_SOURCE_KEYS = {
    "env": ("n_arms", "gap", "shift"),
    "arms": (),
    "file": tables.READING_KEYS,
}
_SOURCE_OPTIONS = tuple(key for keys in _SOURCE_KEYS.values() for key in keys)


def load_suite(suite: str | os.PathLike[str]) -> Suite:
    """Load a built-in suite by its name, such as ``"demo"``, or a TOML file.

    Paths in a file, of data and of agents, are relative to the file's own folder.
    """
    path, built_in = Path(suite), built_in_suites()
    if isinstance(suite, str) and suite in built_in:
        data = built_in[suite].read_bytes()
    elif path.exists() and not path.is_dir():
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    else:
        raise ValueError(
            f"unknown suite {str(suite)!r}: it is not a file, nor one of {', '.join(built_in)}"
        )
    with _within(str(suite)):
        if len(data) > MAX_BYTES:
            raise ValueError(f"a suite may be {MAX_BYTES >> 20} MiB at most; put data in a `file`")
        text = tables.decode(data).replace("\r\n", "\n").replace("\r", "\n")
        try:
            document = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            place = re.search(r"\(at line (\d+), column \d+\)$", str(error))
            line = ": " + quoted(text.split("\n")[int(place[1]) - 1]) if place else ""
            raise ValueError(f"not valid TOML: {error}{line}") from None
        return _suite(document, path)


def _suite(document: dict[str, Any], path: Path) -> Suite:
    for key in document:
        if key in _COMMON_KEYS:
            raise ValueError(f"the key {key!r} belongs under [defaults] or [[problem]]")
        _checks.choice("key", key, _SUITE_KEYS)
    defaults, entries = document.pop("defaults", {}), document.pop("problem", None)
    if not isinstance(defaults, dict):
        raise ValueError("defaults must be a table, headed [defaults]")
    if not (isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
        raise ValueError("a suite needs problems, each headed [[problem]], in double brackets")
    for key in defaults:
        _checks.choice("key in [defaults]", key, (*_COMMON_KEYS, *_SOURCE_OPTIONS))
    size = sum(len(_listed({**defaults, **entry}.get("quantile"))) for entry in entries)
    _checks.whole("the number of problems", size, 1, MAX_PROBLEMS)

    for table in (document, *entries):
        if isinstance(table.get("name"), str):
            table["name"] = tidy_name(table["name"])

    problems: list[Problem] = []
    for number, entry in enumerate(entries, 1):
        with _within(f"problem {entry.get('name', number)!r}"):
            problems.extend(_problems(entry, defaults, path.parent))
    if "agents" in document:
        specs = _listed(document["agents"])
        if not all(isinstance(spec, str) for spec in specs):
            raise ValueError('agents must be a list of specs, such as ["qlucb", "qpac"]')
        document["agents"] = {spec: _anchored(spec, path.parent) for spec in specs}
    return Suite(problems, **{"name": path.stem, **document})


def _problems(entry: dict[str, Any], defaults: dict[str, Any], folder: Path) -> Iterator[Problem]:
    """Yield the problem that one ``[[problem]]`` table gives for each of its quantiles."""
    for key in entry:
        if key in _SUITE_KEYS[1:]:
            raise ValueError(f"the key {key!r} belongs at the top of the file, above any [table]")
        _checks.choice("key", key, ("name", *_SOURCE_KEYS, *_COMMON_KEYS, *_SOURCE_OPTIONS))
    sources = [key for key in _SOURCE_KEYS if key in entry]
    if len(sources) != 1:
        raise ValueError(f"give exactly one of the keys {', '.join(_SOURCE_KEYS)}")
    source = sources[0]
    for key in entry:
        if key in _SOURCE_OPTIONS and key not in _SOURCE_KEYS[source]:
            raise ValueError(f"the key {key!r} does not go with {source!r}")
    settings = {"shuffle": True, **defaults, **entry}
    own = _pick(settings, *_SOURCE_KEYS[source])

    if source == "env":
        env_id = _env_id(entry["env"])
        name = env_id.rpartition("/")[2].rpartition("-v")[0]
    elif source == "file":
        if not isinstance(entry["file"], str):
            raise ValueError(f"file must be one path, in quotes, not {entry['file']!r}")
        path = folder / entry["file"]
        try:
            name, arms = path.stem, tables.read_arms(path, **own)
        except OSError as error:
            raise ValueError(
                f"cannot read {str(path)!r}: {error.strerror or error}. Paths start at the "
                "suite's own folder."
            ) from None
    elif "name" in entry:
        name, arms = entry["name"], entry["arms"]
        _refuse_settings_among(arms)
    else:
        raise ValueError("a problem with its own arms needs a name")

    for level in _listed(settings.get("quantile", Goal().quantile)):
        settings["quantile"] = level
        if source == "env":
            env = gym.make(
                env_id, disable_env_checker=True, **own, **_pick(settings, *_COMMON_KEYS)
            )
        else:
            goal = Goal(**_pick(settings, *_GOAL_KEYS))
            env = QuantileBanditEnv(arms, goal, **_pick(settings, "shuffle", "max_pulls"))
        yield Problem(entry.get("name", name), env)


def _refuse_settings_among(arms: object) -> None:
    """TOML gives every key below ``[problem.arms]`` to it, so quantiles would race as an arm."""
    for key, arm in arms.items() if isinstance(arms, dict) else ():
        if key in _COMMON_KEYS and not isinstance(arm, dict if key == "quantile" else dict | list):
            raise ValueError(
                f"the key {key!r} belongs above [problem.arms]; for an arm of that name, write "
                f"{key} = {{ values = [...] }}"
            )


def _env_id(typed: object) -> str:
    if isinstance(typed, str) and (":" in typed or typed in gym.registry):
        return typed  # a user's own id, with the module that registers it
    ours = [name.removeprefix("qbandits/") for name in gym.registry if name.startswith("qbandits/")]
    return "qbandits/" + _checks.choice("env", str(typed).removeprefix("qbandits/"), ours)


def _anchored(spec: str, folder: Path) -> str:
    """Look for an agent's file beside the suite first, and then in the working directory."""
    file, suffix, rest = spec.partition(".py:")
    beside = folder / f"{file}.py"
    return f"{beside}:{rest}" if suffix and beside.is_file() else spec


def _pick(settings: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: settings[key] for key in keys if key in settings}


def _listed(value: object) -> list[Any]:
    if value == []:
        raise ValueError("a list of quantiles or agents must not be empty")
    return value if isinstance(value, list) else [value]


@contextmanager
def _within(place: str) -> Iterator[None]:
    """Say where a mistake is. In a file, a value of the wrong type is a bad value like any."""
    try:
        yield
    except (TypeError, ValueError, ImportError, gym.error.Error) as error:
        cause = str(error).partition(" was raised from the environment creator")[0]
        raise ValueError(f"{place}: {cause}") from error
