"""Feeds tasks to an executor, sized so that neither overhead nor an interruption costs much."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass, replace

from qbandits.bench._pool import WorkerDiedError
from qbandits.bench._results import Row
from qbandits.bench._tasks import Task, play

_TASK_SECONDS = 0.2
_MOST_RUNS = 256
_BYTES_A_SECOND = 50e6  # a cautious guess at the way to a worker
_DEATHS_TO_FAIL = 2  # one death may be the machine's doing; two are the run's


@dataclass
class _Cell:
    """The runs of one agent on one problem that are still to be sent, and how many at a time."""

    task: Task
    runs: deque[int]
    batch: int = 1
    deaths: int = 0

    def take(self) -> Task:
        count = min(self.batch, len(self.runs))
        return replace(self.task, runs=tuple(self.runs.popleft() for _ in range(count)))

    def learn(self, rows: Sequence[Row], unpacking: float) -> None:
        sending = (len(self.task.pickled_env) + len(self.task.pickled_agent)) / _BYTES_A_SECOND
        wanted = max(_TASK_SECONDS, 10 * (unpacking + sending))
        each = max(sum(row.seconds for row in rows) / len(rows), wanted / _MOST_RUNS)
        self.batch = max(min(int(wanted / each), 8 * len(rows)), 1)


def dispatch(
    tasks: Iterable[Task],
    executor: Executor,
    slots: Callable[[], int],
    record: Callable[[Sequence[Row]], None],
) -> None:
    """Play every run of the tasks, with ``slots()`` batches under way, and record each batch."""
    waiting = deque(_Cell(task, deque(task.runs)) for task in tasks if task.runs)
    under_way: dict[Future[tuple[list[Row], float]], tuple[_Cell, Task]] = {}
    try:
        while waiting or under_way:
            while waiting and len(under_way) < slots():
                cell = waiting[0]
                task = cell.take()
                if not cell.runs:
                    waiting.popleft()
                under_way[executor.submit(play, task)] = cell, task
            # The time-out lets a cluster that has grown get more work.
            for future in wait(under_way, timeout=1, return_when=FIRST_COMPLETED).done:
                cell, task = under_way.pop(future)
                try:
                    rows, unpacking = future.result()
                except Exception as error:
                    if not _is_death(error):
                        raise
                    if cell.deaths + 1 < _DEATHS_TO_FAIL or len(task.runs) > 1:
                        waiting.extendleft(
                            _Cell(task, deque([run]), deaths=cell.deaths + 1) for run in task.runs
                        )
                    else:
                        record([task.failure(task.runs[0], f"its worker died: {error}")])
                else:
                    record(rows)
                    cell.learn(rows, unpacking)
    except KeyboardInterrupt:
        for future in under_way:
            if future.done() and not future.cancelled() and future.exception() is None:
                record(future.result()[0])
        raise
    finally:
        for future in under_way:
            future.cancel()


def _is_death(error: Exception) -> bool:
    # By name, since Dask is optional.
    return isinstance(error, WorkerDiedError) or type(error).__name__ == "KilledWorker"
