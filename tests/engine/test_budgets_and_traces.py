import numpy as np
import pytest
from scipy import stats

import qbandits as qb

paths = pytest.mark.parametrize("engine", ["auto", "step"])


class Script(qb.Agent):
    def __init__(self, *decisions):
        self.decisions = decisions

    def reset(self, n_arms, goal, rng):
        self.left, self.batches = list(self.decisions), []

    def act(self):
        return self.left.pop(0)

    def observe(self, arm, samples):
        self.batches.append(len(samples))


class Guessing(Script):
    def best_guess(self):
        return qb.Recommend(2)


def problem(**goal):
    return qb.QuantileBanditEnv([[1], [2], [3]], qb.Goal(0.5, **goal))


@paths
def test_an_agent_may_spend_exactly_its_budget(engine):
    result = qb.run(Script(qb.Pull(0, 10), qb.Recommend(2)), problem(budget=10), 0, engine)
    assert (result.arms, result.correct, result.pulls) == ((2,), True, 10)


@paths
@pytest.mark.parametrize("first", [4, 10])
def test_overspending_ends_undecided_or_with_a_guess(engine, first):
    decisions = qb.Pull(0, first), qb.Pull(1, 7), qb.Pull(1)
    agent, guessing = Script(*decisions), Guessing(*decisions)
    result, guessed = (qb.run(a, problem(budget=10), 0, engine) for a in (agent, guessing))
    assert result.pulls_per_arm == guessed.pulls_per_arm == (first, 10 - first, 0)
    assert (result.decided, result.correct, agent.batches) == (False, None, [first])
    assert (guessed.arm, sum(guessing.batches)) == (2, 10)


@paths
def test_answers_of_several_arms(engine):
    right, wrong = (qb.run(Script(qb.Select([2, k])), problem(top=2), 0, engine) for k in (1, 0))
    assert (right.arms, right.arm, right.correct, wrong.correct) == ((1, 2), None, True, False)
    assert qb.run(Script(qb.Select(np.array([2]))), problem(), 0, engine).arm == 2


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (qb.Select([1, 1]), "arm 1 is repeated"),
        (qb.Select([1]), "top=2, so it must Select exactly"),
        (qb.Select([0, 1, 2]), "top=2, so it must Select exactly"),
        (qb.Recommend(1), "top=2, so it must Select exactly"),
        (qb.Select([1, 3]), "integer from 0 to 2"),
        ([1, 2], r"Pull\(arm\) or Select\(arms\)"),
    ],
)
def test_bad_answers(answer, message):
    with pytest.raises(qb.AgentError, match=message):
        qb.run(Script(answer), problem(top=2), 0)


def test_a_policy_plays_many_episodes_of_several_arms():
    env = problem(top=2)
    policy = qb.Policy(Script(qb.Pull(0), qb.Select([2, 1])), env)
    for steps in 3, 2, 3:  # the second is abandoned in the middle of its answer
        observation, actions = env.reset()[0], []
        for _ in range(steps):
            actions.append(policy(observation))
            observation = env.step(actions[-1])[0]
        assert actions == [0, 5, 4][:steps]


@pytest.mark.parametrize("spec", ["qlucb", "qpac", "doubled-max-q", "top-two"])
def test_a_confident_agent_guesses_well_when_its_budget_ends(spec):
    arms = [stats.norm(0), stats.norm(-2), stats.norm(0)]
    env = qb.QuantileBanditEnv(arms, qb.Goal(0.5, delta=1e-30, minimize=True, budget=1200))
    if spec != "doubled-max-q":  # its first batch is 500 pulls an arm
        env.goal = qb.Goal(0.5, delta=1e-30, minimize=True, budget=60)
    result = qb.run(spec, env, 0)
    assert (result.arm, result.pulls) == (1, env.goal.budget)


def test_a_trace_is_in_the_problems_own_direction():
    env = qb.QuantileBanditEnv([stats.norm(10), stats.norm(10.5)], qb.Goal(0.5, 0, minimize=True))
    result = qb.run("qlucb", env, 0, trace=True)
    trace, last = result.trace, result.trace.snapshots[-1]
    env.reset(seed=0)
    assert trace.samples.tolist() == [env.step(arm)[0][1] for arm in trace.arms]
    assert (last.pulls, last.values["leader"]) == (result.pulls, 0)
    lower, upper = last.values["lower"], last.values["upper"]
    assert lower[0] < 10 < upper[0] <= lower[1] < 10.5 < upper[1]
    assert trace.snapshots[0].values["upper"].tolist() == [np.inf] * 2  # a copy, not the live list
    assert qb.run("qlucb", env, 0).trace is None


def test_snapshots_thin_out_and_are_never_taken_unasked():
    class Counting(Script):
        def expose(self):
            self.looks = getattr(self, "looks", 0) + 1
            return {"batches": len(self.batches)}

    agent = Counting(*[qb.Pull(0)] * 5000, qb.Recommend(0))
    qb.run(agent, problem(), 0)
    assert not hasattr(agent, "looks")
    snapshots = qb.run(agent, problem(), 0, trace=True).trace.snapshots
    assert all(snapshot.values == {"batches": snapshot.pulls} for snapshot in snapshots)
    assert len(snapshots) == agent.looks < 50 + np.log(5000 / 50) / np.log(1.02)


def test_a_value_that_cannot_be_traced():
    agent = Script(qb.Recommend(0))
    agent.expose = lambda: {"bounds": [1, 2]}
    with pytest.raises(qb.AgentError, match="a number, or one for each arm"):
        qb.run(agent, problem(), 0, trace=True)
