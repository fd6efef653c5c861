"""One small benchmark with every kind of problem, for the tests of summaries and reports."""

import functools

import qbandits as qb

AGENTS = '''
import numpy as np
import qbandits as qb

class Even(qb.Agent):
    """Takes n samples of each arm, or what the budget allows, and trusts their quantiles."""
    def __init__(self, n=50):
        self.n = n
    def reset(self, n_arms, goal, rng):
        self.n_arms, self.goal, self.estimates = n_arms, goal, []
        self.each = min(self.n, (goal.budget or 10**9) // n_arms)
    def act(self):
        if len(self.estimates) < self.n_arms:
            return qb.Pull(len(self.estimates), self.each)
        best = np.argsort(self.estimates)[-self.goal.top :].tolist()
        return qb.Select(best) if self.goal.top > 1 else qb.Recommend(best[0])
    def observe(self, arm, samples):
        self.estimates.append(np.median(samples))

class Mute(Even):
    def act(self):
        return qb.Pull(0, 1000)
'''

SUITE = """
runs = 20
agents = ["agents.py:Even:n=[1,10,100]", "agents.py:Mute"]

[defaults]
quantile = 0.5
epsilon = 0
max_pulls = 1000

[[problem]]
name = "Deltas"
arms = [{ dist = "norm", loc = 0.7 }, { dist = "norm" }]
tolerance = [0.1, 0.2]
delta = [0.01, 0.1, 0.0001]

[[problem]]
name = "=Top_2 & <b>|$x$"
arms = [{ dist = "norm", loc = 1 }, { dist = "norm", loc = 0.9 }, { dist = "norm" }]
quantile = [0.4, 0.5, 0.6]
top = 2
budget = [3, 600]

[[problem]]
name = "Warm-up"
arms = [{ dist = "norm", loc = 11 }, { dist = "norm", loc = 10 }]
drift = { shape = "warm-up", size = [0.001, 1.0] }

[[problem]]
env = "RandomNormal-v0"
n_arms = 2
epsilon = 0.07 # so that 100 samples are enough, however close the arms are
"""

FEW, SOME, MANY = (f"agents.py:Even:n={n}" for n in (1, 10, 100))
MUTE = "agents.py:Mute"


def mixed_results(tmp_path_factory):
    """Return the results, whose folder no test may change. The suite lies beside it."""
    return _run_once(tmp_path_factory.getbasetemp() / "mixed")


@functools.cache
def _run_once(home):
    home.mkdir()
    (home / "agents.py").write_text(AGENTS)
    (home / "suite.toml").write_text(SUITE)
    return qb.benchmark(home / "suite.toml", home / "results", jobs=1, progress=False)
