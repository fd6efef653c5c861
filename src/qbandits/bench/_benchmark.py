"""`benchmark`: every agent on every problem, many times, into a results folder."""

import os
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from qbandits import _checks
from qbandits.bench._dispatch import dispatch
from qbandits.bench._folder import Folder
from qbandits.bench._line_up import build_agents, check_agents_serve
from qbandits.bench._lock import lock_folder
from qbandits.bench._pool import Inline, Pool
from qbandits.bench._progress import Progress
from qbandits.bench._results import Results
from qbandits.bench._shipping import PreparedProblem, check_on_workers, prepare
from qbandits.bench._suite import LineUp, Suite
from qbandits.bench._suite_file import load_suite
from qbandits.bench._tasks import Batch, Task, make_task

MAX_JOBS = 1024
_TASKS_A_WORKER = 2  # one running, and one ready


def benchmark(
    suite: Suite | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    runs: int | None = None,
    seed: int | None = None,
    agents: LineUp | None = None,
    jobs: int | None = None,
    executor: Any = None,
    timeout: float = 60.0,
    progress: bool = True,
) -> Results:
    """Run a suite, or what is missing of it, and return all the rows of the results folder.

    In one run, all agents face the same samples. Rows do not depend on the jobs, the executor or
    interruptions. A run whose agent raises is recorded as failed, and the others go on. A problem
    with live arms is never copied: its runs are played in this process, one at a time.

    Args:
        suite: A built-in suite's name, such as ``"demo"``, a TOML file, or a `Suite`.
        out: The results folder. Without one, nothing is kept on disk.
        runs: Replaces the suite's number of runs.
        seed: Replaces the suite's seed.
        agents: Replaces the suite's agents: specs or instances, or a mapping from labels to them.
        jobs: Worker processes, by default one for each core; 1 runs in this process. With an
            ``executor``, how many workers it has.
        executor: A Dask client or any `concurrent.futures.Executor`. It is left open.
        timeout: The seconds after which a single call of an agent fails its run.
        progress: Whether to show a bar, and the first cause of each agent's failures.

    Raises:
        ValueError: Before the first run, if an agent cannot serve a problem's goal, a worker would
            not play the same problem, or the folder holds a different benchmark.
    """
    suite = suite if isinstance(suite, Suite) else load_suite(suite)
    given: dict[str, Any] = {"runs": runs, "seed": seed, "agents": agents}
    suite = replace(suite, **{key: value for key, value in given.items() if value is not None})
    jobs = None if jobs is None else _checks.whole("jobs", jobs, 1, MAX_JOBS)
    if not 0 < _checks.real("timeout", timeout) <= 1e6:
        raise ValueError(f"timeout must be above 0 and at most 1,000,000 seconds, not {timeout:g}")
    line_up = build_agents(suite.agents)
    check_agents_serve(line_up, suite.problems)
    problems = [prepare(problem) for problem in suite.problems]

    with ExitStack() as stack:
        workers, count_workers = _workers(executor, jobs, stack)
        _refuse_to_send_uncopied(problems, executor)
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        stack.enter_context(lock_folder(path))
        folder = Folder(path, suite, problems, line_up, timeout)
        tasks = list(_missing_runs(folder, suite, timeout))
        copied = [task for task in tasks if isinstance(task.env, bytes)]
        uncopied = [task for task in tasks if not isinstance(task.env, bytes)]
        if copied and not isinstance(workers, Inline):
            keys = {task.problem for task in copied}
            to_send = [problem for problem in problems if problem.problem.key in keys]
            check_on_workers(to_send, workers, min(count_workers(), _count_runs(copied)))

        folder.begin()
        total = len(folder.problems) * len(folder.agents) * suite.runs
        bar = Progress(suite.name, total, total - _count_runs(tasks), shown=progress)
        stack.enter_context(closing(bar))

        def record(batch: Batch) -> None:
            folder.append(batch)
            bar.advance(batch.rows)

        if isinstance(workers, Inline):
            dispatch(copied, workers, lambda: 1, record)
        else:
            dispatch(copied, workers, lambda: _TASKS_A_WORKER * count_workers(), record)
        # These come last and alone, so that no worker disturbs what they measure.
        if uncopied and not isinstance(workers, Inline):
            bar.say("Problems that cannot be copied run in this process, one run at a time.")
        dispatch(uncopied, Inline(), lambda: 1, record)
        results = folder.finish()
    if out is None:
        results.folder = None
    return results


def _missing_runs(folder: Folder, suite: Suite, timeout: float) -> Iterator[Task]:
    done = defaultdict(set)
    for row in folder.rows:
        done[row.problem_key, row.agent].add(row.run)
    for problem in folder.problems:
        for agent in folder.agents:
            finished = done[problem.problem.key, agent.label]
            if runs := tuple(run for run in range(suite.runs) if run not in finished):
                yield make_task(problem, agent, runs, suite.seed, timeout)


def _count_runs(tasks: Sequence[Task]) -> int:
    return sum(len(task.runs) for task in tasks)


def _refuse_to_send_uncopied(problems: Sequence[PreparedProblem], executor: Any) -> None:
    if executor is None or isinstance(executor, ThreadPoolExecutor):
        return
    for problem in problems:
        if problem.pickled is None:
            raise ValueError(
                f"the problem {problem.problem.key} cannot run on a cluster or in other processes: "
                "it has live arms or a state of its own, and copies would repeat each other's "
                "samples. Run it without an executor or scheduler, or write its arms as "
                "qb.Simulator(lambda rng, size: ...), which is seeded for each run."
            )


def _workers(
    executor: Any, jobs: int | None, stack: ExitStack
) -> tuple[Executor, Callable[[], int]]:
    """Return an executor, and a function that counts its workers."""
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False), _dask_counter(executor)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(f"executor must be a Dask client or an Executor, not {executor!r}")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    size: int = jobs or getattr(executor, "_max_workers", None) or cores or 1
    if executor is None and jobs == 1:
        return Inline(), lambda: 1
    return executor or stack.enter_context(Pool(size)), lambda: size


def _dask_counter(client: Any) -> Callable[[], int]:
    """Count a cluster's threads, asking its scheduler at most once a second."""

    @lru_cache(maxsize=1)
    def count_at(second: int) -> int:
        return max(int(sum(client.nthreads().values())), 1)

    return lambda: count_at(int(time.monotonic()))
