"""Settle what each column is for. A role is guessed only where one reading is possible.

The user's options come first, then what a known tool means by its columns, then the guess. Where
a guess is in doubt it is still made, but only to be shown as advice: the refusal gives every
option that the table needs, so that the next try works.
"""

import difflib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qbandits.tables import _profile, _summaries
from qbandits.tables._failures import flag_style
from qbandits.tables._numbers import is_number, is_word
from qbandits.tables._options import Options, listing, quoted
from qbandits.tables._profile import Kind, Profile
from qbandits.tables._source import Line, Source, is_among, tidy_name
from qbandits.tables._table import Columns
from qbandits.tables._units import names_a_time, unit_in_heading, words_of

NO_COUNTS = "none"  # as the column of counts: each row is one sample, whatever the headings say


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
    return _Settling(source, options, notes).roles()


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


def arm_likelihood(column: Profile) -> tuple[bool, bool, bool, bool, int]:
    """A key by which the likeliest column of arms is the greatest."""
    patterns = (_profile.ARM, _profile.SETTING, _profile.LABEL)
    is_arm, is_setting, is_label = map(column.is_called, patterns)
    return is_arm, is_setting, is_label, not column.is_called(_profile.CONTEXT), -len(column.levels)


class _Settling:
    """Gives out the roles one by one, and collects the doubts and the advice on the way."""

    def __init__(self, source: Source, options: Options, notes: list[str]) -> None:
        self._source, self._options, self._notes = source, options, notes
        self._doubts: list[str] = []
        self._advice: dict[str, Any] = {}
        self._alternatives: list[str] = []
        self._rivals: list[Profile] = []

        conditions = self._conditions()
        self._sample = [
            line
            for line in source.sample
            if all(any(matches(line.cell(i), v) for v in cells) for i, cells in conditions.items())
        ] or source.sample
        self._columns = _profiles(source, self._sample, options)
        self._where = {self._columns[i]: cells for i, cells in conditions.items()}
        self._free = list(self._columns)  # the columns that have no role yet

    def roles(self) -> Roles:
        options, preset = self._options, self._source.preset
        counts_nothing = options.count == NO_COUNTS and NO_COUNTS not in self._source.headings
        arm = self._take(options.arm, "the arms")
        values = [self._take_value(name) for name in options.columns]
        if options.value is not None:
            values = [self._take_value(options.value)]
        count = None if counts_nothing else self._take(options.count, "the counts")
        one_per = None if options.one_per is None else self._named(options.one_per)
        self._free = [c for c in self._free if c is not one_per]
        if not values:
            _summaries.refuse_by_headings(self._columns, options)

        is_long = not options.wide and not options.columns
        if preset is not None and not options.wide:
            values = values or [self._take_value(preset.value)]
            arm = arm or (self._tools_arm(preset.arms) if is_long else None)
        elif arm is None and is_long:
            arm = self._guess_arm(has_value=bool(values))
        self._free = [c for c in self._free if c is not arm and c not in self._where]
        if not values and (arm is not None or count is not None):
            values = [self._guess_value(arm)]
        elif not values:
            values = self._guess_wide()
        self._free = [c for c in self._free if c not in values]

        unit = self._unit_column(values)
        if options.count is None and preset is None and not values[0].is_text:
            self._doubt_counts(values)
        self._doubt_metrics()
        if self._doubts:
            raise self._refusal()

        if arm is None:
            _refuse_twins(values)
        flags = self._flags(arm, values)
        obeys_flags = options.failed != "keep" and (preset is not None or bool(options.failed))
        return Roles(
            self._columns,
            arm,
            values,
            self._where,
            unit,
            count,
            one_per,
            flags,
            obeys_flags,
            self._rivals,
            [column for column in self._free if self._is_worth_watching(column)],
        )

    def _conditions(self) -> dict[int, list[str]]:
        headings, preset = self._source.headings, self._source.preset
        conditions: dict[int, list[str]] = {}
        for name, cells in self._options.conditions().items():
            conditions.setdefault(find_column(name, headings), []).extend(cells)
        arm = None if self._options.arm is None else find_column(self._options.arm, headings)
        for name, cell in preset.where.items() if preset else ():
            if (position := find_column(name, headings)) != arm:
                conditions.setdefault(position, [cell])
        return conditions

    def _named(self, name: str) -> Profile:
        return self._columns[find_column(name, self._source.headings)]

    def _take(self, name: str | None, role: str) -> Profile | None:
        return None if name is None else self._take_value(name, role)

    def _take_value(self, name: str, role: str = "the values") -> Profile:
        column = self._named(name)
        if column not in self._free:
            if self._options.columns and role == "the values":
                raise ValueError(
                    f"two arms are called {quoted(column.name)}; name each column once"
                )
            other = "the arms" if role == "the values" else "the arms or values"
            raise ValueError(
                f"the column {quoted(column.name)} cannot hold both {other} and {role}"
            )
        self._free.remove(column)
        return column

    def _of_kind(self, *kinds: Kind) -> list[Profile]:
        return [column for column in self._free if column.kind in kinds]

    def _doubt(self, cause: str, **advice: Any) -> None:
        self._doubts.append(cause)
        self._advice.update(advice)

    def _refusal(self) -> ValueError:
        verb = "choose, as in" if self._doubts[0].startswith("cannot tell") else "pass"
        advice = ", or ".join([self._options.spell(**self._advice), *self._alternatives])
        return ValueError(f"{'; '.join(self._doubts)}; {verb} {advice}")

    # The arms.

    def _tools_arm(self, names: Sequence[str]) -> Profile | None:
        present = [
            c for name in names for c in self._free if is_among(c.heading, [name]) and c.levels
        ]
        return next((c for c in present if len(c.levels) > 1), present[0] if present else None)

    def _guess_arm(self, *, has_value: bool) -> Profile | None:
        candidates = self._arm_candidates(has_value=has_value)
        if not candidates:
            return None
        candidates.sort(key=arm_likelihood, reverse=True)
        declared = [column for column in candidates if column.is_called(_profile.ARM)]
        pool = declared or candidates
        # A column with one name throughout compares nothing. It may vary further down, though.
        varying = [column for column in pool if len(column.levels) > 1]
        named = [column for column in pool if column.is_called(_profile.LABEL)]
        arm, *others = varying or named or pool
        if others := [other for other in others if not _is_alias(other, arm) or not varying]:
            names = listing(column.name for column in (arm, *others))
            self._doubt(f"cannot tell which column names the arms: {names}", arm=arm.name)
            self._alternatives.append(f"{self._options.spell(arm=others[0].name)} in its place")
        self._rivals = [column for column in pool if column is not arm]
        return arm

    def _arm_candidates(self, *, has_value: bool) -> list[Profile]:
        # A column that a condition narrows to one name compares nothing.
        narrowed = [c for c, cells in self._where.items() if len(cells) == 1]
        free = [c for c in self._free if c not in narrowed or c.is_called(_profile.ARM)]
        numbered = [c for c in free if c.kind is Kind.MEASURE and self._names_numbered_arms(c)]
        texts = [c for c in free if c.kind is Kind.TEXT]
        if not has_value and self._is_wide_with_units():
            texts = [c for c in texts if not c.has_units]
        if not has_value and len(texts) > 1:
            texts = [
                c for c in texts if c.is_called(_profile.ARM) or not c.may_hold_values
            ] or texts[:1]
        elif not has_value and not self._of_kind(Kind.MEASURE, Kind.COUNT):
            texts = [c for c in texts if not c.may_hold_values]
        repeating = [c for c in texts if not c.is_unique or c.is_called(_profile.ARM)]
        if numbered or repeating:
            return numbered + repeating
        # Failing that, a few ids may name the arms, or a few days, as of nightly builds.
        few = [c for c in free if c.is_text and c.has_few_levels and len(c.levels) > 1]
        if ids := [c for c in few if c.kind is Kind.ID]:
            return ids
        if days := [c for c in few if c.kind is Kind.TIMESTAMP and ":" not in c.levels[0]]:
            return days
        if not self._options.failed and (
            outcomes := [
                c
                for c in free
                if c.kind is Kind.STATUS and c.is_text and all(c.cells) and len(c.levels) > 1
            ]
        ):
            return outcomes[:1]
        if has_value and (codes := [c for c in free if self._may_be_a_setting(c)]):
            return codes
        # With thousands of arms, the sample may hold each name just once.
        if self._source.row_count > 2 * len(self._source.sample):
            return texts
        return [c for c in narrowed if c.kind is Kind.TEXT and c in self._free][:1]

    def _is_wide_with_units(self) -> bool:
        """Whether several columns hold amounts of one kind, under headings that say nothing."""
        amounts = [column for column in self._free if column.has_units]
        named = (_profile.ARM, _profile.LABEL, _profile.SETTING)
        if any(column.likelihood > 2 or column.is_called(*named) for column in amounts):
            return False
        return len(amounts) > 1 and not _differ_in_unit(amounts)

    def _names_numbered_arms(self, column: Profile) -> bool:
        """The heading is not enough: a wide table's arms may be "control" and "treatment"."""
        heading = column.heading.casefold()
        if heading == "arm":
            return True
        if not column.is_called(_profile.ARM, _profile.LABEL) or not column.repeats:
            return False
        others = {other.heading.casefold() for other in self._columns}
        return heading != "treatment" and others.isdisjoint({"control", "baseline"})

    def _may_be_a_setting(self, column: Profile) -> bool:
        if column.kind not in (Kind.MEASURE, Kind.ID) or column.is_called(_profile.ENTITY):
            return False
        if column.is_called(_profile.ARM, _profile.LABEL):
            return True
        if column.is_called(_profile.SETTING) or len(self._columns) == 2:
            return column.repeats
        return column.repeats and 1 < len(column.levels) <= 10 and column.unit is None

    # The values.

    def _by_likelihood(self, columns: Sequence[Profile]) -> list[Profile]:
        """Of several times, the longest is likeliest to be the whole of which others are parts."""

        def key(column: Profile) -> tuple[int, bool, bool, bool, float]:
            length = column.median if column.likelihood == 3 else 0
            return -column.likelihood, column.keeps_rising, column.is_whole, column.repeats, -length

        return sorted(columns, key=key)

    def _guess_value(self, arm: Profile | None) -> Profile:
        measures = self._of_kind(Kind.MEASURE)
        others = [column for column in self._free if column.may_hold_values]
        if not measures and not others and len(self._of_kind(Kind.COUNT, Kind.TEXT)) == 1:
            measures = self._of_kind(Kind.COUNT)  # there is nothing that they could be counts of
        if not measures and not others:
            raise self._no_values()
        # An unreadable column is never passed over for a less likely one, and asks no question of
        # a more likely one. A few labels over and over count as less likely.
        top = max((column.likelihood for column in measures), default=0)
        others = [c for c in others if c.likelihood - c.has_few_levels >= top or not measures]
        best, *rest = self._by_likelihood([*others, *measures])
        if best.is_called(_profile.VALUE):
            named = (_profile.VALUE, _profile.MAYBE_COUNT)
            rest = [
                column for column in rest if column.is_called(*named) and len(column.levels) > 1
            ]
        advice = {"arm": arm.name} if arm else {}
        unreadable = [column for column in (best, *rest) if not _is_readable(column)]
        if unreadable and (not measures or unreadable[0].likelihood > top):
            return unreadable[0]  # reading it names the first cell that is at fault
        if unreadable and rest:
            column, other = unreadable[0], self._by_likelihood(measures)[0]
            cause = (
                f"the column {quoted(column.name)} may hold the values, but it starts "
                f"{quoted(column.cells[0])}: write it as numbers, or else take another"
            )
            self._doubt(cause, **advice, value=other.name)
            return other
        is_counter = best.is_evenly_spaced and best.is_unique and best.likelihood == 0
        if rest:
            names = listing(column.name for column in (best, *rest))
            cause = f"cannot tell which column holds the values: {names}"
            self._doubt(cause, **advice, value=best.name)
            self._offer_alternatives(arm, [best, *rest])
        elif best.kind is Kind.TIMESTAMP or is_counter:
            self._doubt(_may_not_hold_samples(best), **advice, value=best.name)
        return best

    def _offer_alternatives(self, arm: Profile | None, candidates: Sequence[Profile]) -> None:
        options = self._options
        for column in candidates[1:]:
            if column.is_called(_profile.MAYBE_COUNT) and options.count is None:
                self._alternatives.append(
                    f"{options.spell(**self._advice, count=column.name)} if it is a histogram"
                )
                return
        is_long = options.arm or options.count or (arm and arm.is_called(_profile.ARM))
        if not is_long and not _differ_in_unit(candidates):
            self._alternatives.append(f"{options.spell(wide=True)} if each of them is an arm")

    def _guess_wide(self) -> list[Profile]:
        options = self._options
        arms = [
            column
            for column in self._free
            if column.kind in (Kind.MEASURE, Kind.COUNT)
            or (column.kind is Kind.EMPTY and column.heading)
            or (
                column.may_hold_values
                and (column.has_units or column.likelihood > 1)
                and column.kind is Kind.TEXT
            )
        ]
        clocks = [c for c in arms if c.is_called(_profile.CLOCK) and c.is_evenly_spaced]
        if len(clocks) < len(arms) and not self._of_kind(Kind.COUNT):
            arms = [column for column in arms if column not in clocks]
        if not any(column.kind is not Kind.EMPTY for column in arms):
            return [self._guess_value(None)]
        if not options.wide:
            arms = self._without_doubtful_arms(arms)
        if unused := [c.name for c in self._free if c not in arms and c.levels]:
            self._notes.append(f"did not take as an arm: column {listing(unused)}")
        return arms

    def _without_doubtful_arms(self, arms: list[Profile]) -> list[Profile]:
        """Numbered arms, row numbers or other metrics would otherwise compete as if arms."""
        spell = self._options.spell
        filled = [column for column in arms if column.kind is not Kind.EMPTY]
        likeliest = self._by_likelihood(filled)[0]
        if len(filled) == 1 and filled[0].kind is Kind.COUNT:
            if bins := [c for c in self._free if c.may_hold_values]:
                return bins[:1]  # reading it names the first cell that is at fault
        elif any(column.kind is Kind.COUNT for column in filled):
            self._advice["value"] = likeliest.name
            return [likeliest]  # the doubt about the counts follows

        cause = None
        if setting := self._numbered_arms(filled):
            value = self._by_likelihood([c for c in filled if c is not setting])[0]
            self._doubt(_may_not_hold_samples(setting), arm=setting.name, value=value.name)
            self._alternatives.append(f"{spell(wide=True)} if it does not name the arms")
            return [value]
        if odd := self._counters_and_clocks(filled):
            cause, kept = _may_not_hold_samples(odd[0]), [c for c in filled if c not in odd] or odd
        elif _differ_in_unit(
            filled, blank_is_same=self._source.is_sheet and bool(self._source.units)
        ):
            cause = (
                f"the headings name different units or measures: {listing(c.name for c in filled)}"
            )
            kept = filled
        elif blockers := [c for c in self._free if c not in arms and self._blocks_wide(c, filled)]:
            cause = (
                f"cannot tell whether {listing(c.name for c in filled)} "
                f"{'are the arms' if len(filled) > 1 else 'holds the values'}, beside the column "
                f"{quoted(blockers[0].name)}"
            )
            kept = filled
        if cause is None:
            return arms
        likeliest = self._by_likelihood(kept)[0]
        alike = [column for column in kept if not _differ_in_unit([likeliest, column])]
        names = [column.name for column in alike[:8]]
        others = [column for column in self._free if column is not likeliest]
        if odd or any(c.kind is Kind.TEXT or self._may_be_a_setting(c) for c in others):
            alone: dict[str, Any] = {"columns": [likeliest.name]}
        else:
            alone = {"value": likeliest.name}
        if len(alike) == 1:
            self._doubt(cause, **alone)
        elif self._options.ranked or len(alike) == len(kept):
            self._doubt(cause, columns=names)
            self._alternatives.append(f"{spell(**alone)} to take one column alone")
        else:
            self._doubt(cause, **alone)
            self._alternatives.append(f"{spell(columns=names)} if those are rival arms")
        if len(alike) > len(names) or odd or all(column.unit is None for column in filled):
            self._alternatives.append(f"{spell(wide=True)} if each column of numbers is an arm")
        return alike

    def _numbered_arms(self, columns: Sequence[Profile]) -> Profile | None:
        """Return a column of a few numbers over and over, beside one that looks like results."""
        most_levels = max(len(column.levels) for column in columns)
        ids = [c for c in self._of_kind(Kind.ID) if c.has_few_levels and len(c.levels) > 1]
        found = [c for c in ids if not c.is_called(_profile.ENTITY)]
        for column in columns if len(columns) > 1 else ():
            is_named = column.is_called(_profile.SETTING) or _differ_in_unit(columns)
            is_plainer = 2 * len(column.levels) <= most_levels or (is_named and column.unit is None)
            is_plain = len(column.numbers) > len(column.cells) / 2  # with no units or failures
            if column.repeats and is_plainer and column.likelihood < 3 and is_plain:
                found.append(column)
        if len(columns) > 2 and _differ_in_unit(columns):
            found = [c for c in found if c.is_called(_profile.SETTING) or 1 < len(c.levels) <= 10]
        return max(found, key=arm_likelihood, default=None)

    def _counters_and_clocks(self, columns: Sequence[Profile]) -> list[Profile]:
        if len(columns) < 2:
            return []
        any_sorted = sum(column.keeps_rising for column in columns) > 1
        all_even = all(column.is_evenly_spaced for column in columns)
        named = (_profile.CLOCK, _profile.COUNTER, _profile.MAYBE_COUNTER, _profile.ENTITY)
        return [
            column
            for column in columns
            if (column.is_evenly_spaced and not all_even)
            or (column.keeps_rising and not any_sorted)
            or (
                column.is_called(*named)
                and column.likelihood < 3
                and (column.is_whole or not column.is_called(_profile.ENTITY))
            )
        ]

    def _blocks_wide(self, column: Profile, arms: Sequence[Profile]) -> bool:
        """Rows with an id or a status are records, whose numbers are seldom rival arms."""
        if column.may_hold_values and column.likelihood >= max(c.likelihood for c in arms):
            return True
        return (
            len(arms) > 1
            and column.kind in (Kind.TEXT, Kind.ID, Kind.STATUS)
            and bool(column.levels)
        )

    def _no_values(self) -> ValueError:
        spell, place = self._options.spell, self._source.place
        if numeric := [column for column in self._free if column.numbers and not column.is_text]:
            column = max(numeric, key=lambda c: c.kind in (Kind.STATUS, Kind.COUNT))
            return ValueError(
                f"found no column of measurements: {quoted(column.name)} seems to hold "
                f"{column.kind.value}; pass {spell(value=column.name)} if these are the values"
            )
        cells = [
            (row.number, row.cell(c.position)) for c in self._free[::-1] for row in self._sample
        ]
        words = [(line, cell) for line, cell in cells if is_word(cell, self._options)]
        line, cell = max(words, key=lambda word: any(map(str.isdigit, word[1])), default=(0, ""))
        example = f": {place} {line} has {quoted(cell)}" if cell else ""
        remedy = f"pass {spell(value='COLUMN')} if the numbers start further down"
        if self._source.separator is not None and len(self._columns) == 1:
            remedy = f"pass {spell(separator='CHARACTER')} if it has several columns"
        return ValueError(f"found no column of numbers in the first rows{example}; {remedy}")

    # The columns that change what the values mean.

    def _unit_column(self, values: Sequence[Profile]) -> Profile | None:
        """Return the column that gives these values' units: ``unit``, or ``time_unit``."""
        for column in self._columns:
            if column.kind is not Kind.UNIT or (
                column not in self._free and column not in self._where
            ):
                continue
            subject = set(words_of(column.heading)) - {"unit", "units", "uom"}
            if subject and all(subject <= set(words_of(value.heading)) for value in values):
                break
            measures = [c for c in self._columns if c.kind is Kind.MEASURE]
            before = [c for c in measures if c.position < column.position][-1:] or measures[:1]
            is_for_another = any(subject & set(words_of(c.heading)) for c in measures)
            is_beside = before[:1] == list(values[-1:]) or values[0].is_called(_profile.VALUE)
            if is_beside and not is_for_another and not any(v.stated_unit for v in values):
                break
        else:
            return None
        self._free = [c for c in self._free if c is not column]
        return column

    def _doubt_counts(self, values: Sequence[Profile]) -> None:
        for column in self._of_kind(Kind.COUNT):
            if len(values) == 1 and (set(column.levels) != {"1"} or "value" in self._advice):
                self._doubt(
                    f"the column {quoted(column.name)} seems to say how many samples each row "
                    "stands for",
                    count=column.name,
                )
                none = self._options.spell(**{**self._advice, "count": NO_COUNTS})
                self._alternatives.append(f"{none} if each row is one sample")
                return

    def _doubt_metrics(self) -> None:
        """Join the other doubts, so that one message settles all. `_audit` checks every row."""
        for column in self._of_kind(Kind.METRIC):
            if len(column.levels) > 1:
                cause = f"the column {quoted(column.name)} mixes {listing(column.levels, 4)}"
                self._doubt(cause, where={column.name: likeliest_metric(column.levels)})
                if (
                    self._options.arm is None
                    and not self._options.columns
                    and len(self._columns) == 2
                ):
                    self._alternatives.append(
                        f"{self._options.spell(arm=column.name)} to compare them"
                    )
                return

    def _flags(self, arm: Profile | None, values: Sequence[Profile]) -> list[Profile]:
        if (preset := self._source.preset) is not None:
            return [
                c for c in self._columns if is_among(c.heading, preset.failures) and c is not arm
            ]
        return [
            column
            for column in self._columns
            if column is not arm and column not in values and _may_mark_failures(column)
        ]

    def _is_worth_watching(self, column: Profile) -> bool:
        if (preset := self._source.preset) is not None:
            return is_among(column.heading, preset.factors)
        if column.kind in (Kind.METRIC, Kind.UNIT, Kind.COUNT) or column in self._rivals:
            return True
        if column.is_called(_profile.ENTITY):
            return column.is_text or column.is_whole
        if column.kind is Kind.MEASURE:
            return column.is_called(_profile.SETTING) and column.repeats
        return column.kind in (Kind.TEXT, Kind.ID, Kind.INDEX) and not column.is_unique


