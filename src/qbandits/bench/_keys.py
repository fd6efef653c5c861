"""What identifies a problem and a run, and the seed that follows from it."""

import hashlib
from typing import NamedTuple


class ProblemKey(NamedTuple):
    """What identifies a problem in a suite or a results folder."""

    name: str
    quantile: float

    def __str__(self) -> str:
        return f"{self.name!r} at quantile {self.quantile}"


class RunKey(NamedTuple):
    """What identifies a row: the problem, the agent's label and the run's number."""

    problem: ProblemKey
    agent: str
    run: int


def run_seed(seed: int, problem: ProblemKey, run: int) -> int:
    """Return a run's seed, which is the same for every agent and in any order of work.

    It has 48 bits, so that a spreadsheet can hold it. Stored results depend on this formula.
    """
    digest = hashlib.sha256(f"{seed}/{problem.name}/{problem.quantile!r}/{run}".encode()).digest()
    return int.from_bytes(digest[:6])
