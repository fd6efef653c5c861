"""Check the columns that were left out against every row, and not just the sample.

A column that plainly changes what the values mean is a refusal. One that only may is a warning.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from qbandits._text import counted
from qbandits.tables import _profile, _summaries
from qbandits.tables._options import Options, listing, quoted
from qbandits.tables._profile import Kind, Profile
from qbandits.tables._roles import NO_COUNTS, Roles, arm_likelihood, likeliest_metric
from qbandits.tables._rows import Labels
from qbandits.tables._samples import Samples
from qbandits.tables._table import Values
from qbandits.tables._units import Unit, words_of

_Z = 3.29  # a normal variable passes it once in 2,000 times
# With enough rows, any column shows some effect. It is worth a warning if it makes the variance of
# an arm's mean rank this much larger (ids), or explains this share of the ranks' variance (others).
_DESIGN_EFFECT = 1.2
_EXPLAINED = 0.02
_MOST_LEVELS = 20  # a column with more names than this is taken to hold ids
_MOST_WARNINGS = 3


def audit(
    samples: Samples, roles: Roles, labels: Mapping[Profile, Labels], options: Options
) -> list[str]:
    """Refuse a reading that mixes different things, and return warnings for one that may."""
    _check_single_rows(samples, roles, options)
    names = {column: labels[column].among(samples.codes[column]) for column in roles.watched}
    for column in roles.watched:
        refuse_mixture(column, names[column], roles, options)
        if roles.arm is not None and column in roles.rivals and len(names[column]) > 1:
            _refuse_rival(roles.arm, column, samples, options)
    warnings = _maybe_counts(samples, roles, options)
    if known := _summaries.tool_of_summary(roles.columns):
        warnings.append(f"the rows are {known[0]}, and not raw samples; to save those, {known[1]}")
    varying = [c for c in roles.watched if len(names[c]) > 1 and c.kind is not Kind.COUNT]
    if varying and roles.count is None:
        scores = _rank_scores(samples)
        for column in varying:
            warnings += _effect_of(column, names[column], scores, samples, roles, options)
    return warnings[:_MOST_WARNINGS]


def mixed_units(units: Mapping[Profile, set[Unit]], lacking: Sequence[Profile]) -> list[str]:
    """Judge a wide table whose arms, as the user chose them, have no unit in common."""
    found = {
        unit.kind: f"{quoted(column.name)} is in {unit.symbol}"
        for column, own in units.items()
        for unit in own
    }
    parts = [*list(found.values())[:3], *(f"{quoted(c.name)} states none" for c in lacking[:1])]
    cause = f"the arms have no unit in common: {', '.join(parts)}"
    # A heading may mislead, but not a unit in the cells, nor one that would have to be converted.
    if any(c.has_units for c in units) or len(set[Unit]().union(*units.values())) > len(found):
        raise ValueError(f"{cause}; choose columns of one kind, and give each its unit")
    stems = {tuple(words_of(column.heading)[:-1]) for column in (*units, *lacking)}
    if len(stems) == 1 and lacking and stems != {()}:
        return []  # the last words tell the arms apart, as in model_s and model_m
    return [f"{cause}; they were compared as plain numbers"]


def _check_single_rows(samples: Samples, roles: Roles, options: Options) -> None:
    if roles.arm is None or roles.count is not None or samples.sizes.max(initial=0) != 1:
        return
    _summaries.refuse_single_rows(roles.columns, roles.values[0])
    if options.arm is None and len(samples.names) >= _MOST_LEVELS:
        raise ValueError(
            f"every row has another name in the column {quoted(roles.arm.name)}; pass "
            f"{options.spell(columns=[roles.values[0].name])} to take the rows together, or "
            f"{options.spell(arm=roles.arm.name)} if each is an arm"
        )


def refuse_mixture(column: Profile, names: Sequence[str], roles: Roles, options: Options) -> None:
    """Refuse to leave out a histogram's counts, or a metric or a unit that varies."""
    spell, name = options.spell, column.name
    if column.kind is Kind.COUNT:
        if options.count is None and len(roles.values) == 1 and set(names) - {"1", "1.0"}:
            raise ValueError(
                f"the column {quoted(name)} seems to say how many samples each row stands for; "
                f"pass {spell(count=name)}, or {spell(count=NO_COUNTS)} if each row is one sample"
            )
        return
    if len(names) < 2:
        return
    words = words_of(column.heading)
    # A column called "value" says nothing of what it holds, so another column must.
    is_melted = roles.values[0].is_called(_profile.VALUE) and roles.arm is not None
    if (
        column.kind is Kind.METRIC
        or (column.kind is Kind.UNIT and len(words) <= 1)
        or (is_melted and words in (["variable"], ["unit"]) and len(names) <= _MOST_LEVELS)
    ):
        raise ValueError(
            f"the column {quoted(name)} mixes {listing(names, 4)}; pass "
            f"{spell(where={name: likeliest_metric(names)})}"
        )


