"""Counting what is left out, so that a note can say how much and where."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qbandits._text import counted


@dataclass
class Skipped:
    """A count of rows or cells that were left out for one reason."""

    noun: str
    place: str = "line"
    count: int = 0
    first_line: int = 0

    def add(self, lines: Sequence[int], count: int | None = None) -> None:
        if lines:
            self.first_line = min(self.first_line or lines[0], lines[0])
            self.count += len(lines) if count is None else count

    def add_where(self, lines: Sequence[int] | NDArray[Any], mask: NDArray[np.bool_]) -> None:
        if mask.any():
            self.add([int(lines[int(mask.argmax())])], int(mask.sum()))

    def describe(self, detail: str = "") -> list[str]:
        where = f"{'' if self.count == 1 else 'the first '}on {self.place} {self.first_line}"
        return [f"skipped {counted(self.count, self.noun)}, {where}{detail}"] if self.count else []
