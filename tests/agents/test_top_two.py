"""Each step of the proof in docs/top-two.md, and then the agent as a whole."""

import math
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

import qbandits as qb
from qbandits.agents.top_two._revision_1._evidence import evidence_reaches, make_bets, wealth
from qbandits.agents.top_two._revision_1._sorted_rows import merge, row

LEVELS = [(0.5, 0.525), (0.5, 0.5), (0.985, 0.995), (0.05, 0.075), (0.01, 0.99), (1e-4, 1e-4)]


def literal_wealth(bets, successes, n):
    return logsumexp(bets[:, 0] + successes * bets[:, 1] + (n - successes) * bets[:, 2])


def sorted_rows(n_rows, batches):
    values, spans = np.zeros(0), np.zeros((n_rows, 3), np.int64)
    for i, batch in batches:
        values = merge(values, spans, i, np.sort(batch))
    return values, spans


@pytest.mark.parametrize("n_arms", [2, 10, 10_000])
@pytest.mark.parametrize(("lo", "hi"), LEVELS)
def test_every_bet_is_fair_at_the_null_and_gains_from_a_success(lo, hi, n_arms):
    for bets, null in zip(make_bets(lo, hi, n_arms), (1 - hi, lo), strict=True):
        shares, success, failure = np.exp(bets.T)
        assert shares.sum() == pytest.approx(1, abs=1e-12)
        assert null * success + (1 - null) * failure == pytest.approx(1, abs=1e-12)
        assert np.all(success >= 1)
        for n in 0, 1, 50, 10**7:
            for successes in {0, int(n * null), n // 2, n}:
                excess = wealth(bets, successes, n) - literal_wealth(bets, successes, n)
                assert -0.005 < excess <= 1e-9 * max(n / 1000, 1)


VALUES = st.sampled_from([-math.inf, 0.0, 1.0, 2.0, 3.0, math.inf]) | st.floats(-1, 4)


@settings(max_examples=300)
@given(
    rival=st.lists(VALUES, min_size=1, max_size=30),
    stakes=st.lists(st.lists(VALUES, max_size=30), min_size=2, max_size=4),
    advantage=st.sampled_from([0, 1, 2]),
    levels=st.sampled_from(LEVELS),
)
def test_the_evidence_is_never_above_the_literal_minimum(rival, stakes, advantage, levels):
    """Arm 0 leads, arm 1 is the rival, and the others are earlier leaders."""
    rival, stakes = np.sort(rival), [np.sort(np.array(stake, float)) for stake in stakes]
    stakes[0] += advantage
    leader_bets, rival_bets = make_bets(*levels, len(stakes))
    rows = sorted_rows(2 * len(stakes), [(1, rival), *enumerate(stakes, len(stakes))])

    def at(x):
        worth = [literal_wealth(leader_bets, np.sum(s >= x), len(s)) for s in stakes]
        losses = sum(min(w, 0) for w in worth[2:])
        return worth[0] + losses + literal_wealth(rival_bets, np.sum(rival < x), len(rival))

    values = np.unique(np.concatenate([rival, *stakes, [-math.inf, math.inf]]))
    least = min(map(at, np.union1d(values[1:], np.nextafter(values[:-1], math.inf))))
    assert not evidence_reaches(least + 1e-12, *rows, 0, 1, leader_bets, rival_bets)
    assert evidence_reaches(least - 0.02, *rows, 0, 1, leader_bets, rival_bets)


@given(st.lists(st.tuples(st.integers(0, 2), st.lists(VALUES, min_size=1, max_size=40))))
def test_sorted_rows_hold_what_was_added(batches):
    rows = sorted_rows(3, batches)
    for i in range(3):
        added = [x for k, batch in batches if k == i for x in batch]
        assert row(*rows, i).tolist() == sorted(added)


@pytest.mark.parametrize("n_arms", [2, 5])
@pytest.mark.parametrize("name", ["Uniform", "Bernoulli"])
def test_it_errs_only_when_the_supermartingale_of_the_proof_reaches_one_over_delta(name, n_arms):
    """Follow that process from outside, with stakes that are declared before each draw."""
    goal = qb.Goal(0.5, 0.15, delta=0.9)
    env = gym.make(f"qbandits/{name}-v0", **vars(goal), gap=1.01, n_arms=n_arms).unwrapped
    arms = env.truth.distributions
    x = float(arms[0].quantile(goal.lo))
    leader_bets, rival_bets = make_bets(goal.lo, goal.hi, n_arms)
    errors = 0
    for seed in range(150):
        agent, rng = qb.TopTwo(), np.random.default_rng(seed)
        agent.reset(n_arms, goal, rng)
        tally, history = np.zeros((n_arms, 2), int), []
        while isinstance(decision := agent.act(), qb.Pull):
            arm = decision.arm
            staked = n_arms == 2 or (agent._board.on_trial[0] and agent._board.leader[0] == arm)
            samples = arms[arm].sample(rng, decision.count)
            if arm == 0 or staked:
                tally[arm] += np.sum(samples >= x if arm else samples < x), len(samples)
            history.append(tally.copy())
            agent.observe(arm, samples)
        if decision.arm != 0:
            errors += 1
            assert any(
                literal_wealth(rival_bets, *best)
                + sum(literal_wealth(leader_bets, *w) for w in wrong)
                >= -math.log(goal.delta)
                for best, *wrong in reversed(history)
            )
    assert errors >= 3


def test_stakes_outlive_their_trials_and_each_leader_earns_its_own_strikes():
    n_arms, trials = 5, 0
    for seed in range(300):
        agent, rng = qb.TopTwo(), np.random.default_rng(seed)
        agent.reset(n_arms, qb.Goal(0.5, 0.05, delta=0.9), rng)
        board, stakes, earned = agent._board, [[] for _ in range(n_arms)], set()
        bets = board.leader_bets, board.rival_bets
        while True:
            decision, leader, rows = agent.act(), board.leader.item(), (agent._values, board.spans)
            for arm in range(n_arms):
                assert row(*rows, n_arms + arm).tolist() == sorted(stakes[arm])
                if arm != leader and not board.rivals[arm] and (leader, arm) not in earned:
                    assert evidence_reaches(board.enough, *rows, leader, arm, *bets)
                    earned.add((leader, arm))
            if isinstance(decision, qb.Recommend):
                break
            samples = rng.integers(0, 2, decision.count).astype(float)
            if board.on_trial[0] and decision.arm == leader:
                stakes[leader] += samples.tolist()
            agent.observe(decision.arm, samples)
        trials += sum(map(bool, stakes))
    assert trials > 330  # some were abandoned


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
