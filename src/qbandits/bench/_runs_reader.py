"""Reading ``runs.csv``, even after a spreadsheet has saved it, and checking each row.

Nothing is skipped but a last line that an interruption cut short. Whatever else is not understood
is an error, since the file is rewritten from what was read.
"""

import codecs
import csv
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, get_args

from qbandits import _checks
from qbandits.bench._keys import RunKey, run_seed
from qbandits.bench._results import Details, ProblemRecord, Results, Row, RunTruth, Status
from qbandits.bench._runs_file import DETAIL_COLUMNS, FORMAT_2_COLUMNS, GUARDED, RUNS, text_cell

# A spreadsheet saves truth values in the language of its user.
_TRUE = ("true", "1", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "prawda", "sant")
_FALSE = ("false", "0", "falsch", "faux", "falso", "onwaar", "fałsz", "falskt")
_STATUSES = get_args(Status)


@dataclass
class StoredRuns:
    """The content of ``runs.csv``.

    Attributes:
        other_columns: The columns that someone has added.
        untrue: For each row whose answer does not fit its problem, its line and the cause. The
            first release could write such rows, so in its format they are read all the same.
    """

    rows: list[Row] = field(default_factory=list)
    details: dict[RunKey, Details] = field(default_factory=dict)
    other_columns: set[str] = field(default_factory=set)
    untrue: list[str] = field(default_factory=list)


def read_runs(folder: Path, known: Results) -> StoredRuns:
    """Read a folder's rows, and check each against the experiment, which ``known`` holds."""
    path = folder / RUNS
    *lines, unfinished = _lines(path.read_bytes() if path.exists() else b"")
    if not lines and any(
        ",".join(h).startswith(unfinished) for h in (Row._fields, FORMAT_2_COLUMNS)
    ):
        return StoredRuns()
    try:
        reader = _Reader(lines[0] if lines else unfinished, known)
    except ValueError as error:
        raise ValueError(f"{path} is damaged at line 1: {error}") from error

    if lines and not reader.was_cut_short(unfinished):
        lines.append(unfinished)  # some editors drop the last newline
    faults = []
    for number, line in enumerate(lines[1:], 2):
        try:
            reader.read(line, number)
        except ValueError as error:
            faults.append(f"line {number}: {error}")
    if len(faults) == 1:
        raise ValueError(
            f"{path} is damaged at {faults[0]}. Mend that line, or delete it and `bench` will "
            "repeat the run."
        )
    if faults:
        raise ValueError(
            f"{path} is damaged at {faults[0]}. It is the first of {len(faults):,} such lines, so "
            "a program may have changed the file in saving it. Undo that, or restore a copy."
        )
    return reader.stored


