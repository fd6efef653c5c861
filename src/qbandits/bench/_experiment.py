"""The content of ``experiment.json``, and whether a benchmark may continue a stored one."""

import math
import platform
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from importlib import metadata
from typing import Any

import gymnasium as gym

from qbandits.bench._line_up import Entrant
from qbandits.bench._results import FORMAT_VERSION
from qbandits.bench._suite import Problem, Suite
from qbandits.engine import TRANSPARENT_WRAPPERS, bandit_of
from qbandits.envs import Truth
from qbandits.envs.complexity import qlucb_bound
from qbandits.envs.lower_bound import lower_bound

_LIBRARIES = ("qbandits", "numpy", "scipy", "gymnasium", "numba")
# The reference figures cost the square of the number of distinct arms.
_MOST_ARMS_FOR_REFERENCES = 1000


def describe(suite: Suite, entrants: Sequence[Entrant]) -> dict[str, Any]:
    """Return the experiment that a new folder records."""
    problems = [_setting(problem) for problem in suite.problems]
    for record, problem in zip(problems, suite.problems, strict=True):
        truth = bandit_of(problem.env).truth
        record["truth"] = truth and _facts(truth)
    return {
        "format_version": FORMAT_VERSION,
        "suite": {
            "name": suite.name,
            "seed": suite.seed,
            "runs": suite.runs,
            "agents": {entrant.label: entrant.fingerprint for entrant in entrants},
            "problems": problems,
        },
        "versions": _versions(),
    }


def extend(
    experiment: dict[str, Any], suite: Suite, entrants: Sequence[Entrant], with_runs: set[str]
) -> None:
    """Add runs and agents to a stored experiment, or name what makes it a different one."""
    stored = experiment["suite"]
    if stored["seed"] != suite.seed:
        raise ValueError(f"its seed is {stored['seed']}, not {suite.seed}")
    old = {_key(problem): problem for problem in stored["problems"]}
    new = {_key(problem): problem for problem in map(_setting, suite.problems)}
    for key in old | new:
        if key not in old or key not in new:
            has = "has" if key in old else "lacks"
            raise ValueError(f"its suite, {stored['name']!r}, {has} the problem {key}")
        if difference := _difference(old[key], new[key]):
            raise ValueError(f"its suite differs in the problem {key}: {difference}")
    for entrant in entrants:
        before = stored["agents"].get(entrant.label)
        if entrant.label in with_runs and before != entrant.fingerprint:
            raise ValueError(
                f"its agent {entrant.label!r} was {before}, and is now {entrant.fingerprint} "
                "(an edited agent can join under a new name)"
            )
        stored["agents"][entrant.label] = entrant.fingerprint
    stored["runs"] = max(stored["runs"], suite.runs)

    for library, now in _versions().items():
        then = experiment["versions"].get(library)
        if then != now and library in ("qbandits", "numpy", "scipy"):
            warnings.warn(
                f"these results were begun with {library} {then} and go on with {now}; "
                "a seed may not give the same run in both",
                stacklevel=2,
            )


def _setting(problem: Problem) -> dict[str, Any]:
    """Return all that decides a problem's runs."""
    bandit, env, wrappers = bandit_of(problem.env), problem.env, []
    while isinstance(env, gym.Wrapper):
        if type(env) not in TRANSPARENT_WRAPPERS:
            wrappers.append(type(env).__name__)
        env = env.env
    descriptions = {arm: arm.describe() for arm in set(bandit._arms)}
    return {
        "name": problem.name,
        "goal": asdict(bandit.goal),
        "max_pulls": bandit.max_pulls,
        "shuffle": bandit.shuffle,
        "wrappers": wrappers,
        "arms": list(bandit.names),
        "distributions": [descriptions[arm] for arm in bandit._arms],
    }


def _facts(truth: Truth) -> dict[str, Any]:
    facts: dict[str, Any] = {"correct": list(truth.correct)}
    if len(set(truth.distributions)) <= _MOST_ARMS_FOR_REFERENCES:
        bound = lower_bound(truth)
        facts["lower_bound"] = bound.pulls
        facts["lower_bound_holds"] = bound.holds
        facts["allocation"] = list(bound.allocation)
        facts["qlucb_bound"] = qlucb_bound(truth)
    return {key: "inf" if value == math.inf else value for key, value in facts.items()}


def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {n: metadata.version(n) for n in _LIBRARIES}


def _key(problem: dict[str, Any]) -> str:
    return f"{problem['name']!r} at quantile {problem['goal']['quantile']}"


def _difference(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    def flat(problem: dict[str, Any]) -> dict[str, Any]:
        arms = zip(problem["arms"], problem["distributions"], strict=True)
        return {
            **problem["goal"],
            **{key: problem[key] for key in ("max_pulls", "shuffle", "wrappers")},
            "the number of arms": len(problem["arms"]),
            **{f"arm {index}": f"{name!r} ({text})" for index, (name, text) in enumerate(arms)},
        }

    before, now = flat(old), flat(new)
    key = next((key for key in before if before[key] != now.get(key)), None)
    return key and f"{key} was {before[key]}, and is now {now[key]}"
