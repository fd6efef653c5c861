"""An agent with a common mistake, to show that the audit catches one. Do not use it.

qbandits bench envs/audit.toml --out results/audit --agent agents/overconfident.py:Peeking
"""

import numpy as np
from scipy import stats

import qbandits as qb


class Peeking(qb.Agent):
    """Pull all arms in rounds, and stop as soon as textbook confidence bounds part.

    Those bounds hold for one arm at one sample size. It looks at all arms after every round.
    """

    def reset(self, n_arms: int, goal: qb.Goal, rng: np.random.Generator) -> None:
        self.goal, self.z = goal, stats.norm.isf(goal.delta)
        self.samples = np.empty((n_arms, 0))
        self.round: list[np.ndarray] = []

    def act(self) -> qb.Pull | qb.Recommend:
        n = self.samples.shape[1]
        if n and not self.round:
            lower, upper = self.bound(self.goal.hi, -self.z), self.bound(self.goal.lo, self.z)
            best = int(lower.argmax())
            if lower[best] >= np.delete(upper, best).max():
                return qb.Recommend(best)
        return qb.Pull(len(self.round), count=1 + n // 10)

    def observe(self, arm: int, samples: np.ndarray) -> None:
        self.round.append(samples)
        if len(self.round) == len(self.samples):
            self.samples, self.round = np.sort(np.hstack([self.samples, self.round])), []

    def bound(self, p: float, z: float) -> np.ndarray:
        """Return each arm's sample quantile, z standard errors away from the level p."""
        n = self.samples.shape[1]
        rank = int(np.ceil(n * p + z * np.sqrt(n * p * (1 - p))))
        if not 1 <= rank <= n:
            return np.full(len(self.samples), -np.inf if rank < 1 else np.inf)
        return self.samples[:, rank - 1]
