"""The unit of work that a worker is sent: a few runs of one agent on one problem."""

import copy
import pickle
import time
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym

from qbandits._text import printable
from qbandits.agents import Agent
from qbandits.bench._keys import ProblemKey, run_seed
from qbandits.bench._results import Row
from qbandits.bench._watchdog import Stuck, watchdog
from qbandits.engine import bandit_of, run

_LONGEST_CAUSE = 500
_PACKAGE = str(Path(__file__).parents[1])


@dataclass(frozen=True)
class Task:
    """It carries all that it needs, so any executor can run it, on any machine."""

    problem: ProblemKey
    agent: str
    runs: tuple[int, ...]
    seed: int
    timeout: float
    pickled_env: bytes
    pickled_agent: bytes

    def failure(self, number: int, cause: str, seconds: float = 0.0) -> Row:
        """Return the row of a run that gave no result."""
        seed = run_seed(self.seed, self.problem, number)
        key = *self.problem, self.agent, number
        cause = printable(cause[:_LONGEST_CAUSE])
        return Row(*key, seed, "failed", None, None, None, None, seconds, (), cause)


def play(task: Task) -> tuple[list[Row], float]:
    """Return the task's rows, and the seconds that it took to unpack."""
    start = time.perf_counter()
    try:
        env, agent = pickle.loads(task.pickled_env), pickle.loads(task.pickled_agent)
    except Exception as error:
        cause = f"the worker cannot load the agent or problem: {_explain(error)}"
        return [task.failure(number, cause) for number in task.runs], 0.0
    unpacking = time.perf_counter() - start
    with watchdog(task.timeout):
        return [_play_one(task, number, agent, env) for number in task.runs], unpacking


def _play_one(task: Task, number: int, agent: Agent, env: gym.Env[Any, Any]) -> Row:
    seed = run_seed(task.seed, task.problem, number)
    start = time.perf_counter()
    try:
        # A copy, so that what an agent keeps from run to run cannot depend on the batching.
        result = run(copy.deepcopy(agent), env, seed)
    except Stuck:
        cause = f"one call of the agent took over {task.timeout:g} s (see --timeout)"
        return task.failure(number, cause, _since(start))
    except (Exception, SystemExit) as error:
        return task.failure(number, _explain(error), _since(start))
    order = bandit_of(env).order
    return Row(
        problem=task.problem.name,
        quantile=task.problem.quantile,
        agent=task.agent,
        run=number,
        seed=seed,
        status="undecided" if result.arm is None else "decided",
        pulls=result.pulls,
        arm=None if result.arm is None else order[result.arm],
        arm_name=result.name,
        correct=result.correct,
        seconds=_since(start),
        pulls_per_arm=tuple(n for _, n in sorted(zip(order, result.pulls_per_arm, strict=True))),
        cause=f"no recommendation in {result.pulls:,} pulls" if result.arm is None else "",
    )


def _since(start: float) -> float:
    return round(time.perf_counter() - start, 6)


def _explain(error: BaseException) -> str:
    """Name the exception, and the last line that it passed in the user's own file."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not frame.filename.startswith(_PACKAGE)]
    text = f"{type(error).__name__}: {error}"
    if not theirs:
        return text
    last = [frame for frame in theirs if frame.filename == theirs[0].filename][-1]
    return f"{text} (in {last.name}, line {last.lineno})"
