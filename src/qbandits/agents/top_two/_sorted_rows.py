"""Growing rows of sorted samples in one block of memory, so that a kernel can read them all.

Row i is ``values[spans[i, 0] : spans[i, 1]]``, and has room up to ``spans[i, 2]``. Empty rows
start as no values, and spans of zeros.
"""

import numpy as np

from qbandits._jit import jit
from qbandits.agents.base import Floats, Integers

LOWEST = float(np.finfo(np.float64).min)  # only -inf is below it


@jit
def row(values: Floats, spans: Integers, i: int) -> Floats:
    """Return a view of row i."""
    return values[spans[i, 0] : spans[i, 1]]


@jit
def size(spans: Integers, i: int) -> int:
    """Return the length of row i."""
    return int(spans[i, 1] - spans[i, 0])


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
def merge(values: Floats, spans: Integers, i: int, new: Floats) -> Floats:
    """Merge sorted samples into row i. Return ``values``, or the larger array that replaces it."""
    if spans[i, 1] + len(new) > spans[i, 2]:
        values = _grown(values, spans, i, len(new))
    start, end = spans[i, 0], spans[i, 1]
    spans[i, 1] += len(new)
    for j in range(len(new) - 1, -1, -1):
        while end > start and values[np.uint64(end - 1)] > new[j]:
            end -= 1
            values[np.uint64(end + j + 1)] = values[np.uint64(end)]  # unsigned: no wrap to test
        values[end + j] = new[j]
    return values


@jit
def _grown(values: Floats, spans: Integers, i: int, extra: int) -> Floats:
    """Copy the rows to an array where each has room to grow by half, and row i by more.

    A short row also gets room to catch up, or many short rows would each cause a copy.
    """
    old, limit, total = spans.copy(), 0, 0
    for k in range(len(spans)):
        total += size(old, k)
    for k in range(len(spans)):
        n = size(old, k)
        spans[k, 0], spans[k, 1] = limit, limit + n
        room = n // 2 + 2 * total // len(spans) if n else 0
        spans[k, 2] = limit = limit + n + room + 32 + extra * (k == i)
    larger = np.empty(limit)
    for k in range(len(spans)):
        for j in range(size(old, k)):
            larger[spans[k, 0] + j] = values[old[k, 0] + j]
    return larger
