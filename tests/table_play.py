"""Playing an agent on samples that a test has written down."""

import numpy as np

import qbandits as qb


def play(agent, table, goal, seed=0):
    """Feed an agent the rows of a table, and return its answer and its pulls."""
    pulls = [0] * len(table)
    agent.reset(len(table), goal, np.random.default_rng(seed))
    while isinstance(decision := agent.act(), qb.Pull):
        arm, count = decision.arm, decision.count
        agent.observe(arm, np.array(table[arm][pulls[arm] : pulls[arm] + count], float))
        pulls[arm] += count
    return set(getattr(decision, "arms", None) or [decision.arm]), pulls
