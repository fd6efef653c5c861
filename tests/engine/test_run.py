from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import qbandits as qb
from qbandits.agents import BUDGET_AGENTS, BUILT_IN_AGENTS, Agent
from qbandits.engine import Driver


class OwnBound:
    """Not monotone, and written for one n at a time."""

    def radius(self, n, p, alpha, two_sided=False):
        return float("inf") if int(n) % 97 < 5 else (2 + int(n) % 3 / 10) / int(n) ** 0.5


ARMS = st.sampled_from(
    [
        stats.norm(),
        stats.norm(0.2, 2),
        stats.cauchy(0.1),
        stats.skewnorm(1),
        stats.poisson(2),
        [0, 1],
        [0, 1, 1],
        [1],
        [-np.inf, 0, 0.5, np.inf],
        [np.inf, np.inf, 0],
        [-np.inf],
        np.round(np.linspace(-2, 2, 200), 1),
    ]
)
BOUNDS = st.sampled_from(["beta-binomial", "stitched", "stitched-simple", "dkw", OwnBound()])
COMPILED = st.one_of(
    st.builds(qb.QLUCB, BOUNDS, st.sampled_from(["all", "first"])),
    st.builds(qb.QPAC, BOUNDS, st.sampled_from(["safe", "published"])),
)
OTHERS = st.sampled_from([*BUILT_IN_AGENTS, "top-two@1"])


@settings(max_examples=250)
@given(
    agent=COMPILED | OTHERS,
    arms=st.lists(ARMS, min_size=2, max_size=7),
    goal=st.builds(
        qb.Goal,
        quantile=st.sampled_from([0.2, 0.5, 0.85]),
        epsilon=st.sampled_from([0.01, 0.05, 0.125]),
        delta=st.sampled_from([0.05, 0.5]),
        slack=st.sampled_from(["both", "upper"]),
        minimize=st.booleans(),
        tolerance=st.sampled_from([None, None, 0.3, "20%"]),
    ),
    max_pulls=st.sampled_from([6000, 6000, 6001, 1537, 300, 9, 3, 2, 1]),
    shuffle=st.booleans(),
    seed=st.integers(0, 2**64),
)
def test_auto_and_step_agree(agent, arms, goal, max_pulls, shuffle, seed):
    if agent == "top-two@1":
        goal = replace(goal, tolerance=None)
    env = qb.QuantileBanditEnv(arms, goal, max_pulls, shuffle)
    result = qb.run(agent, env, seed)
    assert result == qb.run(agent, env, seed, engine="step")
    assert (result.arm is None) == (result.pulls == max_pulls)


@settings(max_examples=150)
@given(
    spec=st.sampled_from([*BUILT_IN_AGENTS, *BUDGET_AGENTS]),
    arms=st.lists(ARMS, min_size=4, max_size=7),
    goal=st.builds(
        qb.Goal,
        quantile=st.sampled_from([0.2, 0.5, 0.85]),
        epsilon=st.sampled_from([0, 0.1]),
        minimize=st.booleans(),
        tolerance=st.sampled_from([0.5, "30%"]),
        top=st.sampled_from([1, 1, 2, 3]),
        budget=st.sampled_from([None, 7, 8, 50, 301, 1000]),
    ),
    seed=st.integers(0, 2**64),
)
def test_every_path_agrees_under_the_newer_goals(spec, arms, goal, seed):
    if spec in BUDGET_AGENTS:
        goal = replace(goal, budget=goal.budget or 200)
    elif spec != "qlucb":
        goal = replace(goal, top=1)
    env = qb.QuantileBanditEnv(arms, goal, max_pulls=1500, shuffle=True)
    result = qb.run(spec, env, seed)
    batched, stepped = (qb.run(spec, env, seed, path, trace=True) for path in ("auto", "step"))
    assert result == batched == stepped
    assert np.array_equal(batched.trace.arms, stepped.trace.arms)
    assert np.array_equal(batched.trace.samples, stepped.trace.samples)
    assert tuple(np.bincount(stepped.trace.arms, minlength=len(arms))) == result.pulls_per_arm
    if goal.budget:
        assert (len(result.arms), result.pulls <= goal.budget) == (goal.top, True)


@pytest.mark.parametrize("spec", ["qlucb", "qlucb:ties=first", "qpac:bound=stitched-simple"])
@pytest.mark.parametrize("name", ["Uniform", "Bernoulli"])
def test_they_agree_pull_for_pull(spec, name):
    """Cutting the run short after each pull shows which arm that pull went to."""
    env = gym.make(f"qbandits/{name}-v0", quantile=0.4, epsilon=0.1, n_arms=4).unwrapped
    policy, (observation, info) = qb.Policy(spec, env, seed=1), env.reset(seed=1)
    actions = []
    while not info:
        actions.append(policy(observation))
        observation, *_, info = env.step(actions[-1])
    for env.max_pulls in range(1, len(actions)):
        expected = np.bincount(actions[: env.max_pulls], minlength=4)
        assert qb.run(spec, env, 1).pulls_per_arm == tuple(expected)


