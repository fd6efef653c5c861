"""Several comparisons that share delta, and one verdict on them all that can fail a build."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from qbandits import _checks
from qbandits._text import counted
from qbandits.analysis._compare import Comparison, compare_sorted, goal_for, pair_of
from qbandits.analysis._inputs import T_OPT, Data, announce, find_arm
from qbandits.analysis._tolerance import Verdict
from qbandits.confseq import sort_and_check
from qbandits.goal import level_of
from qbandits.tables import (
    Columns,
    Failed,
    Options,
    Table,
    Where,
    in_one_unit,
    listing,
    table_of,
)

_STATUSES = {"pass": 0, "fail": 1, "undecided": 3}  # 2 is for bad input


@dataclass(frozen=True)
class Gate:
    """The answer of `gate`.

    The chance that any of its verdicts is ever wrong is at most ``delta``.

    Attributes:
        verdict: "fail" if any comparison fails, "pass" if all pass and no benchmark is missing,
            and else "undecided". None without a tolerance.
        comparisons: One for each treatment or benchmark at each quantile, with its share of delta.
        missing: The benchmarks that have results before and none after, or the arms with none.
        tolerance: How much worse b may be, in the samples' units or as a share such as "5%".
        minimize: Whether smaller is better.
        delta: The error probability that the comparisons share.
        notes: What was skipped or assumed in reading the data.
        warnings: Reasons to doubt the answer, such as rows that plainly are not i.i.d.
        unit: The unit of the values, if the data states one.
        columns: The columns that were used and left out.
    """

    verdict: Verdict | None
    comparisons: tuple[Comparison, ...]
    missing: tuple[str, ...]
    tolerance: float | str | None
    minimize: bool
    delta: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    unit: str | None
    columns: Columns = field(compare=False)

    @property
    def status(self) -> int:
        """The exit status of ``qbandits ab --check``: 0 to pass, 1 to fail, 3 if undecided."""
        return _STATUSES[self.verdict or "undecided"]

    def __bool__(self) -> bool:
        """Be true only on a pass, so that ``assert gate(...)`` checks what it seems to."""
        return self.verdict == "pass"

    def to_dict(self) -> dict[str, Any]:
        """Return what ``qbandits ab --json`` prints with a tolerance or several comparisons."""
        shared = ("notes", "warnings", "unit", "columns", "tolerance", "minimize")
        return {
            **vars(self),
            **{key: list(getattr(self, key)) for key in ("missing", "notes", "warnings")},
            "comparisons": [
                {key: value for key, value in comparison.to_dict().items() if key not in shared}
                for comparison in self.comparisons
            ],
            "columns": self.columns.to_dict(),
        }


@dataclass(frozen=True)
class Pairing:
    """What a gate compares with what.

    Attributes:
        table: All the arms.
        pairs: The names of each a and b in the table.
        benchmarks: Where two sets of results were matched by name, the name of each pair.
        missing: The benchmarks that have results before and none after, or the arms with none.
    """

    table: Table
    pairs: Sequence[tuple[str, str]]
    benchmarks: Sequence[str] = ()
    missing: tuple[str, ...] = ()


def gate(
    data: Data,
    quantile: float | str | Iterable[float | str],
    *,
    tolerance: float | str | None,
    after: "Data | None" = None,
    a: str | None = None,
    b: str | Iterable[str] = (),
    minimize: bool = False,
    maximize: bool = False,
    delta: float = 0.05,
    arm: str | None = None,
    value: str | None = None,
    wide: bool = False,
    columns: Sequence[str] = (),
    where: Where = (),
    count: str | None = None,
    failed: Failed | None = None,
    skip: int = 0,
    one_per: str | None = None,
    t_opt: float = T_OPT,
) -> Gate:
    """Check that no treatment or benchmark is worse than its baseline by more than a tolerance.

    The comparisons share delta equally, and stay valid however often the gate is run as samples
    are added. Choose them before seeing the data.

    Args:
        data: A mapping from arm names to samples, or a long or wide data frame.
        quantile: One level, or several, as ``["p50", "p95"]`` or "p50,p95".
        tolerance: How much worse than a b may be, as for `best`. With None there is no verdict,
            and the comparisons only say which quantiles differ.
        after: The results after a change. Each is compared with its namesake in ``data``.
        a: The control. With just two arms, the default is the first.
        b: The treatment, or several. The default is every other arm.
        minimize: Whether smaller is better. For a benchmark tool's times it is, by default.
        maximize: Whether larger is better, even for a benchmark tool's times.
        delta: The largest acceptable probability that any verdict is wrong.
        arm: As for `best`.
        value: As for `best`.
        wide: As for `best`.
        columns: As for `best`.
        where: As for `best`.
        count: As for `best`.
        failed: As for `best`.
        skip: As for `best`.
        one_per: As for `best`.
        t_opt: The samples per arm at which the tests are strongest. Fix it before seeing the data.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> arms = {"old": rng.normal(100, 5, 500), "new": rng.normal(101, 5, 500)}
    >>> gate(arms, ["p50", "p90"], tolerance="5%", minimize=True).verdict
    'pass'
    """
    options = Options(
        arm,
        value,
        wide,
        columns,
        where=where,
        count=count,
        failed=failed,
        skip=skip,
        one_per=one_per,
        minimize=minimize,
        maximize=maximize,
        ranked=tolerance is not None,
    )
    levels, table = levels_of(quantile), table_of(data, options)
    treatments = list(b) if isinstance(b, Iterable) and not isinstance(b, str) else [b]
    if after is None:
        pairing = against_control(table, a, treatments, options)
    elif a is None and not treatments:
        tables = replace(table, name="before"), replace(table_of(after, options), name="after")
        before, changed = in_one_unit(tables)
        pairing = matched_by_name(before, changed, options)
    else:
        raise ValueError("before and after are matched by name; leave out a and b")
    answer = gate_of(pairing, levels, tolerance, delta, t_opt)
    announce(answer.notes, answer.warnings, pairing.table.warnings)
    return answer


def levels_of(quantiles: float | str | Iterable[float | str]) -> list[float]:
    """Read one level or several, and drop repeats. A lone "0,5" has a decimal comma.

    >>> levels_of(["p50,p95", "0,5", 0.99])
    [0.5, 0.95, 0.99]
    """
    if isinstance(quantiles, str) or not isinstance(quantiles, Iterable):
        quantiles = [quantiles]
    levels = []
    for quantile in quantiles:
        try:
            levels.append(level_of(quantile))
        except ValueError:
            if not isinstance(quantile, str) or "," not in quantile:
                raise
            levels += map(level_of, quantile.split(","))
    if not levels:
        raise ValueError("give at least one quantile")
    return list(dict.fromkeys(levels))


def against_control(table: Table, a: str | None, b: Sequence[str], options: Options) -> Pairing:
    """Pair the control with each treatment. Without any named, every other arm is one."""
    treatments = list(dict.fromkeys(find_arm(name, table.arms) for name in b))
    if a is not None and not treatments:
        treatments = [name for name in table.arms if name != find_arm(a, table.arms)]
    others = [name for name in table.arms if name not in treatments]
    if a is None and len(others) == 1:
        a = others[0]
    # Unless the treatments are named, an arm with no values is one of them.
    missing = () if b else table.empty
    if not treatments:
        return Pairing(table, [pair_of(table, a, None, options)], missing=missing)
    pairs = [pair_of(table, a, name, options) for name in treatments]
    return Pairing(table, pairs, missing=missing)


def matched_by_name(before: Table, after: Table, options: Options) -> Pairing:
    """Pair each benchmark's results after a change with its results before."""
    shared = [name for name in before.arms if name in after.arms]
    if not shared:
        raise ValueError(
            f"no benchmark is in both: {before.name} has {listing(before.arms, 4) or 'none'}, and "
            f"{after.name} has {listing(after.arms, 4) or 'none'}; they are matched by name"
        )
    if before.minimize != after.minimize:
        raise ValueError(
            f"{before.name} and {after.name} differ in whether smaller is better; pass "
            f"{options.spell(minimize=True)} or {options.spell(maximize=True)}"
        )
    notes, warnings = [*before.notes, *after.notes], [*before.warnings, *after.warnings]
    if new := [name for name in after.arms if name not in before.arms]:
        notes.append(f"left out {counted(len(new), 'new benchmark')}: {listing(new)}")
    missing = tuple(name for name in before.arms if name not in after.arms)
    if missing:
        notes.append(f"{after.name} has no results for {listing(missing)}")
    if before.value and after.value and before.value != after.value:
        notes.append(f"compared the columns {listing([before.value, after.value])}")

    pairs = [(f"{name} (before)", f"{name} (after)") for name in shared]
    arms = {}
    for name, (a, b) in zip(shared, pairs, strict=True):
        arms[a], arms[b] = before.arms[name], after.arms[name]
    used: Mapping[str, str] = {**before.columns.used, **after.columns.used}
    left_out = tuple(dict.fromkeys((*before.columns.left_out, *after.columns.left_out)))
    table = Table(
        arms,
        value=before.value if before.value == after.value else None,
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(dict.fromkeys(warnings)),
        unit=before.unit,
        columns=Columns(used, left_out),
        minimize=before.minimize,
    )
    return Pairing(table, pairs, shared, missing)


