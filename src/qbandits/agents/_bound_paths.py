"""Every arm's bounds, worked out ahead of the pulls.

An arm's bounds after n pulls depend on its own stream alone, not on when it was pulled. So they
can be computed in blocks, in a tight loop, and the agent's rule then only has to read them.
"""

from collections.abc import Sequence

import numpy as np

from qbandits.agents._bounds import QuantileBound
from qbandits.agents._window import Windows
from qbandits.agents.base import SampleStream

_FIRST_BLOCK = 1280
_LARGEST_BLOCK = 8192
_MOST_VALUES = 2**21  # for each bound; with many arms, blocks shrink to fit


class BoundPaths:
    """``values[k, t, i]`` is arm k's value of ``bounds[t]`` after ``start[k] + i`` pulls.

    It is filled for ``i <= length[k]``.
    """

    def __init__(self, streams: Sequence[SampleStream], bounds: Sequence[QuantileBound]) -> None:
        self._streams, self._bounds = streams, bounds
        self._margins = [(t, b.margin) for t, b in enumerate(bounds) if b.margin is not None]
        self._largest = max(min(_LARGEST_BLOCK, _MOST_VALUES // len(streams)), 256)
        levels = np.array([bound.ranks.p for bound in bounds])
        self._windows = [Windows(levels) for _ in streams]
        # Rows a power of two apart would compete for the same cache lines.
        self.values = np.empty((len(streams), len(bounds), self._largest + 8))
        self.start = np.zeros(len(streams), np.int64)
        self.length = np.zeros(len(streams), np.int64)

    def extend(self, arm: int) -> None:
        """Replace an arm's block with the next, which starts where that one ended."""
        n = self.start.item(arm) + self.length.item(arm)
        size = min(_FIRST_BLOCK + n // 8, self._largest)  # what the run leaves unread is wasted
        ranks = tuple([bound.ranks.upto(n + size) for bound in self._bounds])
        self._windows[arm].follow(self._streams[arm].take(size), ranks, self.values[arm])
        for t, margin in self._margins:
            new = self.values[arm, t, 1 : size + 1]  # the first is the last block's, and lowered
            new[:] = margin.bar(new)
        self.start[arm], self.length[arm] = n, size
