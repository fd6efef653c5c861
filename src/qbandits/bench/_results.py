"""The results folder's format, and reading it. docs/benchmarks.md describes it for users."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, overload

from qbandits import _checks
from qbandits._text import printable
from qbandits.bench._keys import ProblemKey, RunKey
from qbandits.goal import Goal

FORMAT_VERSION = 1
EXPERIMENT = "experiment.json"
RUNS = "runs.csv"

Status = Literal["decided", "undecided", "failed"]

# A spreadsheet runs a cell that starts with one of the first four. An apostrophe keeps it text.
_GUARDED = ("=", "+", "-", "@", "'")
_VERDICTS = {"True": True, "False": False, "": None}


class Row(NamedTuple):
    """One run. Arms are numbered as the problem lists them, whatever the shuffle was.

    ``qb.run(agent, env, seed=row.seed)`` repeats it. ``cause`` says why it was not decided.
    """

    problem: str
    quantile: float
    agent: str
    run: int
    seed: int
    status: Status
    pulls: int | None
    arm: int | None
    arm_name: str | None
    correct: bool | None
    seconds: float
    pulls_per_arm: tuple[int, ...]
    cause: str

    @property
    def problem_key(self) -> ProblemKey:
        """What identifies the run's problem."""
        return ProblemKey(self.problem, self.quantile)

    @property
    def key(self) -> RunKey:
        """What identifies the run."""
        return RunKey(self.problem_key, self.agent, self.run)


@dataclass(frozen=True)
class ProblemRecord:
    """What the folder knows of a problem. Without ground truth, the fields after ``arms`` are None.

    Attributes:
        arms: The arms' names.
        correct: Whether each arm is correct.
        lower_bound: The fewest pulls that any agent with the guarantee needs on average.
        lower_bound_holds: False where that is only a reference, valid as delta goes to 0.
        allocation: The share of the pulls that the lower bound gives each arm.
        qlucb_bound: The paper's high-probability upper bound on QLUCB's pulls.
    """

    name: str
    goal: Goal
    max_pulls: int
    arms: tuple[str, ...]
    correct: tuple[bool, ...] | None = None
    lower_bound: float | None = None
    lower_bound_holds: bool | None = None
    allocation: tuple[float, ...] | None = None
    qlucb_bound: float | None = None

    @property
    def key(self) -> ProblemKey:
        """What identifies the problem."""
        return ProblemKey(self.name, self.goal.quantile)


