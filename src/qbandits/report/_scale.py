"""The axis of values: its limits, ticks and labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.ticker import MaxNLocator

from qbandits.report._chart import Chart, Unit

_ROOM_FOR_ZERO = 0.1  # As a share of the axis.
_LEAST_RANGE_ABOVE_ZERO = 20  # Or an axis could read 0%, 40%, 45%, 50%.


@dataclass(frozen=True)
class Scale:
    """Linear or logarithmic. Places run from 0 to 1 along the axis.

    A logarithmic scale has no 0. If a chart has one, such as no error in any run, ``has_zero``
    gives it a labelled place of its own below the rest.
    """

    unit: Unit
    low: float
    high: float
    linear: bool = False
    has_zero: bool = False

    @classmethod
    def fitting(cls, chart: Chart) -> "Scale":
        """Return a scale that shows all of a chart that is finite."""
        marks = [m for series in (*chart.marks.values(), chart.reference) for m in series if m]
        values = [mark.value for mark in [*marks, *chart.levels.values()]]
        values += [] if chart.baseline is None else [chart.baseline]
        ends = [end for mark in marks for end in mark.span or ()]
        shown = [x for x in values + ends if 0 < x < math.inf] or [1.0]
        if chart.linear:
            return cls(chart.unit, -0.03 * max(shown), 1.06 * max(shown), linear=True)
        padding = max((max(shown) / min(shown)) ** 0.06, 1.15)
        low, high = min(shown) / padding, max(shown) * padding
        if chart.unit == "share" and 0 in values:
            return cls(chart.unit, min(low, high / _LEAST_RANGE_ABOVE_ZERO), high, has_zero=True)
        return cls(chart.unit, low, high)

    def place(self, value: float) -> float:
        """Return where a value lies. One beyond the limits, such as infinity, is at the edge."""
        if self.has_zero and value == 0:
            return _ROOM_FOR_ZERO / 4
        value = min(max(value, self.low), self.high)
        if self.linear:
            return (value - self.low) / (self.high - self.low)
        start = _ROOM_FOR_ZERO if self.has_zero else 0
        return start + (1 - start) * math.log(value / self.low) / math.log(self.high / self.low)

    def ticks(self, most: int) -> tuple[list[float], list[str]]:
        """Return the places and the labels of at most so many round values."""
        zero = [0.0] if self.has_zero else []
        most = max(most - len(zero), 1)
        evenly = MaxNLocator(most, steps=[1, 2, 5, 10])
        values = self._within(evenly.tick_values(self.low, self.high))
        if not self.linear and self.high > 5 * self.low:
            decades = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
            for steps in (1, 2, 5), (1, 3), (1,):
                values = self._within([step * 10.0**power for power in decades for step in steps])
                if len(values) <= most:
                    break
        values = zero + values[:: max(math.ceil(len(values) / most), 1)]
        return [self.place(value) for value in values], [self._label(value) for value in values]

    def _within(self, values: Sequence[float]) -> list[float]:
        high = min(self.high, 1 + 1e-9) if self.unit == "share" else self.high
        return [value for value in values if self.low <= value <= high]

    def _label(self, value: float) -> str:
        if self.unit == "share":
            return f"{100 * value:g}%"
        if self.unit == "ratio":
            return f"{value:g}\N{MULTIPLICATION SIGN}"
        size, suffix = (1e6, "M") if value >= 1e6 else (1e3, "k") if value >= 1e3 else (1, "")
        return f"{value / size:g}{suffix}"
