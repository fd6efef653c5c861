"""What a plot shows, apart from how it is drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from qbandits.report._axis import Axis

Unit = Literal["pulls", "ratio", "share"]


@dataclass(frozen=True)
class Mark:
    """A value, with a thin line over ``span`` and a thick one over ``box``.

    It is hollow when it is not the whole truth, such as a mean over runs that were cut off.
    """

    value: float
    span: tuple[float, float] | None = None
    box: tuple[float, float] | None = None
    hollow: bool = False


@dataclass(frozen=True)
class Chart:
    """Each agent's marks at some places, and a reference to read them against.

    Attributes:
        key: Unique in a report; the file is named after it.
        measure: The label of the axis of values.
        places: The rows' labels, each of a few short lines.
        marks: By agent, one for each place.
        axis: If given, the places lie along it. Otherwise they are rows.
        joined: Whether a line joins an agent's marks along the axis.
        baseline: A reference that is the same at every place.
        levels: By agent, a mark that does not depend on the place.
        linear: Whether the scale of values is linear, from 0. Otherwise it is logarithmic.
    """

    key: str
    title: str
    measure: str
    unit: Unit
    places: Sequence[tuple[str, ...]]
    marks: Mapping[str, Sequence[Mark | None]]
    axis: Axis | None = None
    joined: bool = True
    reference_name: str = ""
    reference: Sequence[Mark | None] = ()
    baseline: float | None = None
    levels: Mapping[str, Mark] = field(default_factory=dict)
    linear: bool = False

    @property
    def is_empty(self) -> bool:
        return not any(mark for marks in self.marks.values() for mark in marks)
