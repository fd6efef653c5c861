"""What a benchmark runs: problems, agents, and how many runs from which seed."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym

from qbandits import _checks
from qbandits.agents import DEFAULT_AGENT, Agent
from qbandits.bench._keys import ProblemKey
from qbandits.engine import bandit_of
from qbandits.envs import QuantileBanditEnv
from qbandits.goal import Goal

MAX_RUNS = 1_000_000
MAX_PROBLEMS = 10_000
MAX_ROWS = 10_000_000

LineUp = Sequence[Agent | str] | Mapping[str, Agent | str]


def check_label(what: str, label: object) -> str:
    """Return a name that fits on one line of ``runs.csv``."""
    if not (isinstance(label, str) and label.strip() and label.isprintable()):
        raise ValueError(f"{what} must be one line of printable text, not {label!r}")
    return label


@dataclass(frozen=True)
class Problem:
    """A named environment. Problems may share a name if their quantiles differ."""

    name: str
    env: gym.Env[Any, Any]

    def __post_init__(self) -> None:
        check_label("a problem's name", self.name)
        bandit_of(self.env)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        goal: Goal,
        *,
        name: str | None = None,
        max_pulls: int = 20_000_000,
        shuffle: bool = True,
        **reading: Any,
    ) -> "Problem":
        """Resample a table's arms; the truth is the file's own distribution.

        Further keywords, such as ``arm`` and ``value``, go to `read_arms`.
        """
        from qbandits.tables import read_arms

        env = QuantileBanditEnv(read_arms(path, **reading), goal, max_pulls, shuffle)
        return cls(name or Path(path).stem, env)

    @property
    def quantile(self) -> float:
        """The goal's quantile."""
        return bandit_of(self.env).goal.quantile

    @property
    def key(self) -> ProblemKey:
        """What identifies the problem."""
        return ProblemKey(self.name, self.quantile)


@dataclass(frozen=True)
class Suite:
    """Problems, with the agents, the number of runs and the seed to use unless told otherwise.

    ``agents`` holds specs or instances, or maps labels to them.
    """

    problems: Sequence[Problem]
    agents: LineUp = (DEFAULT_AGENT,)
    runs: int = 64
    seed: int = 0
    name: str = "custom"

    def __post_init__(self) -> None:
        vars(self).update(
            problems=tuple(self.problems),
            runs=_checks.whole("runs", self.runs, 1, MAX_RUNS),
            seed=_checks.whole("seed", self.seed, 0),
            name=check_label("a suite's name", self.name),
        )
        if isinstance(self.agents, str | Agent):
            raise TypeError(f"agents must be a list, such as [{self.agents!r}]")
        if not all(isinstance(problem, Problem) for problem in self.problems):
            raise TypeError("a suite's problems must each be a Problem(name, env)")
        _checks.whole("the number of problems", len(self.problems), 1, MAX_PROBLEMS)
        _checks.whole("the number of agents", len(self.agents), 1)
        rows = len(self.problems) * len(self.agents) * self.runs
        _checks.whole("problems x agents x runs", rows, 1, MAX_ROWS)
        for key, count in Counter(problem.key for problem in self.problems).items():
            if count > 1:
                raise ValueError(f"two problems are named {key}; rename one")
