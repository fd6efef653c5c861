"""What QLUCB and QPAC share: every arm's confidence bounds, and the rule that ends the race."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qbandits.confseq import EmpiricalDistribution, RankTable


class ArmBounds:
    """``values[i][k]`` is arm k's order statistic at the rank that ``tables[i]`` calls for."""

    def __init__(self, n_arms: int, *tables: RankTable) -> None:
        self.tables = tables
        self.values = [[np.nan] * n_arms for _ in tables]
        self._samples: dict[int, EmpiricalDistribution] = {}

    def update(self, arm: int, samples: NDArray[np.float64]) -> None:
        """Add samples to one arm, and move its bounds."""
        if arm not in self._samples:
            self._samples[arm] = EmpiricalDistribution()
        seen = self._samples[arm]
        for sample in samples.tolist():
            seen.add(sample)
        n = len(seen)
        for table, values in zip(self.tables, self.values, strict=False):
            values[arm] = seen.order_statistic(table.upto(n).item(n))


def separated(lower: Sequence[float], upper: Sequence[float]) -> int | None:
    """Return an arm k with ``lower[k] >= upper[j]`` for every other j, if there is one."""
    highest, runner_up = sorted(upper)[:-3:-1]
    # If any arm clears the highest upper bound, then the leader does. The only other arm that can
    # win is that bound's owner, which need not clear itself.
    for k in lower.index(max(lower)), upper.index(highest):
        if lower[k] >= (runner_up if upper[k] == highest else highest):
            return k
    return None
