"""Do two arms' quantiles differ, and by how much?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qbandits import _checks
from qbandits.analysis._inputs import T_OPT, Data, announce, find_arm
from qbandits.analysis._quantiles import Bounds, Estimate, finite
from qbandits.confseq import BetaBinomial, ab_p_value, difference_interval, sort_and_check
from qbandits.goal import level_of
from qbandits.tables._memory import table_of
from qbandits.tables._options import Options, listing, quoted
from qbandits.tables._read import Table


@dataclass(frozen=True)
class Comparison:
    """The answer of `compare`.

    The test and the bounds on the difference are one statement, wrong with probability at most
    ``delta``. The bounds in ``arms`` are another, with a ``delta`` of their own.

    Attributes:
        a: The first arm's name.
        b: The second arm's name.
        higher: The arm whose quantile is shown to be higher, or None.
        p_value: The always-valid, two-sided p-value for equal quantiles.
        difference: b's estimate minus a's.
        lower: The lower bound on b's quantile minus a's, or -inf.
        upper: The upper bound, or inf.
        arms: Each arm's quantile and bounds.
        too_few: The arms that have too few samples for one of their bounds.
        rows_needed: The number of samples from which an arm has both bounds.
        quantile: The level.
        delta: The level of the test.
        notes: What was skipped in reading the data.
        warnings: The arms whose rows plainly are not i.i.d., which voids the guarantee.
    """

    a: str
    b: str
    higher: str | None
    p_value: float
    difference: float
    lower: float
    upper: float
    arms: Mapping[str, Estimate]
    too_few: tuple[str, ...]
    rows_needed: int
    quantile: float
    delta: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return what ``qbandits ab --json`` prints."""
        return {
            **vars(self),
            **{key: finite(getattr(self, key)) for key in ("difference", "lower", "upper")},
            **{key: list(getattr(self, key)) for key in ("too_few", "notes", "warnings")},
            "arms": {name: arm.to_dict() for name, arm in self.arms.items()},
        }


def compare(
    data: Data,
    quantile: float | str,
    *,
    a: str | None = None,
    b: str | None = None,
    delta: float = 0.05,
    arm: str | None = None,
    value: str | None = None,
    wide: bool = False,
    columns: Sequence[str] = (),
    t_opt: float = T_OPT,
) -> Comparison:
    """Test whether two arms' quantiles differ, and bound the difference.

    Both stay valid however often the question is asked as samples are added. Choose the two arms
    before seeing the data: to pick among several, use `best`.

    Args:
        data: A mapping from arm names to samples, or a long or wide DataFrame.
        quantile: The level, as 0.95 or "p95".
        a: The baseline. With just two arms, the default is the first.
        b: The arm to compare with it.
        delta: The largest acceptable probability of a false finding.
        arm: A long DataFrame's column of arm names.
        value: A long DataFrame's column of values.
        wide: Take each of a DataFrame's columns of numbers as an arm.
        columns: Take just these columns of a DataFrame as the arms.
        t_opt: The samples per arm at which the test is strongest. Fix it before seeing the data.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> answer = compare({"old": rng.normal(0, 1, 2000), "new": rng.normal(1, 1, 2000)}, "p90")
    >>> answer.higher, answer.lower < 1 < answer.upper
    ('new', True)
    """
    options = Options(arm, value, wide, columns)
    table = table_of(data, options)
    answer = compare_of(table, pair_of(table, a, b, options), level_of(quantile), delta, t_opt)
    announce(answer.notes, answer.warnings)
    return answer


def pair_of(table: Table, a: str | None, b: str | None, options: Options) -> tuple[str, str]:
    """Return the arms that the user chose. Of just two, either or both may be left out."""
    chosen = [None if name is None else find_arm(name, table.arms) for name in (a, b)]
    rest = [name for name in table.arms if name not in chosen]
    if len(table.arms) < 2:
        raise ValueError(
            f"a comparison takes two arms, and the data has {listing(table.arms) or 'none'}"
        )
    first, second = (rest.pop(0) if name is None else name for name in chosen)
    if None in chosen and rest:
        raise ValueError(
            f"the data has the arms {listing(table.arms)}; choose two, as in "
            f"{options.spell(a=first, b=second)}"
        )
    if first == second:
        raise ValueError(f"a and b are both {quoted(first)}; choose two different arms")
    return first, second


def compare_of(
    table: Table, pair: tuple[str, str], level: float, delta: float, t_opt: float
) -> Comparison:
    """Answer for arms that have been read and checked."""
    a, b = pair
    delta = _checks.probability("delta", delta)
    bounds = Bounds(BetaBinomial(t_opt), delta / 2, two_sided=True)
    ordered, warnings = sort_and_check({name: table.arms[name] for name in pair}, level)
    arms = bounds.estimates(ordered, level)
    lower, upper = difference_interval(ordered[a], ordered[b], level, alpha=delta, t_opt=t_opt)
    return Comparison(
        a=a,
        b=b,
        higher=b if lower > 0 else a if upper < 0 else None,
        p_value=ab_p_value(ordered[a], ordered[b], level, t_opt=t_opt, alpha_opt=delta),
        difference=arms[b].estimate - arms[a].estimate,
        lower=lower,
        upper=upper,
        arms=arms,
        too_few=tuple(name for name in pair if arms[name].n < bounds.rows_needed(level)),
        rows_needed=bounds.rows_needed(level),
        quantile=level,
        delta=delta,
        notes=table.notes,
        warnings=warnings,
    )
