"""QLUCB, QPAC and Doubled Max-Q, against literal versions and the published runs."""

import math
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import compare_paper
import qbandits as qb
from qbandits import confseq
from qbandits.agents import BUILT_IN_AGENTS
from qbandits.bench import load_suite


class Literal:
    """Samples in lists, and bounds straight from the formulas."""

    def __init__(self, env, seed, bound, alpha):
        env.reset(seed=seed)
        self.env, self.arms = env, range(env.n_arms)
        self.samples = [[] for _ in self.arms]
        n = np.arange(1, 3000)
        levels = {env.goal.lo, env.goal.hi, 1 - env.goal.lo, 1 - env.goal.hi}
        self.radius = {p: np.minimum(bound.radius(n, p, alpha), 1) for p in levels}

    def pull(self, arms):
        for arm in arms:
            self.samples[arm].append(self.env.step(arm)[0][1])

    def ordered(self, arm, rank):
        values = sorted(self.samples[arm])
        return -math.inf if rank < 1 else math.inf if rank > len(values) else values[rank - 1]

    def lower(self, arm, p):
        n = len(self.samples[arm])
        return self.ordered(arm, math.floor(n * (p - self.radius[1 - p][n - 1])) + 1)

    def upper(self, arm, p):
        n = len(self.samples[arm])
        return self.ordered(arm, math.ceil(n * (p + self.radius[p][n - 1])))

    def winners(self, arms):
        lower = {k: self.lower(k, self.env.goal.hi) for k in arms}
        upper = {k: self.upper(k, self.env.goal.lo) for k in arms}
        winners = [k for k in arms if all(lower[k] >= upper[j] for j in arms if j != k)]
        return winners, lower, upper

    def counts(self):
        return tuple(map(len, self.samples))


GOAL = qb.Goal(0.6, 0.06, 0.1)
PROBLEMS = [
    qb.QuantileBanditEnv([stats.norm(0), stats.norm(0.3), stats.norm(-1), stats.cauchy()], GOAL),
    qb.QuantileBanditEnv(
        [stats.poisson(mean) for mean in (2, 4, 4, 1)], replace(GOAL, slack="upper")
    ),
]


@pytest.mark.parametrize("env", PROBLEMS)
@pytest.mark.parametrize("ties", ["all", "first"])
@pytest.mark.parametrize("seed", range(3))
def test_qlucb_is_the_papers_listing(env, ties, seed):
    run = Literal(env, seed, confseq.BetaBinomial(), GOAL.delta / 4)
    run.pull(run.arms)
    while True:
        winners, lower, upper = run.winners(run.arms)
        if winners:
            break
        leader = max(run.arms, key=lower.get)
        del upper[leader]
        challengers = [k for k in upper if upper[k] == max(upper.values())]
        run.pull([leader, *challengers[: None if ties == "all" else 1]])
    result = qb.run(qb.QLUCB(ties=ties), env, seed, engine="step")
    assert result.arm in winners
    assert result.pulls_per_arm == run.counts()


@pytest.mark.parametrize("goal", [env.goal for env in PROBLEMS])
@pytest.mark.parametrize(
    ("bound", "split", "shares"),
    [("dkw", "safe", 4), ("beta-binomial", "safe", 8), ("beta-binomial", "published", 4)],
)
def test_qpac_is_the_listing(goal, bound, split, shares):
    env = qb.QuantileBanditEnv([stats.norm(mean) for mean in (0, 0.4, -1, -2)], goal)
    run = Literal(env, 0, confseq.make_bound(bound), GOAL.delta / shares)
    active, winners = list(run.arms), []
    while not winners:
        run.pull(active)
        winners = run.winners(active)[0]
        bar = max(run.lower(k, env.goal.lo) for k in active)
        active = [k for k in active if run.upper(k, env.goal.hi) >= bar]
        winners = winners or (active if len(active) == 1 else [])
    result = qb.run(qb.QPAC(bound, split), env, 0, engine="step")
    assert result.arm in winners
    assert result.pulls_per_arm == run.counts()
    assert len(set(run.counts())) > 1  # so an arm was dropped


