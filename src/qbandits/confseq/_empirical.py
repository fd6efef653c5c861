"""A growing sample, kept in order."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from sortedcontainers import SortedList

from qbandits.confseq._values import (
    Samples,
    as_list,
    as_samples,
    check_units,
    comparing,
    in_order,
    is_missing,
    refuse_missing,
)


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
        self._sorted.update(sorted_batch(as_samples(values), self))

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


def sorted_batch(samples: Samples, *beside: EmpiricalDistribution) -> list[Any]:
    """Return the samples in order, once it is certain that they compare with those already held.

    A SortedList is left corrupt if a comparison fails during its update.
    """
    batch = as_list(in_order(samples) if len(samples) > 1 else samples)
    held = [sample.order_statistic(1) for sample in beside if sample]
    if batch and not (held and type(held[0]) is type(batch[0]) is float):
        check_units(batch[0], *held)
        with comparing():
            sorted((batch[0], *held, batch[-1]))
    return batch
