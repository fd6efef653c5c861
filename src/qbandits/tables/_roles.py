"""Settle what each column is for. A role is guessed only where one reading is possible.

The user's options come first, then what a known tool means by its columns, then the guess.
"""

import difflib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qbandits.tables import _profile, _summaries
from qbandits.tables._draft import Draft
from qbandits.tables._failures import flag_style
from qbandits.tables._guess_arm import guess_arm
from qbandits.tables._guess_value import guess_value
from qbandits.tables._guess_wide import guess_wide
from qbandits.tables._numbers import is_number
from qbandits.tables._options import Options, listing, quoted
from qbandits.tables._profile import Kind, Profile
from qbandits.tables._source import Preset, Source, is_among, tidy_name
from qbandits.tables._table import Columns
from qbandits.tables._units import names_a_time, unit_in_heading, words_of

NO_COUNTS = "none"  # as the column of counts: each row is one sample, whatever the headings say
SEEMS_TO_COUNT = "seems to say how many samples each row stands for"


@dataclass(frozen=True)
class Roles:
    """The columns by role. Without ``arm`` the table is wide, and each column of values is an arm.

    Attributes:
        columns: All the columns.
        conditions: The cells that a row must have, in some columns, to be kept.
        flags: The columns that mark, or seem to mark, failed rows.
        obeys_flags: Whether those rows count as failed. Otherwise they get a warning.
        rivals: Columns that might have been the arms, had they varied in the sample.
        watched: Columns that are left out, but may change the meaning of the values.
    """

    columns: Sequence[Profile]
    arm: Profile | None
    values: Sequence[Profile]
    conditions: Mapping[Profile, Sequence[str]]
    unit: Profile | None
    count: Profile | None
    one_per: Profile | None
    flags: Sequence[Profile]
    obeys_flags: bool
    rivals: Sequence[Profile]
    watched: Sequence[Profile]

    @property
    def labels(self) -> list[Profile]:
        """The columns that are read as names rather than as numbers."""
        some = (self.arm, self.unit, self.one_per, *self.conditions, *self.flags, *self.watched)
        return list(dict.fromkeys(column for column in some if column is not None))

    def account(self) -> Columns:
        """Say of every column whether it is used, and for what."""
        roles: dict[str, Sequence[Profile | None]] = {
            "arms": [self.arm],
            "values": self.values,
            "units": [self.unit],
            "counts": [self.count],
            "filter": list(self.conditions),
            "failures": self.flags if self.obeys_flags else [],
            "ids": [self.one_per],
        }
        used: dict[str, str] = {}
        for role, columns in roles.items():
            for column in filter(None, columns):
                used.setdefault(column.name, role)
        left_out = (c.name for c in self.columns if c.name not in used and (c.heading or c.levels))
        return Columns(used, tuple(left_out))


def settle_roles(source: Source, options: Options, notes: list[str]) -> Roles:
    """Follow the user's options, and settle the rest if the first rows leave no doubt."""
    conditions = _conditions(source, options)
    sample = [
        line
        for line in source.sample
        if all(any(matches(line.cell(i), v) for v in cells) for i, cells in conditions.items())
    ]
    draft, preset = Draft(source, sample or source.sample, conditions, options), source.preset

    counts_nothing = options.count == NO_COUNTS and NO_COUNTS not in source.headings
    arm, count, one_per = (
        None if name is None else _named(draft, name)
        for name in (options.arm, None if counts_nothing else options.count, options.one_per)
    )
    names = options.columns if options.value is None else [options.value]
    values = [_named(draft, name) for name in names]
    draft.assign([arm, count, one_per, *values])
    arm, values, rivals = _arm_and_values(draft, arm, values, count is not None, notes)
    _refuse_two_roles(arm, values, count)

    unit = _unit_column(draft, values)
    draft.assign([unit])
    if options.count is None and preset is None and len(values) == 1:
        _doubt_counts(draft, values[0])
    _doubt_metrics(draft, has_arm=arm is not None)
    draft.refuse_if_in_doubt()

    data = {arm, *values}
    return Roles(
        columns=draft.columns,
        arm=arm,
        values=values,
        conditions=draft.conditions,
        unit=unit,
        count=count,
        one_per=one_per,
        flags=[c for c in draft.columns if c not in data and _may_mark_failures(c, preset)],
        obeys_flags=options.failed != "keep" and (preset is not None or bool(options.failed)),
        rivals=rivals,
        watched=[c for c in draft.free if c in rivals or _is_worth_watching(c, preset)],
    )