def test_a_quick_part_of_the_published_runs():
    # The standard errors are 2 to 4% here, so a mean that is off by a quarter fails with a
    # probability above 0.9. `ties="all"` in place of "first" is such a fault.
    paper = load_suite("paper")
    wanted = {("Uniform", 0.5), ("Uniform", 0.95), ("NormalSpread", 0.9)}
    suite = replace(paper, problems=[p for p in paper.problems if (p.name, p.quantile) in wanted])
    rows = list(compare_paper.compare(qb.benchmark(suite, jobs=1, progress=False)))
    assert len(rows) == 18
    assert [row for row in rows if not row.share <= 1] == []

    faulty = {"qlucb:bound=beta-binomial,ties=first": "qlucb:ties=all"}
    rows = compare_paper.compare(qb.benchmark(suite, agents=faulty, jobs=1, progress=False))
    assert max(row.share for row in rows) > 1


class Narrow:
    """About half a standard error: far from valid."""

    def radius(self, n, p, alpha, two_sided=False):
        return 0.3 / np.sqrt(n)


@pytest.mark.parametrize("kind", [qb.QLUCB, qb.QPAC])
def test_the_error_rate_is_within_delta_and_a_broken_bound_is_caught(kind):
    # 16 errors in 100 runs: a rate of delta = 0.05 reaches that with probability 4e-5, and a rate
    # of 0.3 stays below it with probability 4e-4.
    env = gym.make("qbandits/Uniform-v0", quantile=0.5, epsilon=0.05, gap=1.01, n_arms=5)

    def errors(agent):
        return sum(not qb.run(agent, env, seed).correct for seed in range(100))

    assert errors(kind("beta-binomial")) < 16 <= errors(kind(Narrow()))


@pytest.mark.parametrize("spec", BUILT_IN_AGENTS)
class TestEveryAgent:
    def test_passes_the_checker(self, spec):
        assert qb.check_agent(spec) is None

    def test_finds_a_punctual_carrier(self, spec):
        env = gym.make("qbandits/FlightDelays-v0")
        assert {qb.run(spec, env, seed).name for seed in range(3)} <= {"AS", "HA"}

    def test_constant_equal_arms_stop(self, spec):
        epsilon = 0.025 if spec == "doubled-max-q" else 0
        assert qb.run(spec, qb.QuantileBanditEnv([[1.0]] * 3, qb.Goal(0.5, epsilon)), 0).correct

    def test_time_outs_are_valid_samples(self, spec):
        arms = {"flaky": [1, 1, 1, np.inf], "slow": [5, 6]}
        assert qb.run(spec, qb.QuantileBanditEnv(arms, qb.Goal(minimize=True)), 0).name == "slow"

    def test_pickles_mid_run(self, spec):
        env = qb.QuantileBanditEnv([stats.norm(), stats.norm(0.5)], qb.Goal(0.5, 0.1))
        policy, (observation, info) = qb.Policy(spec, env, seed=0), env.reset(seed=0)
        for _ in range(30):
            observation, *_ = env.step(policy(observation))
        policy = pickle.loads(pickle.dumps(policy))
        while not info:
            observation, *_, info = env.step(policy(observation))
        assert info["pulls"] == qb.run(spec, env, 0).pulls


@pytest.mark.parametrize("spec", ["qlucb", "qpac", "top-two"])
def test_equal_arms_without_slack_end_undecided(spec):
    env = qb.QuantileBanditEnv([stats.norm()] * 2, qb.Goal(0.5, 0, 1e-6), max_pulls=100_000)
    result = qb.run(spec, env, 0)
    assert (result.arm, result.correct, result.pulls) == (None, None, 100_000)


def test_doubled_max_q_needs_slack():
    with pytest.raises(ValueError, match="needs epsilon > 0"):
        qb.run("doubled-max-q", qb.QuantileBanditEnv([[0], [1]], qb.Goal(0.5, 0)))
