"""Which arm has the best quantile?

Half of delta goes to the bounds that are shown, two-sided at ``delta / 2K`` for each of K arms.
They also decide who is out of the race. The other half goes to QLUCB's stopping rule, with
one-sided bounds at ``delta / 2K``: it names a wrong arm only if the lower bound of one of the at
most K - 1 wrong arms fails, or the upper bound of the arm with the highest ``Q(lo)``. So all that
an answer says is true at once, at every look, with probability at least ``1 - delta``.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qbandits.analysis._inputs import T_OPT, Data, announce
from qbandits.analysis._quantiles import Bounds, Estimate
from qbandits.confseq import BetaBinomial, Floats, sort_and_check
from qbandits.goal import Goal, Slack
from qbandits.tables._memory import table_of
from qbandits.tables._options import Options, listing
from qbandits.tables._read import Table


@dataclass(frozen=True)
class Best:
    """The answer of `best`.

    Attributes:
        best: An arm that is correct in the sense of ``goal``, or None if the data cannot tell yet.
        outright: Whether ``best`` also beats every other arm at the quantile itself, with no slack.
        arms: Each arm's quantile and bounds, the best estimate first.
        in_race: The arms whose bounds still allow them to have the best quantile.
        sample_next: While undecided, the leader and the arms that most stand in its way, the one
            with the fewest samples first.
        too_few: The arms that have too few samples for one of their bounds.
        rows_needed: The number of samples from which an arm has both bounds.
        goal: The question that was asked.
        notes: What was skipped in reading the data.
        warnings: The arms whose rows plainly are not i.i.d., which voids the guarantee.
    """

    best: str | None
    outright: bool
    arms: Mapping[str, Estimate]
    in_race: tuple[str, ...]
    sample_next: tuple[str, ...]
    too_few: tuple[str, ...]
    rows_needed: int
    goal: Goal
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return what ``qbandits best --json`` prints."""
        return {
            "best": self.best,
            "outright": self.outright,
            "arms": {name: arm.to_dict() for name, arm in self.arms.items()},
            "in_race": list(self.in_race),
            "sample_next": list(self.sample_next),
            "too_few": list(self.too_few),
            "rows_needed": self.rows_needed,
            **dataclasses.asdict(self.goal),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def best(
    data: Data,
    quantile: float | str | Goal,
    *,
    minimize: bool = False,
    epsilon: float | None = None,
    delta: float = 0.05,
    slack: Slack = "both",
    arm: str | None = None,
    value: str | None = None,
    wide: bool = False,
    columns: Sequence[str] = (),
    t_opt: float = T_OPT,
) -> Best:
    """Bound each arm's quantile, and name the best arm if the samples can tell.

    With probability at least ``1 - delta`` all the bounds hold and any winner is correct, however
    often the question is asked as samples are added. Skipped values, and rows that plainly are not
    i.i.d., are reported in the result and as a `qbandits.tables.DataWarning`.

    Args:
        data: A mapping from arm names to samples, or a long or wide DataFrame.
        quantile: The level, as 0.95 or "p95". Or a `Goal`, in place of the next four arguments.
        minimize: Whether smaller is better.
        epsilon: The slack in the quantile level: see `Goal`.
        delta: The largest acceptable probability that any part of the answer is wrong.
        slack: Which sides get the slack: see `Goal`.
        arm: A long DataFrame's column of arm names.
        value: A long DataFrame's column of values.
        wide: Take each of a DataFrame's columns of numbers as an arm.
        columns: Take just these columns of a DataFrame as the arms.
        t_opt: The samples per arm at which the bounds are tightest. Fix it before seeing the data.

    >>> rng = np.random.default_rng(0)
    >>> arms = {"old": rng.gamma(2, 60, 2000), "new": rng.gamma(4, 20, 2000)}
    >>> best(arms, "p95", minimize=True).best
    'new'
    """
    if not isinstance(quantile, Goal):
        goal = Goal(quantile, epsilon, delta, slack, minimize)
    elif (minimize, epsilon, delta, slack) == (False, None, 0.05, "both"):
        goal = quantile
    else:
        raise TypeError("with a Goal, set minimize, epsilon, delta and slack in the Goal itself")
    answer = best_of(table_of(data, Options(arm, value, wide, columns)), goal, t_opt)
    announce(answer.notes, answer.warnings)
    return answer


def best_of(table: Table, goal: Goal, t_opt: float) -> Best:
    """Answer for arms that have been read and checked."""
    if len(table.arms) < 2:
        found = f"only {listing(table.arms)}" if table.arms else "none"
        raise ValueError(
            f"choosing the best takes at least two arms, and the data has {found}; "
            "to bound one arm's quantile, use interval"
        )
    shown = Bounds(BetaBinomial(t_opt), goal.delta / 2 / len(table.arms), two_sided=True)
    ordered, warnings = sort_and_check(table.arms, goal.quantile)
    estimates = shown.estimates(ordered, goal.quantile)
    sign = -1 if goal.minimize else 1
    names = sorted(
        estimates, key=lambda k: -sign * estimates[k].estimate if ordered[k].size else np.inf
    )
    arms = {name: estimates[name] for name in names}

    # From here on larger is better.
    lower, upper = np.sort([(sign * arm.lower, sign * arm.upper) for arm in arms.values()]).T
    in_race = upper >= lower.max()
    mirrored = [-ordered[name][::-1] if goal.minimize else ordered[name] for name in names]
    rule, levels = dataclasses.replace(shown, two_sided=False), goal.maximizing()
    # The shown bounds hold at these levels too, so the tighter of the two may be used.
    at_least = np.maximum(rule.lower(mirrored, levels.hi), lower)
    at_most = np.minimum(rule.upper(mirrored, levels.lo), upper)
    winners = np.flatnonzero(in_race & (at_least >= _highest_of_the_others(at_most)))
    wanted = [] if winners.size else [names[k] for k in _contenders(in_race, at_least, at_most)]
    rows_needed = shown.rows_needed(goal.quantile)
    return Best(
        best=names[winners[0]] if winners.size else None,
        outright=bool(winners.size and in_race.sum() == 1),
        arms=arms,
        in_race=tuple(names[k] for k in np.flatnonzero(in_race)),
        sample_next=tuple(sorted(wanted, key=lambda name: arms[name].n)),
        too_few=tuple(name for name in names if arms[name].n < rows_needed),
        rows_needed=rows_needed,
        goal=goal,
        notes=table.notes,
        warnings=warnings,
    )


def _highest_of_the_others(values: Floats) -> Floats:
    second, first = np.sort(values)[-2:]
    highest = np.full_like(values, first)
    highest[values.argmax()] = second
    return highest


def _contenders(in_race: NDArray[np.bool_], at_least: Floats, at_most: Floats) -> list[int]:
    """Return what QLUCB would pull: the leader, and the others with the highest upper bound."""
    racing = np.flatnonzero(in_race)
    leader = int(racing[at_least[racing].argmax()])
    others = racing[racing != leader]
    return [leader, *others[at_most[others] == at_most[others].max()].tolist()]