def _lines(data: bytes) -> list[str]:
    """Split at any kind of line end. The last item is what follows the last line end."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            # Not as the final piece, since an interruption may have cut a character in two.
            text = codecs.getincrementaldecoder("utf-8-sig")().decode(data, final=False)
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")  # Excel's plain CSV
    # After a power cut, a file may end in zeros where its last block was never written.
    return text.rstrip("\0").replace("\r\n", "\n").replace("\r", "\n").split("\n")


class _Reader:
    """Reads the lines below a header into ``stored``.

    A run never spans lines. Each is therefore parsed alone, and a stray quote spoils only its own.
    """

    def __init__(self, header: str, known: Results) -> None:
        self.stored = StoredRuns()
        self._known = known
        self._delimiter = max(",;\t", key=header.count)
        self._columns = [name.strip() for name in self._split(header)]
        expected = FORMAT_2_COLUMNS if set(DETAIL_COLUMNS) <= set(self._columns) else Row._fields
        for name in expected:
            if (count := self._columns.count(name)) != 1:
                raise ValueError(
                    f"the header must be {','.join(expected)}, in any order, but it "
                    f"{'repeats' if count else 'lacks'} {name!r}"
                )
        self._others = [(i, name) for i, name in enumerate(self._columns) if name not in expected]
        self._agents = _spellings(known.agents)
        self._names = _spellings(problem.name for problem in known.problems)
        self._problems: dict[tuple[str, str], ProblemRecord] = {}
        self._seen: set[RunKey] = set()

    def was_cut_short(self, line: str) -> bool:
        """Whether a last line without a line end is only the start of one that was written."""
        starts = (f"{text_cell(p.name)},{p.goal.quantile}," for p in self._known.problems)
        if not any(line.startswith(start) or start.startswith(line) for start in starts):
            return False
        try:
            cells = self._split(line)
        except ValueError:
            return True
        if len(cells) < len(self._columns):
            return True
        cell = dict(zip(self._columns, cells, strict=False))
        return cell["status"] == "undecided" and not cell["cause"].endswith(" pulls")

    def read(self, line: str, number: int) -> None:
        """Take in one line, or raise a `ValueError` that says what is wrong with it."""
        cells = self._split(line)
        if not any(map(str.strip, cells)):
            return
        cells = self._with_one_cause(cells)
        if len(cells) != len(self._columns):
            raise ValueError(f"it has {len(cells)} fields, not {len(self._columns)}")
        for index, name in self._others:
            is_row_number = index == 0 and not name and cells[0].isdigit()  # as pandas adds
            if cells[index] and not is_row_number:
                self.stored.other_columns.add(name or f"column {index + 1}")

        cell = dict(zip(self._columns, cells, strict=True))
        problem = self._problem(cell["problem"], cell["quantile"])
        row = self._row(cell, problem)
        details = _details(cell, row, problem)
        if row.status != "failed":
            _check_outcome(row, problem)
        if row.status == "decided" and (misfit := _misfit(row, cell["arm_name"], details, problem)):
            if self._known.experiment["format_version"] > 1:
                raise ValueError(misfit)
            self.stored.untrue.append(f"line {number}: {misfit}")
        key = row.key
        if key in self._seen:
            raise ValueError("it repeats an earlier run")
        self._seen.add(key)
        self.stored.rows.append(row)
        if details is not None:
            self.stored.details[key] = details

    def _with_one_cause(self, cells: list[str]) -> list[str]:
        """Restore a last cell that Excel left out as empty, or that a new delimiter has split."""
        last = len(self._columns) - 1
        if self._columns[last] != "cause":
            return cells
        if len(cells) == last:
            return [*cells, ""]
        # With twice the cells, two lines have been joined.
        if last + 1 < len(cells) < 2 * last and cells[self._columns.index("status")] != "decided":
            return [*cells[:last], self._delimiter.join(cells[last:])]
        return cells

    def _split(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(self._delimiter)
        try:
            return next(csv.reader([line], delimiter=self._delimiter, strict=True))
        except csv.Error as error:
            raise ValueError(f"it has a stray quotation mark ({error})") from None

    def _problem(self, name: str, quantile: str) -> ProblemRecord:
        if (name, quantile) not in self._problems:
            level, meant = _number("quantile", quantile), self._names.get(name)
            # A spreadsheet may keep only nine digits.
            near = [
                problem
                for problem in self._known.problems
                if problem.name == meant
                and math.isclose(problem.goal.quantile, level, rel_tol=1e-8)
            ]
            if not near:
                raise ValueError(
                    f"its problem, {name!r} at quantile {quantile}, is not in experiment.json"
                )
            self._problems[name, quantile] = min(near, key=lambda p: abs(p.goal.quantile - level))
        return self._problems[name, quantile]

    def _row(self, cell: dict[str, str], problem: ProblemRecord) -> Row:
        if (agent := self._agents.get(cell["agent"])) is None:
            raise ValueError(f"its agent, {cell['agent']!r}, is not in experiment.json")
        run = _whole("run", cell["run"])
        seed = run_seed(self._known.seed, problem.key, run)
        if cell["seed"] != str(seed) and not _is_rounded(cell["seed"], seed):
            raise ValueError(f"its seed is {cell['seed']!r}, but that of run {run} is {seed}")
        status: Any = _checks.choice("status", cell["status"], _STATUSES)
        has_arm = status == "decided" and problem.goal.top == 1
        if cell["arm"] and not has_arm:
            raise ValueError(f"it has the arm {cell['arm']!r}, but no single arm was recommended")
        arm = _arm("arm", cell["arm"], problem) if has_arm else None
        return Row(
            problem=problem.name,
            quantile=problem.goal.quantile,
            agent=agent,
            run=run,
            seed=seed,
            status=status,
            pulls=None if status == "failed" else _whole("pulls", cell["pulls"]),
            arm=arm,
            arm_name=None if arm is None else _arm_name(arm, cell["arm_name"], problem),
            correct=_truth_value("correct", cell["correct"]),
            seconds=_number("seconds", cell["seconds"]),
            pulls_per_arm=_wholes("pulls_per_arm", cell["pulls_per_arm"]),
            cause=cell["cause"].removeprefix("'"),
        )


def _spellings(names: Iterable[str]) -> dict[str, str]:
    """Map each way in which a saved file may spell a name to that name."""
    names = list(names)
    # Excel takes UTF-8 for cp1252, and may then save what it shows.
    garbled = {name.encode().decode("cp1252", errors="replace"): name for name in names}
    plain = garbled | {name: name for name in names}
    guarded = {
        f"'{text}": name for text, name in plain.items() if name.lstrip().startswith(GUARDED)
    }
    return plain | guarded


def _details(cell: dict[str, str], row: Row, problem: ProblemRecord) -> Details | None:
    truth = None
    if problem.is_random and cell.get("correct_arms"):
        correct = set(_arms("correct_arms", cell["correct_arms"], problem))
        truth = RunTruth(
            tuple(arm in correct for arm in range(len(problem.arms))),
            _number("lower_bound", cell["lower_bound"]) if cell["lower_bound"] else None,
            _truth_value("lower_bound_holds", cell["lower_bound_holds"]),
        )
    if row.status == "decided" and problem.goal.top > 1:
        arms = _arms("arms", cell.get("arms", ""), problem)
        if not len(arms) == len(set(arms)) == problem.goal.top:
            raise ValueError(f"its arms must be {problem.goal.top} different ones, not {arms}")
        return Details(arms, truth)
    return None if truth is None else Details(() if row.arm is None else (row.arm,), truth)


def _check_outcome(row: Row, problem: ProblemRecord) -> None:
    """Refuse figures that contradict each other, or what is known of the problem."""
    counts = row.pulls_per_arm
    if len(counts) != len(problem.arms):
        raise ValueError(
            f"its pulls_per_arm, {list(counts[:9])}, are not one count for each of "
            f"{len(problem.arms)} arms (a spreadsheet may have taken them for one number)"
        )
    if row.pulls != sum(counts):
        raise ValueError(
            f"its pulls are {row.pulls}, but its pulls_per_arm add up to {sum(counts)}"
        )
    most = min(problem.max_pulls, problem.goal.budget or math.inf)
    if sum(counts) > most and not problem.wrappers:
        raise ValueError(f"its pulls are {row.pulls}, but the problem allows {most}")
    if row.status == "undecided" and row.correct is not None:
        raise ValueError(f"correct is {row.correct}, but the run is undecided")


def _misfit(row: Row, name: str, details: Details | None, problem: ProblemRecord) -> str | None:
    """Return how a row's answer contradicts its problem's names or truth, if it does."""
    # A spreadsheet may have made a number or a date of the name, so only another arm's is a fault.
    name = name.removeprefix("'")
    if row.arm is not None and name != row.arm_name and name in problem.arms:
        return f"its arm_name is {name!r}, but arm {row.arm} is {row.arm_name!r}"
    truth = details.truth.correct if details and details.truth else problem.correct
    if truth is None or problem.wrappers:  # a wrapper may score the answer in its own way
        return None
    expected = all(truth[arm] for arm in (details.arms if details else (row.arm or 0,)))
    if row.correct == expected:
        return None
    return (
        f"correct is {row.correct}, but by the problem's truth its answer is "
        f"{'correct' if expected else 'wrong'}, so either that was changed or the run did not play "
        "this problem"
    )


def _arm_name(arm: int, text: str, problem: ProblemRecord) -> str:
    # Each draw of a random problem may have names of its own.
    return text.removeprefix("'") if problem.is_random else problem.arms[arm]


def _is_rounded(text: str, seed: int) -> bool:
    """Whether ``text`` is the seed to the digits that it shows, as 3.16747E+13 may be."""
    try:
        shown = Decimal(text.replace(",", ".")).normalize()
        exponent = shown.as_tuple().exponent
        return isinstance(exponent, int) and 2 * abs(shown - seed) <= Decimal(10) ** exponent
    except (InvalidOperation, ArithmeticError):
        return False


def _number(column: str, text: str) -> float:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        number = math.nan
    if not number >= 0:
        raise ValueError(f"{column} must be a number of at least 0, not {text!r}")
    return number


def _whole(column: str, text: str) -> int:
    # pandas writes 100.0 in a column that has empty cells.
    digits = text.strip().removesuffix(".0")
    if not digits.isdecimal():
        raise ValueError(f"{column} must be a whole number of at least 0, not {text!r}")
    return int(digits)


def _wholes(column: str, text: str) -> tuple[int, ...]:
    if text.replace(" ", "").isdecimal():
        return tuple(map(int, text.split()))
    # pandas writes a tuple as "(50, 50)".
    return tuple(_whole(column, part) for part in re.findall(r"[^\s,()\[\]]+", text))


def _arm(column: str, text: str, problem: ProblemRecord) -> int:
    if (arm := _whole(column, text)) >= len(problem.arms):
        raise ValueError(f"{column} holds {arm}, but the arms are 0 to {len(problem.arms) - 1}")
    return arm


def _arms(column: str, text: str, problem: ProblemRecord) -> tuple[int, ...]:
    return tuple(_arm(column, part, problem) for part in text.split())


def _truth_value(column: str, text: str) -> bool | None:
    word = text.strip().lower()
    if word and word not in _TRUE and word not in _FALSE:
        raise ValueError(f"{column} must be True, False or empty, not {text!r}")
    return word in _TRUE if word else None
