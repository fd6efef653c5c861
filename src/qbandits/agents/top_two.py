"""Top-two: the default agent. docs/top-two.md has the algorithm, its proof and its results."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qbandits.agents import _evidence, _sampling
from qbandits.agents._sorted_rows import SortedRows
from qbandits.agents.base import Agent, Pull, Recommend
from qbandits.goal import Goal

__all__ = ["TopTwo"]

# A trial begins at a lead of this times log(K - 1) over every rival. Any value is valid.
_TRIAL_FROM = 0.75


@dataclass(eq=False)
class TopTwo(Agent):
    """Find a leader, then put it on trial against each rival, pooling both arms' evidence.

    It is wrong with probability at most ``delta``, and has no options. The samples that an arm
    gives while on trial are its *stake*. A leader's evidence counts only those, and is reduced by
    what earlier leaders lost of theirs. In return it need only reach ``1 / delta``, however many
    arms there are.
    """

    def reset(self, n_arms: int, goal: Goal, rng: np.random.Generator) -> None:
        """Start with one sample of each arm, and any leader."""
        self._n_arms, self._levels, self._rng = n_arms, (goal.lo, goal.hi), rng
        self._enough = -math.log(goal.delta)
        self._bets = _evidence.make_bets(goal.lo, goal.hi, n_arms)
        self._rows = SortedRows(2 * n_arms)  # each arm's samples, then each arm's stake
        self._unbeaten: dict[int, NDArray[np.bool_]] = {}  # by each leader that has been on trial
        self._outlook = np.zeros((n_arms, 3))
        self._changed = np.ones(n_arms, bool)
        self._round = [Pull(arm) for arm in rng.permutation(n_arms).tolist()]
        self._follow(self._round[0].arm)

    def act(self) -> Pull | Recommend:
        """Go on with the round of pulls. When it is over, stop or plan another."""
        if not self._round:
            self._choose_leader()
            if self._on_trial and self._beats_all():
                return Recommend(self._leader)
            plan = _sampling.next_round(
                self._rows.spans, self._leader, self._on_trial, self._rivals, self._outlook
            )
            self._rng.shuffle(plan)
            self._round = [Pull(arm, count) for arm, count in plan]
            self._changed.fill(False)
        return self._round[-1]

    def observe(self, arm: int, samples: NDArray[np.float64]) -> None:
        """Record the samples. Whether they are staked was settled before they were drawn."""
        self._round.pop()
        self._changed[arm] = True
        samples.sort()
        self._rows.add(arm, samples)
        # A stake can only count against a third arm, so with two arms everything is staked.
        if self._n_arms == 2 or (self._on_trial and arm == self._leader):
            self._rows.add(self._n_arms + arm, samples)

    def _follow(self, leader: int) -> None:
        self._leader, self._on_trial = leader, False
        self._rivals = np.arange(self._n_arms) != leader
        self._changed[leader] = True

    def _choose_leader(self) -> None:
        best, lead = self._size_up()
        if best != self._leader:
            self._follow(best)
            _, lead = self._size_up()
        if not self._on_trial and lead >= _TRIAL_FROM * math.log(self._n_arms - 1):
            self._on_trial = self._changed[best] = True
            self._rivals = self._unbeaten.setdefault(best, self._rivals)
            self._size_up()

    def _size_up(self) -> tuple[int, float]:
        return _sampling.size_up(
            self._rows.values,
            self._rows.spans,
            self._levels,
            self._leader,
            self._on_trial,
            self._rivals,
            self._changed,
            self._outlook,
        )

    def _beats_all(self) -> bool:
        """Strike off each rival against which there is enough evidence, for good."""
        # The lead is cheap, and seldom less than the evidence. Not looking is always safe.
        for rival in _sampling.within_reach(self._rivals, self._outlook, self._enough):
            evidence = _evidence.evidence(
                self._rows.values, self._rows.spans, self._leader, rival, *self._bets
            )
            self._rivals[rival] = evidence < self._enough
        return not self._rivals.any()
