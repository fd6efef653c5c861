"""A running order statistic, at about one comparison a sample.

Only the samples near the tracked rank are kept in order. They lie in a *window* between two
values, ``low`` and ``high``; samples below it or on its ends are merely counted, so ties cost
nothing. The rank wanders by about sqrt(n) places, so a window a few times that wide is seldom
left. When it is, it is rebuilt from all the samples.

Ranks count from 0, over the samples and two sentinels, -inf and +inf. That makes rank 0 and rank
n + 1 the infinite bounds of a `RankTable`, with no special case.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qbandits._jit import jit

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_SPREAD = 2.0  # the window's reach to each side of the rank, in units of sqrt(n)
_WIDENING = 1.5  # after each rebuild, so that even an erratic bound causes few of them
_OVERGROWTH = 3  # the window is trimmed when it holds this many reaches


class Window:
    """Tracks one order statistic of one arm."""

    def __init__(self) -> None:
        self._spread = _SPREAD
        self._inside = np.empty(0)
        self._ends = np.array([-np.inf, np.inf])
        self._counts = np.array([0, 1, 0, 1])  # below low, at low, inside, at high

    def follow(self, blocks: Sequence[Floats], n: int, ranks: Integers, out: Floats) -> None:
        """Take in ``blocks[-1]``, which follows ``n`` samples in the earlier blocks.

        ``out[i]`` becomes the order statistic ``ranks[n + i + 1]`` of the first n + i + 1 samples.
        """
        block, done = blocks[-1], 0
        while done < len(block):
            reach = int(self._spread * math.sqrt(n + len(block))) + 4
            if len(self._inside) <= _OVERGROWTH * reach:
                self._inside = np.concatenate([self._inside, np.empty(2 * _OVERGROWTH * reach)])
            done = _advance(
                block, done, ranks, n, reach, self._inside, self._ends, self._counts, out
            )
            if done < len(block):
                seen = np.concatenate([[-np.inf, np.inf], *blocks[:-1], block[: done + 1]])
                self._spread *= _WIDENING
                out[done] = self._rebuild(seen, int(ranks[n + done + 1]), int(_WIDENING * reach))
                done += 1

    def _rebuild(self, seen: Floats, rank: int, reach: int) -> float:
        first, last = max(rank - reach, 0), min(rank + reach, len(seen) - 1)
        seen.partition(last)
        seen[: last + 1].partition(first)
        near = np.sort(seen[first : last + 1])
        low, high = self._ends[:] = near[0], near[-1]
        self._inside = near[(low < near) & (near < high)]
        self._counts[:] = (
            np.count_nonzero(seen[:first] < low),
            np.count_nonzero(seen == low),
            len(self._inside),
            np.count_nonzero(seen == high) if high > low else 0,
        )
        return float(near[rank - first])


@jit
def _advance(
    block: Floats,
    start: int,
    ranks: Integers,
    n: int,
    reach: int,
    inside: Floats,
    ends: Floats,
    counts: Integers,
    out: Floats,
) -> int:
    """Fill ``out`` from ``start`` on. Return where the rank left the window, or the block ended."""
    low, high = ends[0], ends[1]
    below, at_low, size, at_high = counts[0], counts[1], counts[2], counts[3]
    samples, wanted, found = block[start:], ranks[n + 1 + start :], out[start:]
    for i in range(len(samples)):
        x = samples[i]
        under = x < low
        below += under
        if (x <= high) != under:  # one rarely taken branch, where `low <= x <= high` makes two
            if low < x < high:
                _insert(inside, size, x)
                size += 1
            else:
                at_low += x == low
                at_high += x != low
        place = wanted[i] - below - at_low
        if 0 <= place < size:
            found[i] = inside[np.uint64(place)]
        elif -at_low <= place < 0:
            found[i] = low
        elif size <= place < size + at_high:
            found[i] = high
        else:
            return start + i

        if size >= _OVERGROWTH * reach:
            place = min(max(place, 0), size - 1)
            if place + reach < size:
                high = inside[place + reach]
                at_high = _count_to(inside, size, high)
                size = _count_to(inside, size, np.nextafter(high, -np.inf))
                at_high -= size
            if 0 <= place - reach < size:
                low = inside[place - reach]
                dropped = _count_to(inside, size, low)
                lower = _count_to(inside, size, np.nextafter(low, -np.inf))
                below += at_low + lower
                at_low = dropped - lower
                size -= dropped
                for j in range(size):
                    inside[j] = inside[j + dropped]
    ends[0], ends[1] = low, high
    counts[0], counts[1], counts[2], counts[3] = below, at_low, size, at_high
    return len(block)


@jit
def _count_to(ordered: Floats, size: int, x: float) -> int:
    """Count the values up to x among the first ``size``, by a bisection free of branches."""
    first = 0
    while size > 1:
        half = size >> 1
        first += half * (ordered[np.uint64(first + half - 1)] <= x)
        size -= half
    return first + int(size == 1 and ordered[np.uint64(first)] <= x)


@jit
def _insert(ordered: Floats, size: int, x: float) -> None:
    place = _count_to(ordered, size, x)
    for j in range(size, place, -1):  # unsigned indices let this compile to a memmove
        ordered[np.uint64(j)] = ordered[np.uint64(j - 1)]
    ordered[place] = x
