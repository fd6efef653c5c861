"""Writing a results folder so that no interruption loses a finished run."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import filelock

from qbandits.bench._experiment import describe, extend
from qbandits.bench._line_up import Entrant
from qbandits.bench._results import (
    EXPERIMENT,
    RUNS,
    Results,
    Row,
    format_rows,
    read_experiment,
    read_rows,
)
from qbandits.bench._suite import Suite


class Folder:
    """A results folder, held by its only writer. Get one from `open_folder`."""

    def __init__(self, path: Path, suite: Suite, entrants: Sequence[Entrant]) -> None:
        self._path = path
        self.rows: list[Row] = []
        if (path / EXPERIMENT).exists():
            self._experiment = read_experiment(path)
            self.rows = read_rows(path, self._experiment)
            with_runs = {row.agent for row in self.rows if row.status != "failed"}
            try:
                extend(self._experiment, suite, entrants, with_runs)
            except ValueError as error:
                raise ValueError(
                    f"{path} holds a different benchmark: {error}. "
                    "Choose another folder with --out, or delete this one."
                ) from None
        elif (path / RUNS).exists():
            raise ValueError(f"{path} has a {RUNS} but no {EXPERIMENT}; choose another folder")
        else:
            self._experiment = describe(suite, entrants)

        # A failed run is tried again: its cause may have been mended, or have been the machine's.
        labels = {entrant.label for entrant in entrants}
        self.rows = [
            row
            for row in self.rows
            if not (row.status == "failed" and row.agent in labels and row.run < suite.runs)
        ]
        text = json.dumps(self._experiment, indent=1, allow_nan=False) + "\n"
        self._replace(EXPERIMENT, text.encode())
        self._replace(RUNS, format_rows(self.rows, header=True))  # drops a half-written line

    def append(self, rows: Sequence[Row]) -> None:
        """Hand rows to the operating system at once, so that they outlive this process."""
        with self._writing(RUNS), (self._path / RUNS).open("ab") as file:
            file.write(format_rows(rows))
        self.rows.extend(rows)

    def finish(self) -> Results:
        """Put the rows in order, so that the file does not depend on how the work was shared."""
        results = Results(self._experiment, self.rows)
        self._replace(RUNS, format_rows(results, header=True))
        return results

    def _replace(self, name: str, data: bytes) -> None:
        target, draft = self._path / name, self._path / f".{name}.new"
        if target.exists() and target.read_bytes() == data:
            return
        with self._writing(name):
            try:
                with draft.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)

    @contextmanager
    def _writing(self, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot write {self._path / name}: {error.strerror}. The finished runs are "
                "kept; once that is mended, the same command continues.",
            ) from error


@contextmanager
def open_folder(path: Path, suite: Suite, entrants: Sequence[Entrant]) -> Iterator[Folder]:
    """Lock a folder, and start or continue its benchmark. The lock ends with the process."""
    if path.exists() and not path.is_dir():
        raise ValueError(f"{path} is a file; the results need a folder")
    path.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(path / ".lock").acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(
            f"another benchmark is writing to {path}; wait for it, or choose another folder"
        ) from None
    with lock:
        yield Folder(path, suite, entrants)
