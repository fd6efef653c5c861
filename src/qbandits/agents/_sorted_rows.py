"""Growing rows of sorted samples in one block of memory, so that a kernel can read them all."""

import numpy as np
from numpy.typing import NDArray

from qbandits._jit import jit

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_SPARE = 1024


class SortedRows:
    """Row i is ``values[spans[i, 0] : spans[i, 1]]``, and has room up to ``spans[i, 2]``."""

    def __init__(self, n_rows: int) -> None:
        self.values: Floats = np.zeros(0)
        self.spans: Integers = np.zeros((n_rows, 3), np.int64)

    def add(self, i: int, samples: Floats) -> None:
        """Merge sorted samples into a row."""
        while not _merge(self.values, self.spans, i, samples):
            self._grow(i, len(samples))

    def _grow(self, i: int, extra: int) -> None:
        sizes = self.spans[:, 1] - self.spans[:, 0]
        rooms = sizes + np.minimum(4 * sizes + 16, sizes + _SPARE)
        rooms[i] += extra
        limits = np.cumsum(rooms)
        starts = limits - rooms
        values = np.zeros(limits[-1])
        for (start, end, _), to in zip(self.spans.tolist(), starts.tolist(), strict=True):
            values[to : to + end - start] = self.values[start:end]
        self.values, self.spans = values, np.column_stack([starts, starts + sizes, limits])


@jit
def row(values: Floats, spans: Integers, i: int) -> Floats:
    """Return a view of row i."""
    return values[spans[i, 0] : spans[i, 1]]


@jit
def count_below(samples: Floats, x: float) -> int:
    """Return how many of the sorted samples are less than x."""
    low, high = 0, len(samples)
    while low < high:
        middle = (low + high) >> 1
        if samples[middle] < x:
            low = middle + 1
        else:
            high = middle
    return low


@jit
def _merge(values: Floats, spans: Integers, i: int, new: Floats) -> bool:
    start, end, limit = spans[i]
    if end + len(new) > limit:
        return False
    spans[i, 1] += len(new)
    for j in range(len(new) - 1, -1, -1):
        while end > start and values[np.uint64(end - 1)] > new[j]:
            end -= 1
            values[np.uint64(end + j + 1)] = values[np.uint64(end)]  # unsigned: no wrap to test
        values[end + j] = new[j]
    return True
