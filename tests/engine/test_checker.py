import random

import numpy as np
import pytest

import qbandits as qb
from qbandits.agents import BUDGET_AGENTS, Played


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


class Quick(Median):
    def fast_path(self, streams, max_pulls):
        if max_pulls <= 101 * len(streams):
            return None
        medians = [np.median(stream.take(self.read)) for stream in streams]
        return Played(qb.Recommend(int(np.argmax(medians))), [self.counted] * len(streams))


def quick(read=101, counted=101):
    agent = Quick()
    agent.read, agent.counted = read, counted
    return agent


def test_a_fast_path_is_held_to_the_stepped_one():
    qb.check_agent(quick())
    for broken in quick(read=3), quick(counted=100):
        with pytest.raises(qb.AgentError, match=r"its fast path.*but step by step"):
            qb.check_agent(broken)
    with pytest.raises(qb.AgentError, match="count each arm's pulls in integers"):
        qb.check_agent(quick(counted=0.5))
    for read in -1, 50.5:
        with pytest.raises(qb.AgentError, match=rf"take\(\) needs an integer.*not {read}"):
            qb.check_agent(quick(read=read))


def test_exposing_must_change_nothing():
    class Meddling(Median):
        def expose(self):
            self.medians[:] = [-median for median in self.medians]
            return {}

    with pytest.raises(qb.AgentError, match=r"expose\(\) must change nothing"):
        qb.check_agent(Meddling())


def test_the_newer_goals():
    qb.check_agent("qlucb", goal=qb.Goal(0.5, 0.1, top=2, minimize=True))
    qb.check_agent(Median(), goal=qb.Goal(0.5, budget=505))
    with pytest.raises(qb.AgentError, match="more than its budget of 504 pulls"):
        qb.check_agent(Median(), goal=qb.Goal(0.5, budget=504))
    with pytest.raises(qb.AgentError, match="top=2, so it must Select exactly"):
        qb.check_agent(Median(), goal=qb.Goal(0.5, top=2))
    with pytest.raises(qb.AgentError, match="the agent qpac cannot serve this goal"):
        qb.check_agent("qpac", goal=qb.Goal(0.5, top=2))


@pytest.mark.parametrize("spec", BUDGET_AGENTS)
def test_an_agent_that_needs_a_budget_is_given_one(spec):
    qb.check_agent(spec)
