"""A starting point for your own agent. Copy it, change the three methods, and try it.

    qbandits bench demo --out results/mine --agent agents/template.py:FixedBudget --agent qlucb

Arguments of ``__init__`` become options: ``agents/template.py:FixedBudget:pulls=200``.
"""

import numpy as np

import qbandits as qb


class FixedBudget(qb.Agent):
    """Pull every arm equally often, and pick the best sample quantile. It has no guarantee."""

    def __init__(self, pulls: int = 1000) -> None:
        self.pulls = pulls

    def reset(self, n_arms: int, goal: qb.Goal, rng: np.random.Generator) -> None:
        # All the state of a run starts here. The goal always maximises.
        self.n_arms, self.goal, self.rng = n_arms, goal, rng
        self.estimates: list[float] = []

    def act(self) -> qb.Pull | qb.Recommend:
        if len(self.estimates) < self.n_arms:
            # Ask for many samples at once where you can: batches are far quicker.
            return qb.Pull(len(self.estimates), count=self.pulls)
        best = np.flatnonzero(np.array(self.estimates) == max(self.estimates))
        return qb.Recommend(self.rng.choice(best))

    def observe(self, arm: int, samples: np.ndarray) -> None:
        # An order statistic, since interpolating between infinite samples would give NaN.
        self.estimates.append(np.quantile(samples, self.goal.quantile, method="inverted_cdf"))


if __name__ == "__main__":
    qb.check_agent(FixedBudget())
    print("FixedBudget passes check_agent")