def gate_of(
    pairing: Pairing,
    levels: Sequence[float],
    tolerance: float | str | None,
    delta: float,
    t_opt: float,
) -> Gate:
    """Answer for arms that have been read and paired."""
    table, delta = pairing.table, _checks.probability("delta", delta)
    share = delta / (len(pairing.pairs) * len(levels))
    goals = [goal_for(table, level, share, tolerance) for level in levels]
    arms = {name: table.arms[name] for pair in pairing.pairs for name in pair}
    doubts: list[str] = []
    for level in levels:  # the samples come out the same, but drift is sought at each level
        ordered, found = sort_and_check(arms, level)
        doubts += found

    comparisons = []
    for index, (a, b) in enumerate(pairing.pairs):
        benchmark = pairing.benchmarks[index] if pairing.benchmarks else None
        names = (a, b) if benchmark is None else ("before", "after")
        pair = dict(zip(names, (ordered[a], ordered[b]), strict=True))
        comparisons += [
            replace(compare_sorted(pair, goal, t_opt), benchmark=benchmark, unit=table.unit)
            for goal in goals
        ]
    return Gate(
        verdict=None if tolerance is None else _overall(comparisons, pairing.missing),
        comparisons=tuple(comparisons),
        missing=pairing.missing,
        tolerance=goals[0].tolerance,
        minimize=table.minimize,
        delta=delta,
        notes=(*table.notes, *dict.fromkeys(note for c in comparisons for note in c.notes)),
        warnings=(*table.warnings, *dict.fromkeys(doubts)),
        unit=table.unit,
        columns=table.columns,
    )


def _overall(comparisons: Sequence[Comparison], missing: Sequence[str]) -> Verdict:
    verdicts = {comparison.verdict for comparison in comparisons}
    if "fail" in verdicts:
        return "fail"
    # A benchmark that has gone missing may have crashed, so it is not shown to be no worse.
    return "undecided" if "undecided" in verdicts or missing else "pass"
