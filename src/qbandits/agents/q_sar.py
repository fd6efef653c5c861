"""Q-SAR: Zhang and Ong, "Quantile bandits for best arms identification" (ICML 2021)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from qbandits.agents._elimination import Elimination, successive_sizes
from qbandits.agents.base import Played, SampleStream

__all__ = ["QSAR"]


@dataclass(eq=False)
class QSAR(Elimination):
    """Quantile successive accepts and rejects, for a fixed budget.

    With K arms, a budget T, and l of the ``top`` places left::

        L = 1/2 + sum of 1/i for i = 2..K
        for p = 1, 2, ... while more than l arms are active:
            pull each active arm until it has ceil((T - K) / (L (K + 1 - p))) samples
            rank the active arms by their interpolated sample quantiles
            if best - (l+1)-th > l-th - worst: accept the best
            else: reject the worst
        answer with the accepted and the active arms

    With ``top=1`` it accepts nothing early, and is Q-SR.
    """

    revision: ClassVar[int] = 1

    def _phase_sizes(self, n_arms: int, top: int, budget: int) -> list[int]:
        scale = 1 / 2 + math.fsum(1 / i for i in range(2, n_arms + 1))
        return successive_sizes(n_arms, n_arms - 1, budget, scale)

    def _accepts_best(self, places: int) -> bool:
        ranks = 0, places - 1, places, -1
        return best_is_clearer(*(self._estimates[self._active[rank]] for rank in ranks))

    def fast_path(self, streams: Sequence[SampleStream], max_pulls: int) -> Played:
        """Play compiled."""
        from qbandits.agents._elimination_fast import play

        return play(streams, self._goal, self._sizes, self._active, may_accept=True)


def best_is_clearer(best: float, last_in: float, first_out: float, worst: float) -> bool:
    """Return whether the best arm is further from losing a place than the worst is from one."""
    # Equal infinities are no distance apart, though their difference is NaN.
    lead = 0.0 if best == first_out else best - first_out
    lag = 0.0 if last_in == worst else last_in - worst
    return lead > lag
