"""Roles in the making: the columns that have none yet, and the doubts about the guesses so far.

Where a guess is in doubt it is still made, but only to be shown as advice. One refusal then gives
every option that the table needs, so that the next try works.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from qbandits.tables._options import Options, quoted
from qbandits.tables._profile import Kind, Profile
from qbandits.tables._source import Line, Source


class Draft:
    """What the steps that give out the roles share.

    Attributes:
        sample: The first rows, of those that meet the conditions.
        columns: All the columns.
        conditions: The cells that a row must have, in some columns, to be kept.
        free: The columns that have no role yet.
        advice: The options that would settle the doubts.
    """

    def __init__(
        self,
        source: Source,
        sample: Sequence[Line],
        conditions: Mapping[int, Sequence[str]],
        options: Options,
    ) -> None:
        self.source, self.sample, self.options = source, sample, options
        uses, has_header = Counter(source.headings), any(source.headings)
        self.columns = [
            Profile(
                position=position,
                heading=heading,
                name=heading if heading and uses[heading] == 1 else str(position + 1),
                cells=[line.cell(position) for line in sample],
                declared_unit=source.units.get(position),
                has_header=has_header,
                options=options,
            )
            for position, heading in enumerate(source.headings)
        ]
        self.conditions = {self.columns[i]: cells for i, cells in conditions.items()}
        self.free = list(self.columns)
        self.advice: dict[str, Any] = {}
        self._causes: list[str] = []
        self._alternatives: list[str] = []

    def of_kind(self, *kinds: Kind) -> list[Profile]:
        """Return the free columns of some kinds."""
        return [column for column in self.free if column.kind in kinds]

    def assign(self, columns: Iterable[Profile | None]) -> None:
        """Record that some columns have a role."""
        taken = set(columns)
        self.free = [column for column in self.free if column not in taken]

    def doubt(self, cause: str, **advice: Any) -> None:
        """Record why a guess may be wrong, and the options that would confirm it."""
        self._causes.append(cause)
        self.advice.update(advice)

    def doubt_samples(self, column: Profile, **advice: Any) -> None:
        """Record that a column of numbers looks like something other than samples."""
        self.doubt(may_not_hold_samples(column), **advice)

    def offer(self, when: str, **options: Any) -> None:
        """Add other options to the advice, if any, with the case in which they are right."""
        self._alternatives.append(f"{self.options.spell(**options)} {when}".lstrip())

    def refuse_if_in_doubt(self) -> None:
        if self._causes:
            verb = "choose, as in" if self._causes[0].startswith("cannot tell") else "pass"
            advice = ", or ".join([self.options.spell(**self.advice), *self._alternatives])
            raise ValueError(f"{'; '.join(self._causes)}; {verb} {advice}")


def may_not_hold_samples(column: Profile) -> str:
    """Word the doubt about a column of numbers, with its first cells."""
    start = ", ".join(quoted(cell)[1:-1] for cell in column.cells[:4])
    return f"the column {quoted(column.name)} may not hold samples: it starts {start}"
