"""Guess which column of a long table holds the values."""

from collections.abc import Iterable, Sequence

from qbandits.tables._draft import Draft
from qbandits.tables._numbers import is_word
from qbandits.tables._options import listing, quoted
from qbandits.tables._profile import ARM, MAYBE_COUNT, VALUE, Kind, Profile
from qbandits.tables._units import differ_by_last_word, names_a_time


def guess_value(draft: Draft, arm: Profile | None) -> Profile:
    """Return the likeliest column. If it cannot be read, reading it names the cell at fault."""
    measures = draft.of_kind(Kind.MEASURE)
    others = [column for column in draft.free if column.may_hold_values]
    if not measures and not others and len(draft.of_kind(Kind.COUNT, Kind.TEXT)) == 1:
        measures = draft.of_kind(Kind.COUNT)  # there is nothing that they could be counts of
    if not measures and not others:
        raise _no_values(draft)

    # An unreadable column is never passed over for a less likely one, and asks no question of a
    # more likely one. A few labels over and over count as a little less likely.
    top = max((column.likelihood for column in measures), default=-1)
    others = [column for column in others if column.likelihood - column.has_few_levels >= top]
    best, *rest = by_likelihood([*others, *measures])
    if best.is_called(VALUE):
        # That heading settles it, unless another column says as clearly what it is.
        rest = [
            c for c in rest if c.likelihood > 2 or (c.is_called(MAYBE_COUNT) and len(c.levels) > 1)
        ]
    unreadable = [column for column in (best, *rest) if column.kind is Kind.EMPTY or column.is_text]
    if unreadable and unreadable[0].likelihood > top:
        return unreadable[0]

    advice = {"arm": arm.name} if arm else {}
    is_counter = best.is_evenly_spaced and best.is_unique and best.likelihood == 0
    if unreadable:
        best = by_likelihood(measures)[0]
        cause = (
            f"the column {quoted(unreadable[0].name)} may hold the values, but it starts "
            f"{quoted(unreadable[0].cells[0])}: write it as numbers, or else take another"
        )
        draft.doubt(cause, **advice, value=best.name)
    elif rest:
        names = listing(column.name for column in (best, *rest))
        draft.doubt(
            f"cannot tell which column holds the values: {names}", **advice, value=best.name
        )
        _offer_other_readings(draft, arm, [best, *rest])
    elif best.kind is Kind.TIMESTAMP or is_counter:
        draft.doubt_samples(best, **advice, value=best.name)
    return best


def by_likelihood(columns: Iterable[Profile]) -> list[Profile]:
    """Sort columns, the likeliest to hold the values first."""

    def key(column: Profile) -> tuple[int, bool, bool, bool, float]:
        # Of several times, the longest is likeliest to be the whole of which the others are parts.
        length = column.median if column.likelihood == 3 else 0
        return -column.likelihood, column.keeps_rising, column.is_whole, column.repeats, -length

    return sorted(columns, key=key)


def differ_in_unit(columns: Sequence[Profile]) -> bool:
    """Whether the headings or the cells say that some columns measure different things."""
    kinds = {column.unit.kind if column.unit else None for column in columns}
    if None in kinds and differ_by_last_word([column.heading for column in columns]):
        return False
    if kinds == {None}:
        return len({names_a_time(column.heading) for column in columns}) > 1
    return len(kinds) > 1


def _offer_other_readings(draft: Draft, arm: Profile | None, candidates: Sequence[Profile]) -> None:
    options = draft.options
    counts = [column for column in candidates[1:] if column.is_called(MAYBE_COUNT)]
    is_long = options.arm or options.count or (arm and arm.is_called(ARM))
    if arm and len(candidates) > len(arm.cells) == len(arm.levels):
        draft.offer("transpose the table if each row holds one arm's samples")
    elif counts and options.count is None:
        draft.offer("if it is a histogram", **draft.advice, count=counts[0].name)
    elif not is_long and not differ_in_unit(candidates):
        draft.offer("if each of them is an arm", wide=True)


def _no_values(draft: Draft) -> ValueError:
    spell, source = draft.options.spell, draft.source
    if numeric := [column for column in draft.free if column.numbers and not column.is_text]:
        column = max(numeric, key=lambda c: c.kind in (Kind.STATUS, Kind.COUNT))
        return ValueError(
            f"found no column of measurements: {quoted(column.name)} seems to hold "
            f"{column.kind.value}; pass {spell(value=column.name)} if these are the values"
        )
    cells = [(row.number, row.cell(c.position)) for c in draft.free[::-1] for row in draft.sample]
    words = [(line, cell) for line, cell in cells if is_word(cell, draft.options)]
    line, cell = max(words, key=lambda word: any(map(str.isdigit, word[1])), default=(0, ""))
    example = f": {source.place} {line} has {quoted(cell)}" if cell else ""
    remedy = f"pass {spell(value='COLUMN')} if the numbers start further down"
    if source.separator is not None and len(draft.columns) == 1:
        remedy = f"pass {spell(separator='CHARACTER')} if it has several columns"
    return ValueError(f"found no column of numbers in the first rows{example}; {remedy}")