def _refuse_rival(arm: Profile, column: Profile, samples: Samples, options: Options) -> None:
    """The arms were guessed, and further down another column turns out to divide them."""
    spell = options.spell
    if len(np.unique(samples.groups(column))) > np.count_nonzero(samples.sizes):
        first, second = sorted([arm, column], key=arm_likelihood, reverse=True)
        raise ValueError(
            f"cannot tell which column names the arms: {listing([first.name, second.name])}; pass "
            f"{spell(arm=first.name)}, or {spell(arm=second.name)} in its place"
        )


def _maybe_counts(samples: Samples, roles: Roles, options: Options) -> list[str]:
    """Warn of a column such as ``n`` beside values that, like a histogram's, never repeat."""
    if roles.count is not None and roles.values[0].heading == "le":
        raise ValueError(
            "the counts of a Prometheus histogram's le buckets are cumulative; subtract from each "
            "the count of the bucket below it"
        )
    if options.count is not None or len(roles.values) > 1:
        return []
    for column in roles.columns:
        is_free = column is not roles.arm and column not in (*roles.values, *roles.conditions)
        if is_free and column.is_called(_profile.MAYBE_COUNT) and column.is_whole:
            arms = samples.by_arm()[0].values()
            if len(column.levels) > 1 and all(len(np.unique(arm)) == len(arm) for arm in arms):
                return [
                    f"the column {quoted(column.name)} may say how many samples each row stands "
                    f"for; pass {options.spell(count=column.name)} if it does, or "
                    f"{options.spell(count=NO_COUNTS)} if not"
                ]
    return []


def _effect_of(
    column: Profile,
    names: Sequence[str],
    scores: Values,
    samples: Samples,
    roles: Roles,
    options: Options,
) -> list[str]:
    """Warn if, within the arms, the values differ by a column: the Kruskal-Wallis test."""
    if options.columns and len(roles.values) == 1 and column.is_called(_profile.ARM):
        return []  # to name one column of a long table is the way to pool its arms
    groups = samples.groups(column)
    is_blank = samples.codes[column] < 0
    groups[is_blank] = -1 - np.flatnonzero(is_blank)  # rows without a name share nothing
    inverse = np.unique(groups, return_inverse=True)[1]
    statistic = float((np.bincount(inverse, scores) ** 2 / np.bincount(inverse)).sum())
    freedom = int(inverse.max()) + 1 - np.count_nonzero(samples.sizes)
    if freedom < 1:
        return []
    # Wilson and Hilferty's approximation to a quantile of the chi-squared distribution.
    spread = 2 / (9 * freedom)
    if statistic < freedom * (1 - spread + _Z * math.sqrt(spread)) ** 3:
        return []

    spell, name = options.spell, column.name
    holds_ids = column.kind in (Kind.ID, Kind.INDEX) or column.is_called(_profile.ENTITY)
    if holds_ids or len(names) > _MOST_LEVELS:
        if statistic < _DESIGN_EFFECT * freedom:
            return []
        return [
            f"rows with the same {quoted(name)} are alike, so the {counted(len(scores), 'value')} "
            f"from {len(names):,} of them are not independent, and a difference may be chance; "
            f"pass {spell(one_per=name)} to keep one row of each"
        ]
    if statistic < _EXPLAINED * len(scores):
        return []
    return [
        f"the values differ by the column {quoted(name)} ({listing(names, 3)}), which was left "
        f"out, so the answer is for this mix of them; pass {spell(where={name: names[0]})} to take "
        "one"
    ]


def _rank_scores(samples: Samples) -> Values:
    """Return each value's rank within its arm, scaled to a mean of 0 and a variance of 1."""
    values = np.where(samples.failed, np.inf, samples.values)
    scores = np.zeros(len(values))
    for rows in np.split(np.argsort(samples.arms, kind="stable"), np.cumsum(samples.sizes)[:-1]):
        _, inverse, ties = np.unique(values[rows], return_inverse=True, return_counts=True)
        if len(ties) > 1:
            ranks = (np.cumsum(ties) - ties / 2)[inverse]
            scores[rows] = (ranks - ranks.mean()) / ranks.std(ddof=1)
    return scores
