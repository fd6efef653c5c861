"""Guess which column of a long table names the arms."""

from qbandits.tables._draft import Draft
from qbandits.tables._guess_value import differ_in_unit
from qbandits.tables._options import listing
from qbandits.tables._profile import ARM, CONTEXT, ENTITY, LABEL, SETTING, Kind, Profile

MOST_NUMBERED_ARMS = 10  # in a column whose heading does not say what it is


def guess_arm(draft: Draft, *, has_value: bool) -> tuple[Profile | None, list[Profile]]:
    """Return the column of arms, if there is one, and its rivals.

    The rivals tell no rows of an arm apart in the sample, but they may further down.
    """
    candidates = sorted(_candidates(draft, has_value=has_value), key=arm_likelihood, reverse=True)
    if not candidates:
        return None, []
    candidates = [column for column in candidates if column.is_called(ARM)] or candidates
    varying = [column for column in candidates if len(column.levels) > 1]
    labels = [column for column in candidates if column.is_called(LABEL)]
    arm, *others = varying or labels or candidates
    if varying:
        others = [other for other in others if not _is_alias(other, arm)]
    if others:
        names = listing(column.name for column in (arm, *others))
        draft.doubt(f"cannot tell which column names the arms: {names}", arm=arm.name)
        draft.offer("in its place", arm=others[0].name)
    return arm, [column for column in candidates if column is not arm]


def arm_likelihood(column: Profile) -> tuple[bool, bool, bool, bool, int]:
    """A key by which the likeliest column of arms is the greatest."""
    is_arm, is_setting, is_label, is_context = map(column.is_called, (ARM, SETTING, LABEL, CONTEXT))
    return is_arm, is_setting, is_label, not is_context, -len(column.levels)


def may_number_arms(column: Profile, draft: Draft) -> bool:
    """Whether a column of numbers could name the arms, once the values are known."""
    if column.kind not in (Kind.MEASURE, Kind.ID) or column.is_called(ENTITY):
        return False
    if column.is_called(ARM, LABEL):
        return True
    if column.is_called(SETTING) or len(draft.columns) == 2:
        return column.repeats
    return column.repeats and 1 < len(column.levels) <= MOST_NUMBERED_ARMS and column.unit is None


def _candidates(draft: Draft, *, has_value: bool) -> list[Profile]:
    """Return the columns of the first sort that the table has, from the likeliest sort down."""
    # A column that a condition narrows to one name compares nothing.
    narrowed = [column for column, cells in draft.conditions.items() if len(cells) == 1]
    free = [column for column in draft.free if column not in narrowed or column.is_called(ARM)]
    texts = [column for column in free if column.kind is Kind.TEXT]
    if not has_value:
        texts = _without_likely_values(texts, draft)

    numbered = [column for column in free if _is_headed_as_arms(column, draft)]
    repeating = [column for column in texts if not column.is_unique or column.is_called(ARM)]
    few = [c for c in free if c.is_text and c.has_few_levels and len(c.levels) > 1]
    ids = [column for column in few if column.kind is Kind.ID]
    days = [c for c in few if c.kind is Kind.TIMESTAMP and ":" not in c.levels[0]]
    outcomes = [c for c in few if c.kind is Kind.STATUS and all(c.cells)]
    sorts = (
        numbered + repeating,
        ids,
        days,
        [] if draft.options.failed else outcomes[:1],
        [column for column in free if has_value and may_number_arms(column, draft)],
        # With thousands of arms, the sample may hold each name just once.
        texts if draft.source.row_count > 2 * len(draft.sample) else [],
        [column for column in narrowed if column.kind is Kind.TEXT and column in draft.free][:1],
    )
    return next(filter(None, sorts), [])


def _without_likely_values(texts: list[Profile], draft: Draft) -> list[Profile]:
    """Cells such as "4 KB" may name the arms, or be the values."""
    amounts = [column for column in draft.free if column.has_units]
    is_named = any(c.likelihood > 2 or c.is_called(ARM, LABEL, SETTING) for c in amounts)
    if len(amounts) > 1 and not is_named and not differ_in_unit(amounts):
        texts = [column for column in texts if not column.has_units]  # they are a wide table's arms
    plain = [column for column in texts if column.is_called(ARM) or not column.may_hold_values]
    if plain or (len(texts) == 1 and not draft.of_kind(Kind.MEASURE, Kind.COUNT)):
        return plain
    return texts[:1]


def _is_headed_as_arms(column: Profile, draft: Draft) -> bool:
    """The heading is not enough: a wide table's arms may be "control" and "treatment"."""
    if not column.is_called(ARM, LABEL) or column.kind is not Kind.MEASURE:
        return False
    heading = column.heading.casefold()
    if heading == "arm":
        return True
    others = {other.heading.casefold() for other in draft.columns}
    return column.repeats and heading != "treatment" and others.isdisjoint({"control", "baseline"})


def _is_alias(column: Profile, other: Profile) -> bool:
    """Whether two columns divide the rows in the same way, as a name and its description do."""
    pairs = set(zip(column.cells, other.cells, strict=True))
    return other.repeats and len(pairs) == len(set(column.cells)) == len(set(other.cells))