def find_column(name: str, headings: Sequence[str]) -> int:
    """Return the position of a column given by heading, in any letter case, or by number from 1."""
    wanted = tidy_name(name)
    found = [i for i, heading in enumerate(headings) if heading == wanted] or [
        i for i, heading in enumerate(headings) if heading.casefold() == wanted.casefold()
    ]
    if len(found) > 1:
        positions = " or ".join(str(i + 1) for i in found[:8])
        raise ValueError(f"several columns are called {quoted(name)}; give a number: {positions}")
    if found:
        return found[0]
    if wanted.isdecimal() and len(wanted) < 6 and 1 <= int(wanted) <= len(headings):
        return int(wanted) - 1
    names = [heading or str(i) for i, heading in enumerate(headings, 1)]
    near = difflib.get_close_matches(wanted, names, n=1)
    hint = f" Did you mean {quoted(near[0])}?" if near else ""
    raise ValueError(
        f"there is no column {quoted(name)}.{hint} The columns are {listing(names, 20)}."
    )


def matches(cell: str, wanted: str) -> bool:
    """Whether a stripped cell meets a condition. 200.0 is 200, and True is true; 007 is not 7."""
    wanted = tidy_name(wanted)
    if wanted.lower() in ("true", "false"):
        return cell.lower() == wanted.lower()
    if is_number(cell) and is_number(wanted):
        return cell.removesuffix(".0") == wanted.removesuffix(".0")
    return cell == wanted


def likeliest_metric(names: Sequence[str]) -> str:
    """Return the first name of a time among the names of metrics or units, or else the first."""

    def is_time(name: str) -> bool:
        unit = unit_in_heading(name) or unit_in_heading(f"({name})")
        return unit.kind == "time" if unit else names_a_time(name)

    return next(filter(is_time, names), names[0])


def _conditions(source: Source, options: Options) -> dict[int, list[str]]:
    """Return the user's conditions, and a tool's on any column that the user has left alone."""
    conditions: dict[int, list[str]] = {}
    for name, cells in options.conditions().items():
        conditions.setdefault(find_column(name, source.headings), []).extend(cells)
    arm = None if options.arm is None else find_column(options.arm, source.headings)
    for name, cell in source.preset.where.items() if source.preset else ():
        if (position := find_column(name, source.headings)) != arm:
            conditions.setdefault(position, [cell])
    return conditions


def _arm_and_values(
    draft: Draft, arm: Profile | None, values: list[Profile], has_counts: bool, notes: list[str]
) -> tuple[Profile | None, list[Profile], list[Profile]]:
    """Fill in what the user has not named. Also return the rivals of a guessed column of arms."""
    options, preset, rivals = draft.options, draft.source.preset, list[Profile]()
    if not values:
        _summaries.refuse_by_headings(draft.columns, options)
    needs_arm = arm is None and not options.wide and not options.columns
    if preset is not None and not options.wide:
        values = values or [_named(draft, preset.value)]
        arm = _tools_arm(draft, preset.arms) if needs_arm else arm
    elif needs_arm:
        arm, rivals = guess_arm(draft, has_value=bool(values))
    draft.assign([arm, *draft.conditions])
    if not values:
        is_long = arm is not None or (has_counts and not options.wide)
        values = [guess_value(draft, arm)] if is_long else guess_wide(draft, notes)
    draft.assign(values)
    return arm, values, rivals


