"""Guess which columns of a wide table are the arms.

Numbered arms, row numbers, clocks and other metrics would otherwise compete as if they were arms.
"""

from collections.abc import Sequence
from typing import Any

from qbandits.tables._draft import Draft, may_not_hold_samples
from qbandits.tables._guess_arm import MOST_NUMBERED_ARMS, arm_likelihood, may_number_arms
from qbandits.tables._guess_value import by_likelihood, differ_in_unit, guess_value
from qbandits.tables._options import listing, quoted
from qbandits.tables._profile import (
    CLOCK,
    COUNTER,
    DERIVED,
    ENTITY,
    MAYBE_COUNTER,
    SETTING,
    Kind,
    Profile,
)
from qbandits.tables._samples import SUMMARY_NAMES

_MOST_IN_ADVICE = 8


def guess_wide(draft: Draft, notes: list[str]) -> list[Profile]:
    """Return the columns that are arms."""
    arms = [column for column in draft.free if _may_be_an_arm(column)]
    not_clocks = [c for c in arms if not (c.is_called(CLOCK) and c.is_evenly_spaced)]
    # Beside counts, evenly spaced times are a histogram's bins.
    if not_clocks and not draft.of_kind(Kind.COUNT):
        arms = not_clocks
    filled = [column for column in arms if column.kind is not Kind.EMPTY]
    if not filled:
        return [guess_value(draft, None)]
    if not draft.options.wide:
        arms = (
            _as_histogram(draft, filled)
            or _as_long(draft, filled)
            or _checked(draft, filled)
            or arms
        )
    chosen = set(arms)
    if unused := [column.name for column in draft.free if column not in chosen and column.levels]:
        notes.append(f"did not take as an arm: column {listing(unused)}")
    return arms


def _may_be_an_arm(column: Profile) -> bool:
    if column.kind is Kind.TEXT:
        return column.may_hold_values and (column.has_units or column.likelihood > 1)
    if column.kind is Kind.EMPTY:
        return bool(column.heading)
    return column.kind in (Kind.MEASURE, Kind.COUNT)


def _as_histogram(draft: Draft, columns: Sequence[Profile]) -> list[Profile]:
    """Return the values, if another column counts them. The doubt about the counts comes later."""
    if draft.options.count is not None or not any(c.kind is Kind.COUNT for c in columns):
        return []
    others = [column for column in columns if column.kind is not Kind.COUNT]
    bins = by_likelihood(others or (column for column in draft.free if column.may_hold_values))[:1]
    if bins:
        draft.advice["value"] = bins[0].name
    return bins


def _as_long(draft: Draft, columns: Sequence[Profile]) -> list[Profile]:
    """Return the values, with a doubt, if another column has a few numbers over and over."""
    ids = [column for column in draft.of_kind(Kind.ID) if not column.is_called(ENTITY)]
    found = [column for column in ids if column.has_few_levels and len(column.levels) > 1]
    most_levels, are_unlike = max(len(c.levels) for c in columns), differ_in_unit(columns)
    for column in columns if len(columns) > 1 else ():
        is_named = column.unit is None and (are_unlike or column.is_called(SETTING))
        is_plain = len(column.numbers) > len(column.cells) / 2  # with no units or failures
        has_fewer = 2 * len(column.levels) <= most_levels
        if column.repeats and is_plain and column.likelihood < 3 and (has_fewer or is_named):
            found.append(column)
    if len(columns) > 2 and are_unlike:  # a record of many metrics, of which some repeat
        found = [
            c for c in found if c.is_called(SETTING) or 1 < len(c.levels) <= MOST_NUMBERED_ARMS
        ]
    if not found:
        return []
    arm = max(found, key=arm_likelihood)
    value = by_likelihood(column for column in columns if column is not arm)[0]
    draft.doubt_samples(arm, arm=arm.name, value=value.name)
    draft.offer("if it does not name the arms", wide=True)
    return [value]


