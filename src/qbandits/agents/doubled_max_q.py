"""Doubled Max-Q: David and Shimkin (2016), with the constants that Howard and Ramdas ran."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qbandits.agents.base import Agent, Pull, Recommend
from qbandits.goal import Goal

__all__ = ["DoubledMaxQ"]


@dataclass(eq=False)
class DoubledMaxQ(Agent):
    """Double the samples of the most promising arm, until that arm has enough.

    With ``tail = 1 - lo`` and ``e = hi - lo``, which must be positive::

        L = 6 log(K log2(20 tail log(1 / delta) / e^2)) - log(delta)
        pull each arm floor(3 L / tail) + 1 times
        repeat:
            V_k = the m-th largest of arm k's n_k samples,
                  m = floor(tail n_k - sqrt(3 tail n_k L)) + 1
            k = argmax V
            if n_k > 10 tail L / e^2: recommend k
            pull arm k another n_k times
    """

    def reset(self, n_arms: int, goal: Goal, rng: np.random.Generator) -> None:
        tail, e = 1 - goal.lo, goal.hi - goal.lo
        if e == 0:
            raise ValueError("Doubled Max-Q needs epsilon > 0; the other agents take epsilon=0")
        # This counts the doublings, of which there is one at least, however close delta is to 1.
        doublings = max(math.log2(20 * tail * math.log(1 / goal.delta) / e**2), 1)
        self._tail = tail
        self._log_term = 6 * math.log(n_arms * doublings) - math.log(goal.delta)
        self._first = math.floor(3 * self._log_term / tail) + 1
        self._enough = 10 * tail * self._log_term / e**2
        self._samples = [np.empty(0) for _ in range(n_arms)]
        self._optimistic = np.empty(n_arms)
        self._started = 0

    def act(self) -> Pull | Recommend:
        if self._started < len(self._samples):
            return Pull(self._started, self._first)
        arm = int(self._optimistic.argmax())
        n = len(self._samples[arm])
        return Recommend(arm) if n > self._enough else Pull(arm, n)

    def observe(self, arm: int, samples: NDArray[np.float64]) -> None:
        self._started = max(self._started, arm + 1)
        seen = self._samples[arm] = np.concatenate([self._samples[arm], samples])
        expected = self._tail * len(seen)
        m = max(math.floor(expected - math.sqrt(3 * expected * self._log_term)), 0) + 1
        seen.partition(len(seen) - m)
        self._optimistic[arm] = seen[-m]