def _named(draft: Draft, name: str) -> Profile:
    return draft.columns[find_column(name, draft.source.headings)]


def _refuse_two_roles(
    arm: Profile | None, values: Sequence[Profile], count: Profile | None
) -> None:
    if arm is not None and arm in values:
        raise ValueError(f"the column {quoted(arm.name)} cannot hold both the arms and the values")
    if count is not None and count in (arm, *values):
        raise ValueError(
            f"the column {quoted(count.name)} cannot hold the counts and have another role"
        )
    for name, uses in Counter(column.heading or column.name for column in values).items():
        if uses > 1:
            raise ValueError(f"two arms are called {quoted(name)}; give each its own name")


def _tools_arm(draft: Draft, names: Sequence[str]) -> Profile | None:
    present = [c for name in names for c in draft.free if is_among(c.heading, [name]) and c.levels]
    varying = [column for column in present if len(column.levels) > 1]
    return next(iter(varying or present), None)


def _unit_column(draft: Draft, values: Sequence[Profile]) -> Profile | None:
    """Return the column that gives these values' units: ``time_unit``, or ``unit`` beside them."""
    measures = [column for column in draft.columns if column.kind is Kind.MEASURE]
    for column in (*draft.free, *draft.conditions):
        if column.kind is not Kind.UNIT:
            continue
        subject = set(words_of(column.heading)) - {"unit", "units", "uom"}
        if subject and all(subject <= set(words_of(value.heading)) for value in values):
            return column
        nearest = [c for c in measures if c.position < column.position][-1:] or measures[:1]
        is_beside = values[-1] in nearest or values[0].is_called(_profile.VALUE)
        is_for_another = any(subject & set(words_of(c.heading)) for c in measures)
        if is_beside and not is_for_another and not any(value.stated_unit for value in values):
            return column
    return None


def _doubt_counts(draft: Draft, value: Profile) -> None:
    """Like `_doubt_metrics`, this joins the other doubts. `_audit` checks every row later."""
    for column in draft.of_kind(Kind.COUNT):
        if not value.is_text and (column.levels != ["1"] or "value" in draft.advice):
            cause = f"the column {quoted(column.name)} {SEEMS_TO_COUNT}"
            draft.doubt(cause, count=column.name)
            draft.offer("if each row is one sample", **{**draft.advice, "count": NO_COUNTS})
            return


def _doubt_metrics(draft: Draft, *, has_arm: bool) -> None:
    for column in draft.of_kind(Kind.METRIC):
        if len(column.levels) > 1:
            cause = f"the column {quoted(column.name)} mixes {listing(column.levels, 4)}"
            draft.doubt(cause, where={column.name: likeliest_metric(column.levels)})
            if not has_arm and not draft.options.columns:
                draft.offer("to compare them", arm=column.name)
            return


def _may_mark_failures(column: Profile, preset: Preset | None) -> bool:
    if preset is not None:
        return is_among(column.heading, preset.failures)
    style = flag_style(column.heading)
    if column.kind is Kind.STATUS:
        return style is not None or column.is_text or "200" in column.levels
    if column.kind is Kind.MEASURE:  # a count of errors
        return style == "failure" and column.is_whole and "0" in column.levels and column.repeats
    return column.kind is Kind.TEXT and style == "status"


def _is_worth_watching(column: Profile, preset: Preset | None) -> bool:
    if preset is not None:
        return is_among(column.heading, preset.factors)
    if column.kind in (Kind.METRIC, Kind.UNIT, Kind.COUNT):
        return True
    if column.is_called(_profile.ENTITY):
        return column.is_text or column.is_whole
    if column.kind is Kind.MEASURE:
        return column.is_called(_profile.SETTING) and column.repeats
    return column.kind in (Kind.TEXT, Kind.ID, Kind.INDEX) and not column.is_unique