class Results(Sequence[Row]):
    """A benchmark's rows, as ``pandas.DataFrame(results)`` takes them.

    Attributes:
        suite: The suite's name.
        seed: The benchmark's seed.
        runs: The runs that each agent is to have on each problem.
        problems: A `ProblemRecord` for each problem.
        agents: The agents' labels.
        versions: The versions of Python and the libraries that began the benchmark.
    """

    def __init__(self, experiment: dict[str, Any], rows: Iterable[Row]) -> None:
        self.suite: str = experiment["suite"]["name"]
        self.seed: int = experiment["suite"]["seed"]
        self.runs: int = experiment["suite"]["runs"]
        self.problems = tuple(map(_record, experiment["suite"]["problems"]))
        self.agents: tuple[str, ...] = tuple(experiment["suite"]["agents"])
        self.versions: dict[str, str] = experiment["versions"]
        problems = {p.key: i for i, p in enumerate(self.problems)}
        agents = {label: i for i, label in enumerate(self.agents)}
        self._rows = sorted(rows, key=lambda r: (problems[r.problem_key], agents[r.agent], r.run))

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Row]: ...
    def __getitem__(self, index: int | slice) -> Row | Sequence[Row]:
        return self._rows[index]

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Results of {self.suite!r}: {len(self):,} runs of {', '.join(self.agents)}>"


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Read a results folder, finished or not. ``pandas.DataFrame(...)`` takes what it returns."""
    experiment = read_experiment(Path(folder))
    return Results(experiment, read_rows(Path(folder), experiment))


def read_experiment(folder: Path) -> dict[str, Any]:
    """Return the content of ``experiment.json``, if this release can read it."""
    path = folder / EXPERIMENT
    if not path.is_file():
        raise ValueError(f"{folder} is not a results folder: it has no {EXPERIMENT}")
    try:
        experiment: dict[str, Any] = json.loads(path.read_bytes())
        version = _checks.whole("format_version", experiment["format_version"], 1)
        if version <= FORMAT_VERSION:
            Results(experiment, ())
            return experiment
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({type(error).__name__}: {error})") from error
    raise ValueError(
        f"{folder} has results format version {version}, but this qbandits reads up to version "
        f"{FORMAT_VERSION}; upgrade qbandits to open this newer folder"
    )


def read_rows(folder: Path, experiment: dict[str, Any]) -> list[Row]:
    """Return the rows of ``runs.csv``, less a last line that was cut short."""
    path = folder / RUNS
    data = path.read_bytes() if path.exists() else b""
    text = data[: data.rfind(b"\n") + 1].decode("utf-8-sig", errors="replace")
    known = Results(experiment, ())
    problems = {p.key: p for p in known.problems}
    reader = csv.reader(io.StringIO(text, newline=""))
    rows: dict[RunKey, Row] = {}
    try:
        if tuple(next(reader, Row._fields)) != Row._fields:
            raise ValueError(f"the header must be {','.join(Row._fields)}")
        for row in map(_parse, filter(None, reader)):
            problem = problems.get(row.problem_key)
            if problem is None or row.agent not in known.agents:
                raise ValueError(f"its problem or agent is not in {EXPERIMENT}")
            if row.status != "failed" and len(row.pulls_per_arm) != len(problem.arms):
                raise ValueError("its pulls_per_arm do not match the problem's arms")
            name = None if row.arm is None else problem.arms[row.arm]
            if row.key in rows:
                raise ValueError("it repeats an earlier run")
            rows[row.key] = row._replace(arm_name=name)
    except (ValueError, LookupError, csv.Error) as error:
        raise ValueError(
            f"{path} is damaged at line {reader.line_num} ({error}); "
            "delete that line, and `bench` will repeat the run"
        ) from error
    return list(rows.values())


def format_rows(rows: Iterable[Row], header: bool = False) -> bytes:
    """Return rows as CSV, each on one line."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow(Row._fields)
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return f"'{printable(value)}" if value.lstrip().startswith(_GUARDED) else printable(value)
    return " ".join(map(str, value)) if isinstance(value, tuple) else value


def _parse(cells: list[str]) -> Row:
    if len(cells) != len(Row._fields):
        raise ValueError(f"it has {len(cells)} fields, not {len(Row._fields)}")
    cell: dict[str, Any] = dict(zip(Row._fields, (c.removeprefix("'") for c in cells), strict=True))
    _checks.choice("status", cell["status"], get_args(Status))
    cell.update(
        quantile=float(cell["quantile"]),
        run=int(cell["run"]),
        seed=int(cell["seed"]),
        pulls=None if cell["status"] == "failed" else int(cell["pulls"]),
        arm=int(cell["arm"]) if cell["status"] == "decided" else None,
        correct=_VERDICTS[cell["correct"].capitalize()],
        seconds=float(cell["seconds"]),
        pulls_per_arm=tuple(map(int, cell["pulls_per_arm"].split())),
    )
    return Row(**cell)


def _record(problem: dict[str, Any]) -> ProblemRecord:
    truth = dict(problem["truth"] or {})
    for key, value in truth.items():
        truth[key] = (
            tuple(value) if isinstance(value, list) else math.inf if value == "inf" else value
        )
    goal, arms = Goal(**problem["goal"]), tuple(problem["arms"])
    return ProblemRecord(problem["name"], goal, problem["max_pulls"], arms, **truth)
