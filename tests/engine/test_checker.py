import random

import numpy as np
import pytest

import qbandits as qb


class Median(qb.Agent):
    def reset(self, n_arms, goal, rng):
        self.n_arms, self.medians = n_arms, []

    def act(self):
        if len(self.medians) < self.n_arms:
            return qb.Pull(len(self.medians), count=101)
        return qb.Recommend(int(np.argmax(self.medians)))

    def observe(self, arm, samples):
        self.medians.append(np.median(samples))


def deciding(decision):
    return type("Fixed", (Median,), {"act": lambda self: decision})


class Minimiser(Median):
    def observe(self, arm, samples):
        super().observe(arm, -samples)


class Endless(Median):
    def act(self):
        return qb.Pull(0, 10**5)


class Unforgetting(Median):
    def __init__(self):
        self.medians = []

    def reset(self, n_arms, goal, rng):
        self.n_arms = n_arms


class Unseeded(Median):
    source = random.Random(0)

    def act(self):
        decision = super().act()
        if isinstance(decision, qb.Pull):
            return qb.Pull(decision.arm, self.source.randrange(100, 1000))
        return decision


class Averaging(Median):
    def observe(self, arm, samples):
        self.medians.append(sum(samples.tolist()))  # inf - inf


class Unpicklable(Median):
    def reset(self, n_arms, goal, rng):
        super().reset(n_arms, goal, rng)
        self.plan = (arm for arm in range(n_arms))


@pytest.mark.parametrize("goal", [None, qb.Goal(0.9, minimize=True)])
def test_a_sound_agent_passes_untouched(goal):
    agent = Median()
    qb.check_agent(agent, goal=goal)
    assert vars(agent) == {}


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (deciding(None), r"returned None, but it must return Pull\(arm\) or Recommend"),
        (deciding(qb.Pull(-1)), "integer from 0 to 2"),
        (deciding(qb.Recommend(3)), "integer from 0 to 2"),
        (deciding(qb.Pull(1.0)), "integer from 0 to 2"),
        (deciding(qb.Pull(0, 0)), "positive integer"),
        (Minimiser, "always maximise"),
        (Endless, "no recommendation in 1,000,000 pulls"),
        (Unforgetting, r"reset\(\) must forget"),
        (Unseeded, "from the rng"),
        (Averaging, "infinite samples"),
        (Unpicklable, "pickled mid-run"),
    ],
)
def test_each_fault_is_named(kind, message):
    with pytest.raises(qb.AgentError, match=message):
        qb.check_agent(kind())