@pytest.mark.parametrize("spec", ["qlucb", "qpac:bound=beta-binomial"])
@pytest.mark.parametrize("options", [{"epsilon": 0.01, "n_arms": 3}, {"n_arms": 70}])
def test_they_agree_on_long_runs_and_many_arms(spec, options):
    env = gym.make("qbandits/Cauchy-v0", quantile=0.5, gap=1.2, max_pulls=40_000, **options)
    assert qb.run(spec, env, 0) == qb.run(spec, env, 0, engine="step")


def easy(kind=qb.QuantileBanditEnv, **options):
    return kind([stats.norm(), stats.norm(2)], qb.Goal(0.5), **options)


class Preset(qb.QLUCB):
    def __init__(self):
        super().__init__(bound=OwnBound())


def with_a_fast_path():
    specs = [*BUILT_IN_AGENTS, *BUDGET_AGENTS]
    offered = [s for s in specs if type(qb.make_agent(s)).fast_path is not Agent.fast_path]
    return sorted({"qlucb", "qpac", "top-two", "top-two@1", *offered})


@pytest.mark.parametrize("agent", [*with_a_fast_path(), Preset()])
@pytest.mark.parametrize("tolerance", [None, "5%"])
def test_the_fast_path_is_taken(agent, tolerance, monkeypatch):
    monkeypatch.setattr(Driver, "decide", lambda _: pytest.fail("the agent was asked to act"))
    tolerance = None if agent == "top-two@1" else tolerance
    goal = qb.Goal(0.5, tolerance=tolerance, budget=500 if agent in BUDGET_AGENTS else None)
    assert qb.run(agent, qb.QuantileBanditEnv([stats.norm(), stats.norm(2)], goal), 0).correct


def test_wrappers_are_never_bypassed():
    flipped = gym.wrappers.TransformObservation(easy(), lambda o: o * [1, -1], None)
    assert (qb.run("qlucb", easy(), 0).arm, qb.run("qlucb", flipped, 0).arm) == (1, 0)
    limited = qb.run("qlucb", gym.make("qbandits/Uniform-v0", max_episode_steps=25), 0)
    assert (limited.arm, limited.pulls) == (None, 25)
    spoilt = gym.wrappers.TransformObservation(easy(), lambda o: o * [1, np.nan], None)
    with pytest.raises(ValueError, match="NaN"):
        qb.run("qlucb", spoilt, 0)
    with pytest.raises(ValueError, match="take off the wrapper"):
        qb.run("qlucb", gym.wrappers.FrameStackObservation(easy(), 2), 0)


def test_overridden_methods_are_never_bypassed():
    calls = []

    class Counting(qb.QuantileBanditEnv):
        def step(self, action):
            calls.append(action)
            return super().step(action)

    class Contrary(qb.QLUCB):
        def observe(self, arm, samples):
            super().observe(arm, -samples)

    assert qb.run("qlucb", easy(Counting), 0).pulls == len(calls) - 1
    assert qb.run(Contrary(), easy(), 0).arm == 0
    patched = qb.QPAC()
    patched.act = lambda: qb.Recommend(0)
    assert qb.run(patched, easy(), 0).pulls == 0


@pytest.mark.parametrize("spec", ["qlucb", "doubled-max-q"])
def test_a_live_arm_is_never_called_ahead_of_need(spec):
    calls = []
    env = qb.QuantileBanditEnv([lambda: calls.append(1) or 5.0, stats.norm()], qb.Goal(0.5, 0.2))
    result = qb.run(spec, env, 0)
    assert (result.arm, result.correct, result.pulls_per_arm[0]) == (0, None, len(calls))


class Recorder(qb.Agent):
    def reset(self, n_arms, goal, rng):
        self.goal, self.draw, self.batches = goal, rng.random(), []

    def act(self):
        return qb.Pull(0, 5) if len(self.batches) < 2 else qb.Recommend(np.int64(0))

    def observe(self, arm, samples):
        self.batches.append(samples.tolist())
        samples[:] = 0  # they are the agent's own


@pytest.mark.parametrize("engine", ["auto", "step"])
def test_what_an_agent_sees(engine):
    agent, arms = Recorder(), [[3.0], [4.0]]
    result = qb.run(agent, qb.QuantileBanditEnv(arms, qb.Goal(minimize=True)), 7, engine)
    assert (type(result.arm), result.correct) == (int, True)
    assert (agent.goal, agent.batches) == (qb.Goal(0.1), [[-3.0] * 5] * 2)
    assert agent.draw != np.random.default_rng(7).random()
    result = qb.run(agent, qb.QuantileBanditEnv(arms, max_pulls=8), 7, engine)
    assert (result.pulls, len(agent.batches)) == (8, 1)  # never part of a batch


def test_the_episode_is_over_after_a_compiled_run():
    env = easy()
    qb.run("qlucb", env, 0)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((qb.QLUCB, easy()), "give an instance"),
        ((object(), easy()), "qbandits.Agent"),
        (("qlucb", "Uniform-v0"), "expected a QuantileBanditEnv"),
        (("qlucb", easy(), -1), "seed must be at least 0"),
        (("qlucb", easy(), 0, "fast"), "unknown engine"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qb.run(*arguments)