def _profiles(source: Source, sample: Sequence[Line], options: Options) -> list[Profile]:
    uses, has_header = Counter(source.headings), any(source.headings)
    return [
        Profile(
            position,
            heading,
            heading if heading and uses[heading] == 1 else str(position + 1),
            [line.cell(position) for line in sample],
            source.units.get(position),
            has_header,
            options,
        )
        for position, heading in enumerate(source.headings)
    ]


def _is_readable(column: Profile) -> bool:
    return column.kind is not Kind.EMPTY and not column.is_text


def _is_alias(column: Profile, other: Profile) -> bool:
    """Whether two columns divide the rows in the same way, as a name and its description do."""
    pairs = set(zip(column.cells, other.cells, strict=True))
    return other.repeats and len(pairs) == len(set(column.cells)) == len(set(other.cells))


def _differ_in_unit(columns: Sequence[Profile], *, blank_is_same: bool = False) -> bool:
    """Whether the headings or the cells say that some columns measure different things."""
    kinds = {column.unit.kind if column.unit else None for column in columns}
    if blank_is_same:
        kinds.discard(None)
    elif None in kinds and len({tuple(words_of(c.heading)[:-1]) or c for c in columns}) == 1:
        return False  # model_s beside model_m is a size, and latency_us beside latency_eu a region
    if len(kinds) > 1:
        return True
    return kinds == {None} and len({names_a_time(column.heading) for column in columns}) > 1


def _may_not_hold_samples(column: Profile) -> str:
    start = ", ".join(quoted(cell)[1:-1] for cell in column.cells[:4])
    return f"the column {quoted(column.name)} may not hold samples: it starts {start}"


def _may_mark_failures(column: Profile) -> bool:
    style = flag_style(column.heading)
    if column.kind is Kind.STATUS:
        return style is not None or column.is_text or "200" in column.levels
    if column.kind is Kind.MEASURE:  # a count of errors
        return style == "failure" and column.is_whole and "0" in column.levels and column.repeats
    return column.kind is Kind.TEXT and style == "status"


def _refuse_twins(arms: Sequence[Profile]) -> None:
    for heading, uses in Counter(column.heading for column in arms).items():
        if heading and uses > 1:
            raise ValueError(f"two arms are called {quoted(heading)}; give each its own name")