def _checked(draft: Draft, columns: Sequence[Profile]) -> list[Profile]:
    """Return the likeliest arms, with a doubt, unless all the columns plainly are arms."""
    names = listing(column.name for column in columns)
    # A row of units below the header often gives the unit just once.
    has_unit_row = draft.source.is_sheet and bool(draft.source.units)
    stated = [column for column in columns if column.unit or not has_unit_row]
    if odd := _counters_and_clocks(columns):
        rest = [column for column in columns if column not in odd] or odd
        return _advise(draft, may_not_hold_samples(odd[0]), rest, may_all_be_arms=True)
    if derived := _derived(columns):
        cause = f"the column {quoted(derived[0].name)} may be worked out from the others"
        rest = [column for column in columns if column not in derived]
        return _advise(draft, cause, rest, may_all_be_arms=True)
    has_no_units = all(column.unit is None for column in columns)
    if differ_in_unit(stated):
        cause = f"the headings name different units or measures: {names}"
        return _advise(draft, cause, columns, may_all_be_arms=has_no_units)
    if other := _sign_of_records(draft, columns):
        verb = "are the arms" if len(columns) > 1 else "holds the values"
        cause = f"cannot tell whether {names} {verb}, beside the column {quoted(other.name)}"
        return _advise(draft, cause, columns, may_all_be_arms=has_no_units)
    if alike := _passed_over(draft, columns):
        cause = f"cannot tell whether the column {quoted(alike[0].name)} is an arm"
        both = sorted([*alike, *columns], key=lambda column: column.position)
        draft.doubt(cause, columns=[column.name for column in both[:_MOST_IN_ADVICE]])
        draft.offer("if it is not", wide=True)
    return []


def _derived(columns: Sequence[Profile]) -> list[Profile]:
    """People add a difference or a mean to the right of the arms that it is made from."""
    if any(c.is_called(DERIVED) or c.heading.lower() in SUMMARY_NAMES for c in columns[:2]):
        return []  # the arms themselves have such names
    return [column for column in columns[2:] if column.is_called(DERIVED)]


def _passed_over(draft: Draft, arms: Sequence[Profile]) -> list[Profile]:
    """Return the columns whose cells look like the arms', under a heading such as "seq"."""
    others = draft.of_kind(Kind.INDEX, Kind.ID, Kind.STATUS)
    return [
        column
        for column in others
        if column.heading
        and not column.is_called(ENTITY)
        and column.is_scattered
        and any(arm.is_whole and arm.median / 4 < column.median < 4 * arm.median for arm in arms)
    ]


def _advise(
    draft: Draft, cause: str, columns: Sequence[Profile], *, may_all_be_arms: bool
) -> list[Profile]:
    """Advise the likeliest column, with those that measure the same as it."""
    likeliest = by_likelihood(columns)[0]
    alike = [column for column in columns if not differ_in_unit([likeliest, column])]
    names = [column.name for column in alike[:_MOST_IN_ADVICE]]
    # Given just the values, the reader would look for arms among the other columns.
    others = (column for column in draft.free if column is not likeliest)
    has_arms = any(c.kind is Kind.TEXT or may_number_arms(c, draft) for c in others)
    alone: dict[str, Any] = {"value": likeliest.name}
    if has_arms or may_all_be_arms:
        alone = {"columns": [likeliest.name]}
    if len(alike) == 1:
        draft.doubt(cause, **alone)
    elif draft.options.ranked or len(alike) == len(columns):
        draft.doubt(cause, columns=names)
        draft.offer("to take one column alone", **alone)
    else:
        draft.doubt(cause, **alone)
        draft.offer("if those are rival arms", columns=names)
    if may_all_be_arms or len(alike) > len(names):
        draft.offer("if each column of numbers is an arm", wide=True)
    return alike


def _counters_and_clocks(columns: Sequence[Profile]) -> list[Profile]:
    if len(columns) < 2:
        return []
    # Where several columns rise, they are arms that have been sorted.
    are_sorted = sum(column.keeps_rising for column in columns) > 1
    are_all_even = all(column.is_evenly_spaced for column in columns)

    def is_odd(column: Profile) -> bool:
        if column.is_evenly_spaced and not are_all_even:
            return True
        if column.keeps_rising and not are_sorted:
            return True
        if column.is_called(ENTITY):
            return column.is_whole
        return column.is_called(CLOCK, COUNTER, MAYBE_COUNTER) and column.likelihood < 3

    return list(filter(is_odd, columns))


def _sign_of_records(draft: Draft, arms: Sequence[Profile]) -> Profile | None:
    """Rows with a name, an id or a status are records, whose numbers are seldom rival arms."""
    top, chosen = max(column.likelihood for column in arms), set(arms)
    for column in draft.free:
        if column in chosen or not column.levels:
            continue
        if column.may_hold_values and column.likelihood >= top:
            return column
        if len(arms) > 1 and column.kind in (Kind.TEXT, Kind.ID, Kind.STATUS):
            return column
    return None
