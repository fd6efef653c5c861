"""A growing sample, kept in order."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from sortedcontainers import SortedList

from qbandits.confseq._values import as_list, as_samples, is_missing, refuse_missing


class EmpiricalDistribution:
    """Totally ordered values, with insertion and order statistics in logarithmic time.

    A value that is missing, or cannot be compared with the others, is refused and changes nothing.

    >>> sample = EmpiricalDistribution([3, 1, 4, 1, 5])
    >>> [sample.order_statistic(rank) for rank in (0, 1, 3, 6)]
    [-inf, 1, 3, inf]
    >>> sample.count_below(3), sample.count_at_most(3)
    (2, 3)
    """

    def __init__(self, values: Iterable[Any] | None = None) -> None:
        self._sorted: SortedList[Any] = SortedList()
        if values is not None:
            self.update(values)

    def __len__(self) -> int:
        return len(self._sorted)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._sorted)

    def add(self, value: Any) -> None:
        """Add one value."""
        if (type(value) is not float or value != value) and is_missing(value):
            refuse_missing("the sample", str(value))
        self._sorted.add(value)

    def update(self, values: Iterable[Any]) -> None:
        """Add all of the values, or none of them."""
        samples = as_samples(values)
        if len(samples) > 64 and samples.dtype != object:
            samples = samples.copy()
            samples.sort()  # several times faster than Python's sort, which then finds one run
        batch = as_list(samples)
        try:
            batch.sort()
            if batch and self._sorted:  # SortedList is left corrupt if a comparison fails inside it
                sorted((batch[0], self._sorted[0], batch[-1], self._sorted[-1]))
        except TypeError as error:
            raise TypeError(
                f"the samples must all be comparable with each other: {error}"
            ) from None
        self._sorted.update(batch)

    def order_statistic(self, rank: int) -> Any:
        """Return the value of this rank, from 1 for the smallest: -inf or inf beyond the ends."""
        if rank < 1:
            return -math.inf
        try:
            return self._sorted[rank - 1]
        except IndexError:
            return math.inf

    def count_below(self, value: Any) -> int:
        """Return how many samples are less than ``value``."""
        return self._sorted.bisect_left(value)

    def count_at_most(self, value: Any) -> int:
        """Return how many samples are less than or equal to ``value``."""
        return self._sorted.bisect_right(value)
