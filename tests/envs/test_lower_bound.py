import math

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import rel_entr

import qbandits as qb
from qbandits.envs.complexity import qlucb_bound
from qbandits.envs.lower_bound import has_lower_bound, lower_bound
from qbandits.envs.scenarios import FlightDelays, NormalSpread, Uniform


def kl(p, q):
    return rel_entr(p, q) + rel_entr(1 - p, 1 - q)


def bound_of(arms, **goal):
    return lower_bound(qb.QuantileBanditEnv(arms, qb.Goal(**goal)).truth)


def by_linear_programming(truth, winner, thresholds, allowed=0):
    """The definition as it stands: the fewest pulls that meet one constraint for each j and x."""
    arms, goal = truth.distributions, truth.goal
    own = kl(np.minimum(arms[winner].cdf(thresholds - allowed), goal.hi), goal.hi)
    blocks = []
    for j in set(range(len(arms))) - {winner}:
        block = np.zeros((len(thresholds), len(arms)))
        block[:, winner] = own
        block[:, j] = kl(np.maximum(arms[j].cdf(thresholds), goal.lo), goal.lo)
        blocks.append(block)
    rates = np.vstack(blocks)
    pulls = optimize.linprog(np.ones(len(arms)), -rates, -np.ones(len(rates))).x
    return pulls * kl(goal.delta, 1 - goal.delta)


RATINGS = [
    {"values": [1, 2, 3, 4, 5], "weights": weights}
    for weights in ([5, 10, 25, 35, 25], [10, 20, 30, 25, 15], [30, 15, 12, 13, 30])
]


@pytest.mark.parametrize(
    ("arms", "goal", "thresholds"),
    [
        ([stats.norm(0.3), stats.norm(), stats.norm(-1, 2)], {"quantile": 0.5}, (-2, 2)),
        ([stats.norm(), stats.norm(0, 2), stats.norm()], {"quantile": 0.9}, (0, 4)),
        ([stats.norm(0.2), stats.norm()], {"quantile": 0.3, "epsilon": 0}, (-1, 1)),
        ([stats.expon(), stats.expon(0, 2)], {"quantile": 0.9, "minimize": True}, (-7, 0)),
        ([stats.norm(), [0.5], stats.norm(-0.2)], {"quantile": 0.5, "delta": 1e-6}, (-1, 1)),
        ([stats.norm(1, 0.5), [0, 0.5, 3]], {"quantile": 0.5}, (-1, 4)),
        ([stats.poisson(7), stats.poisson(5)], {"quantile": 0.5}, (-1, 12)),
        (RATINGS, {"quantile": 0.5}, (0, 6)),
        (RATINGS, {"quantile": 0.25, "minimize": True}, (-6, 0)),
    ],
)
def test_agrees_with_a_linear_programme(arms, goal, thresholds):
    truth = qb.QuantileBanditEnv(arms, qb.Goal(**goal)).truth
    steps = np.arange(-7, 12, 0.5)
    grid = np.concatenate([np.linspace(*thresholds, 1501), steps, steps - 1e-9])
    expected = by_linear_programming(truth, truth.correct.index(True), grid)
    bound = lower_bound(truth)
    assert bound.holds
    assert bound.pulls == pytest.approx(expected.sum(), rel=2e-3)
    assert bound.allocation == pytest.approx(expected / expected.sum(), abs=0.02)


def test_equal_rivals_get_the_square_root_rule():
    # In the Gaussian limit, the winner takes sqrt(K - 1) times a rival's pulls.
    bound = lower_bound(Uniform(quantile=0.5, slack="upper").truth)
    rate = 0.075**2 / (2 * 0.25) / 16
    assert bound.pulls == pytest.approx(kl(0.05, 0.95) / rate, rel=5e-3)
    assert bound.allocation == pytest.approx([1 / 4] + [1 / 12] * 9, rel=0.01)


def test_several_correct_arms_give_the_cheapest_as_a_reference():
    truth = FlightDelays().truth
    grid = np.arange(-200.0, 50.0)
    costs = [by_linear_programming(truth, k, grid).sum() for k in np.flatnonzero(truth.correct)]
    bound = lower_bound(truth)
    assert len(costs) == 2
    assert not bound.holds
    assert bound.pulls == pytest.approx(min(costs), rel=5e-3)


def test_no_agent_can_stop_on_equal_arms_without_slack():
    bound = lower_bound(NormalSpread(quantile=0.2, epsilon=0).truth)
    assert bound.pulls == math.inf
    assert sum(bound.allocation) == pytest.approx(1)


@pytest.mark.parametrize(("value", "arms_to_test"), [(1.0, 2), (math.inf, 1), (-math.inf, 1)])
def test_constant_equal_arms_cost_a_few_pulls(value, arms_to_test):
    # Each sample shows one bit; nothing lies beyond an infinite value, so one arm goes untested.
    bound = bound_of([[value], [value]], quantile=0.5, epsilon=0)
    assert bound.pulls == pytest.approx(arms_to_test * kl(0.05, 0.95) / math.log(2))


def test_a_delta_of_a_half_gives_no_bound():
    assert bound_of([[0], [1]], delta=0.5).pulls == 0


@pytest.mark.parametrize(
    ("arms", "goal", "thresholds"),
    [
        ([stats.norm(0.5), stats.norm(), stats.norm(-1, 2)], {"tolerance": 0.2}, (-2, 2)),
        ([stats.norm(3), stats.norm(2)], {"tolerance": "10%", "epsilon": 0.02}, (1, 5)),
        ([stats.norm(2), stats.norm(3)], {"tolerance": "10%", "minimize": True}, (-4, -1)),
        ([stats.poisson(8), stats.poisson(5)], {"tolerance": 1}, (-1, 12)),
        ([stats.poisson(8), stats.poisson(3)], {"tolerance": "50%"}, (-1, 20)),
    ],
)
def test_a_tolerance_agrees_with_a_linear_programme(arms, goal, thresholds):
    truth = qb.QuantileBanditEnv(arms, qb.Goal(0.5, **goal)).truth
    steps = np.arange(-7, 20, 0.5)
    grid = np.concatenate([np.linspace(*thresholds, 1501), steps, steps - 1e-9])
    given = goal["tolerance"]
    allowed = float(given[:-1]) / 100 * np.abs(grid) if isinstance(given, str) else given
    expected = by_linear_programming(truth, 0, grid, allowed)
    bound = lower_bound(truth)
    assert bound.holds
    assert bound.pulls == pytest.approx(expected.sum(), rel=2e-3)


def test_a_tolerance_lets_an_agent_stop_on_equal_arms():
    # Two equal medians must be told from two that are 0.1 apart, each moving half of that.
    bound = bound_of([stats.norm(), stats.norm()], quantile=0.5, tolerance=0.1)
    rate = kl(stats.norm.cdf(0.05), 0.5)
    assert bound.pulls == pytest.approx(kl(0.05, 0.95) / rate, rel=5e-3)


@pytest.mark.parametrize("goal", [{"top": 2}, {"budget": 100}])
def test_there_are_no_reference_figures_for_several_arms_or_a_budget(goal):
    truth = Uniform(**goal).truth
    assert not has_lower_bound(truth.goal)
    assert qlucb_bound(truth) == math.inf
    with pytest.raises(ValueError, match="not for a budget or top"):
        lower_bound(truth)
