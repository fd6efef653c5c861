"""A baseline with the guarantee, written on the public interface alone.

qbandits bench demo --out results/baseline \
    --agent agents/successive_elimination.py:SuccessiveElimination --agent qpac
"""

import math

import numpy as np

import qbandits as qb
from qbandits import confseq


class SuccessiveElimination(qb.Agent):
    """Sample the surviving arms in growing batches, and drop those that are shown to be worse.

    After Even-Dar, Mannor and Mansour (2002), for quantiles. Let * be an arm with the largest
    ``lo`` quantile. It is dropped only if its upper bound at ``lo``, or another arm's lower bound
    at ``lo``, fails. While it survives, a wrong arm wins only if that upper bound, or the wrong
    arm's lower bound at ``hi``, fails. Those are 2K - 1 events, each given ``delta / (2K)``.
    """

    def __init__(self, bound: str = "beta-binomial", growth: float = 0.1) -> None:
        self.bound = confseq.make_bound(bound)
        self.growth = growth

    def reset(self, n_arms: int, goal: qb.Goal, rng: np.random.Generator) -> None:
        alpha = goal.delta / (2 * n_arms)
        self.tables = [
            confseq.RankTable(self.bound, goal.lo, alpha, "lower"),
            confseq.RankTable(self.bound, goal.lo, alpha, "upper"),
            confseq.RankTable(self.bound, goal.hi, alpha, "lower"),
        ]
        # The two infinities are what the ranks 0 and n + 1 stand for.
        self.samples = {arm: np.array([-np.inf, np.inf]) for arm in range(n_arms)}
        self.n, self.batch = 0, 16
        self.waiting = list(self.samples)

    def act(self) -> qb.Pull | qb.Recommend:
        if not self.waiting:
            self.n += self.batch
            ranks = [table.upto(self.n)[self.n] for table in self.tables]
            arms = np.array(list(self.samples))
            lower, upper, lenient = np.array([self.samples[arm][ranks] for arm in arms]).T
            leader = lenient.argmax()
            if np.all(lenient[leader] >= np.delete(upper, leader)):
                return qb.Recommend(arms[leader])
            for arm in arms[upper < lower.max()]:
                del self.samples[arm]
            if len(self.samples) == 1:
                return qb.Recommend(*self.samples)
            self.batch = max(self.batch, math.ceil(self.growth * self.n))
            self.waiting = list(self.samples)
        return qb.Pull(self.waiting[-1], self.batch)

    def observe(self, arm: int, samples: np.ndarray) -> None:
        self.waiting.pop()
        self.samples[arm] = np.sort(np.concatenate([self.samples[arm], samples]))
