"""`benchmark`: every agent on every problem, many times, into a results folder."""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from tqdm.auto import tqdm

from qbandits import _checks
from qbandits.bench._dispatch import dispatch
from qbandits.bench._folder import open_folder
from qbandits.bench._keys import RunKey
from qbandits.bench._line_up import Entrant, enter, pack
from qbandits.bench._pool import Inline, Pool
from qbandits.bench._results import Results, Row
from qbandits.bench._suite import LineUp, Suite
from qbandits.bench._suite_file import load_suite
from qbandits.bench._tasks import Task

MAX_JOBS = 1024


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
    interruptions. A run whose agent raises is recorded as failed, and the others go on.

    Args:
        suite: ``"demo"``, ``"paper"``, ``"standard"``, a TOML file, or a `Suite`.
        out: The results folder. Without one, nothing is kept on disk.
        runs: Replaces the suite's number of runs.
        seed: Replaces the suite's seed.
        agents: Replaces the suite's agents: specs or instances, or a mapping from labels to them.
        jobs: Worker processes, by default one for each core; 1 runs in this process. With an
            ``executor``, how many workers it has.
        executor: A Dask client or any `concurrent.futures.Executor`. It is left open.
        timeout: The seconds after which a single call of an agent fails its run.
        progress: Whether to show a bar, and the first cause of each agent's failures.
    """
    suite = suite if isinstance(suite, Suite) else load_suite(suite)
    given: dict[str, Any] = {"runs": runs, "seed": seed, "agents": agents}
    suite = replace(suite, **{key: value for key, value in given.items() if value is not None})
    jobs = None if jobs is None else _checks.whole("jobs", jobs, 1, MAX_JOBS)
    if not 0 < _checks.real("timeout", timeout) <= 1e6:
        raise ValueError(f"timeout must be above 0 and at most 1,000,000 seconds, not {timeout:g}")
    entrants = enter(suite.agents)
    envs = [pack(f"problem {problem.name!r}", problem.env) for problem in suite.problems]

    with ExitStack() as stack:
        workers, slots = _workers(executor, jobs, stack)
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        folder = stack.enter_context(open_folder(path, suite, entrants))
        tasks = list(_missing(suite, envs, entrants, folder.rows, timeout))
        total = len(tasks) * suite.runs
        done = total - sum(len(task.runs) for task in tasks)
        bar = stack.enter_context(
            tqdm(
                desc=suite.name,
                total=total,
                initial=done,
                unit="run",
                postfix="a first run compiles for about 30 s" * (done < total),
                disable=not progress,
                mininterval=0.2 if sys.stderr and sys.stderr.isatty() else 2,  # spare a log file
            )
        )
        reported: set[str] = set()

        def record(rows: Sequence[Row]) -> None:
            folder.append(rows)
            bar.set_postfix_str("", refresh=False)
            bar.update(len(rows))
            for row in rows:
                if progress and row.status == "failed" and row.agent not in reported:
                    reported.add(row.agent)
                    bar.write(f"{row.agent} failed on {row.problem}: {row.cause}", sys.stderr)

        dispatch(tasks, workers, slots, record)
        return folder.finish()


def _missing(
    suite: Suite,
    envs: Sequence[bytes],
    entrants: Sequence[Entrant],
    rows: Sequence[Row],
    timeout: float,
) -> Iterator[Task]:
    done = {row.key for row in rows}
    for problem, env in zip(suite.problems, envs, strict=True):
        for entrant in entrants:
            key, label = problem.key, entrant.label
            runs = tuple(run for run in range(suite.runs) if RunKey(key, label, run) not in done)
            yield Task(key, label, runs, suite.seed, timeout, env, entrant.pickled)


def _workers(
    executor: Any, jobs: int | None, stack: ExitStack
) -> tuple[Executor, Callable[[], int]]:
    """Return an executor, and how many tasks keep it busy: one running and one ready a worker."""
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False), _dask_slots(executor)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(f"executor must be a Dask client or an Executor, not {executor!r}")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    size: int = jobs or getattr(executor, "_max_workers", None) or cores or 1
    if executor is None and jobs == 1:
        return Inline(), lambda: 1
    return executor or stack.enter_context(Pool(size)), lambda: 2 * size


def _dask_slots(client: Any) -> Callable[[], int]:
    @lru_cache(maxsize=1)
    def ask(second: int) -> int:
        return 2 * max(int(sum(client.nthreads().values())), 1)

    return lambda: ask(int(time.monotonic()))
