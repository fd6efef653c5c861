"""Each step of the proof in docs/top-two.md, and then the agent as a whole."""

import math
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import qbandits as qb
from qbandits.agents.top_two._sorted_rows import merge, row


def sorted_rows(n_rows, batches):
    values, spans = np.zeros(0), np.zeros((n_rows, 3), np.int64)
    for i, batch in batches:
        values = merge(values, spans, i, np.sort(batch))
    return values, spans


VALUES = st.sampled_from([-math.inf, 0.0, 1.0, 2.0, 3.0, math.inf]) | st.floats(-1, 4)


@given(st.lists(st.tuples(st.integers(0, 2), st.lists(VALUES, min_size=1, max_size=40))))
def test_sorted_rows_hold_what_was_added(batches):
    rows = sorted_rows(3, batches)
    for i in range(3):
        added = [x for k, batch in batches if k == i for x in batch]
        assert row(*rows, i).tolist() == sorted(added)


@pytest.mark.parametrize("name", ["Uniform", "Bernoulli"])
def test_a_small_audit_passes_top_two_and_catches_the_overconfident_agent(name):
    # Of 400 runs, a rate of 0.05 gives 36 errors or more with probability 6e-4, and a rate of
    # 0.14 gives fewer with probability 1e-3.
    env = gym.make(f"qbandits/{name}-v0", quantile=0.5, epsilon=0.05, gap=1.01)
    peeking = runpy.run_path(str(Path(__file__).parents[2] / "agents/overconfident.py"))["Peeking"]

    def errors(agent):
        return sum(not qb.run(agent, env, seed).correct for seed in range(400))

    assert errors(qb.TopTwo()) < 36 <= errors(peeking())


@pytest.mark.parametrize(
    "options",
    [
        {"quantile": 0.5, "slack": "upper"},
        {"quantile": 0.1, "minimize": True},
        {"quantile": 0.5, "epsilon": 0, "shift": 0.15},
        {"quantile": 0.5, "epsilon": 0.2, "gap": 0, "n_arms": 150},
    ],
)
def test_it_takes_far_fewer_pulls_than_qlucb(options):
    env = gym.make("qbandits/Uniform-v0", **options)
    ours, theirs = ([qb.run(agent, env, s) for s in range(32)] for agent in ("top-two", "qlucb"))
    assert sum(r.pulls for r in theirs) > 1.4 * sum(r.pulls for r in ours)
    assert sum(r.correct for r in ours) >= 28


def test_two_equal_arms_do_not_starve_a_better_one_that_began_badly():
    rng, calls = np.random.default_rng(0), []

    def unlucky():
        calls.append(None)
        return -1.0 if len(calls) <= 8 else rng.random() + 0.3

    env = qb.QuantileBanditEnv([rng.random, unlucky, rng.random], qb.Goal(0.5, 0, 1e-4), 10**6)
    assert qb.run(qb.TopTwo(), env, seed=0).arm == 1


@pytest.mark.parametrize("max_pulls", [1, 3, 4, 60_000, 60_001])
def test_the_compiled_loop_agrees_with_stepping_when_batches_outgrow_its_stock(max_pulls):
    arms = [stats.norm(), stats.norm(), stats.norm(0.2)]
    env = qb.QuantileBanditEnv(arms, qb.Goal(0.3, 0, 1e-9, minimize=True), max_pulls)
    assert qb.run("top-two", env, 0) == qb.run("top-two", env, 0, engine="step")


def test_an_arm_that_often_times_out_is_dismissed_as_quickly_as_by_qlucb():
    env = qb.QuantileBanditEnv([[1, 2, 3], [1, 2, np.inf]], qb.Goal(0.99, minimize=True))
    ours, theirs = (sum(qb.run(a, env, s).pulls for s in range(30)) for a in ("top-two", "qlucb"))
    assert ours <= theirs


def test_a_level_too_close_to_zero_is_refused():
    with pytest.raises(ValueError, match="at least 1e-15 away"):
        qb.run("top-two", qb.QuantileBanditEnv([[0], [1]], qb.Goal(1e-17)))
