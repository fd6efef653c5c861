"""The axis of values: its limits, ticks and labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.ticker import MaxNLocator

from qbandits.report._chart import Chart, Unit


@dataclass(frozen=True)
class Scale:
    """Linear for shares, and logarithmic otherwise. Places run from 0 to 1 along the axis."""

    unit: Unit
    low: float
    high: float

    @classmethod
    def fitting(cls, chart: Chart) -> "Scale":
        """Return a scale that shows all of a chart that is finite."""
        marks = [m for series in (*chart.marks.values(), chart.reference) for m in series if m]
        values = [mark.value for mark in marks]
        values += [] if chart.baseline is None else [chart.baseline]
        ends = [end for mark in marks for end in mark.span or ()]
        shown = [x for x in values + ends if 0 < x < math.inf] or [1.0]
        if chart.unit == "share":
            return cls(chart.unit, -0.03 * max(shown), 1.06 * max(shown))
        padding = max((max(shown) / min(shown)) ** 0.06, 1.15)
        return cls(chart.unit, min(shown) / padding, max(shown) * padding)

    def place(self, value: float) -> float:
        """Return where a value lies. One beyond the limits, such as infinity, is at the edge."""
        value = min(max(value, self.low), self.high)
        if self.unit == "share":
            return (value - self.low) / (self.high - self.low)
        return math.log(value / self.low) / math.log(self.high / self.low)

    def ticks(self, most: int) -> tuple[list[float], list[str]]:
        """Return the places and the labels of at most so many round values."""
        evenly = MaxNLocator(most, steps=[1, 2, 5, 10])
        values = self._within(evenly.tick_values(self.low, self.high))
        if self.unit != "share" and self.high > 5 * self.low:
            decades = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
            for steps in (1, 2, 5), (1, 3), (1,):
                values = self._within([step * 10.0**power for power in decades for step in steps])
                if len(values) <= most:
                    break
        values = values[:: math.ceil(len(values) / most)]
        return [self.place(value) for value in values], [self._label(value) for value in values]

    def _within(self, values: Sequence[float]) -> list[float]:
        return [value for value in values if self.low <= value <= self.high]

    def _label(self, value: float) -> str:
        if self.unit == "share":
            return f"{100 * value:g}%"
        if self.unit == "ratio":
            return f"{value:g}\N{MULTIPLICATION SIGN}"
        size, suffix = (1e6, "M") if value >= 1e6 else (1e3, "k") if value >= 1e3 else (1, "")
        return f"{value / size:g}{suffix}"
