"""QLUCB: Howard and Ramdas, "Sequential estimation of quantiles", section 6."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from qbandits import _checks
from qbandits.agents._bounds import ArmBounds, separated
from qbandits.agents.base import Agent, Played, Pull, Recommend, SampleStream
from qbandits.confseq import Bound, RankTable, make_bound
from qbandits.goal import Goal

__all__ = ["QLUCB"]


@dataclass(eq=False)
class QLUCB(Agent):
    """Pull the leader and its closest challenger until their bounds part.

    ``L_k`` is a lower bound on arm k's ``hi`` quantile and ``U_k`` an upper bound on its ``lo``
    quantile, each wrong with probability at most ``delta / K`` over all time::

        pull each arm once
        until some k has L_k >= U_j for every other j:
            pull the leader, argmax L, and the challengers, argmax U among the other arms
        recommend k

    Args:
        bound: A name that `confseq.make_bound` knows, or any object with ``radius``.
        ties: ``"all"`` pulls every challenger that ties for the highest upper bound, as the paper
            lists it. ``"first"`` pulls the lowest-numbered one, as its published runs did.
        t_opt: The sample size that a named bound is tuned for; 1000 if not given.
    """

    bound: str | Bound = "beta-binomial"
    ties: Literal["all", "first"] = "all"
    t_opt: float | None = None

    def __post_init__(self) -> None:
        make_bound(self.bound, self.t_opt)
        _checks.choice("value of ties", self.ties, ("all", "first"))

    def reset(self, n_arms: int, goal: Goal, rng: np.random.Generator) -> None:
        bound, alpha = make_bound(self.bound, self.t_opt), goal.delta / n_arms
        self._bounds = ArmBounds(
            n_arms,
            RankTable(bound, goal.hi, alpha, "lower"),
            RankTable(bound, goal.lo, alpha, "upper"),
        )
        self._round = deque(range(n_arms))

    def act(self) -> Pull | Recommend:
        if not self._round:
            lower, upper = self._bounds.values
            if (winner := separated(lower, upper)) is not None:
                return Recommend(winner)
            leader = lower.index(max(lower))
            highest = max(upper[:leader] + upper[leader + 1 :])
            challengers = [k for k, u in enumerate(upper) if u == highest and k != leader]
            self._round.append(leader)
            self._round.extend(challengers if self.ties == "all" else challengers[:1])
        return Pull(self._round[0])

    def observe(self, arm: int, samples: NDArray[np.float64]) -> None:
        self._round.popleft()
        self._bounds.update(arm, samples)

    def fast_path(self, streams: Sequence[SampleStream], max_pulls: int) -> Played | None:
        from qbandits.agents._qlucb_fast import play

        return play(self._bounds.tables, self.ties == "all", streams, max_pulls)
