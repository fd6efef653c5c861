import itertools
import math

import pytest
from scipy import stats

import qbandits as qb
from qbandits.envs.complexity import qlucb_bound


def shifted(shift, goal):
    return qb.QuantileBanditEnv([stats.uniform(shift), stats.uniform(), stats.uniform()], goal)


def tau(gap, lo, hi, n_arms=3, delta=0.05):
    """The definition, by counting up."""
    for n in itertools.count(1):
        g = 0.85 * math.sqrt(
            (math.log(math.log(math.e * n)) + 0.8 * math.log(1612 * n_arms / delta)) / n
        )
        ell = (1.4 * math.log(math.log(2.1 * n)) + math.log(5 * n_arms / delta)) / n
        if g + max(1.5 * math.sqrt(p * (1 - p) * ell) + 0.8 * ell for p in (lo, hi)) < gap:
            return n
    raise AssertionError


@pytest.mark.parametrize(
    ("shift", "goal", "expected"),
    [
        (0.3, qb.Goal(0.7, 0.05), (0.15, 0.65, 0.75)),  # each gap is half the shift
        (0.3, qb.Goal(0.7, 0.0), (0.15, 0.7, 0.7)),
        (0.0, qb.Goal(0.7, 0.05), (0.05, 0.65, 0.75)),
        (0.0, qb.Goal(0.7, 0.1, slack="upper"), (0.05, 0.7, 0.8)),
        (-0.3, qb.Goal(0.3, 0.05, minimize=True), (0.15, 0.65, 0.75)),
    ],
)
def test_equals_the_definition(shift, goal, expected):
    assert qlucb_bound(shifted(shift, goal).truth) == 4 * 3 * tau(*expected)


def test_no_bound_for_equal_arms_without_slack():
    assert qlucb_bound(shifted(0, qb.Goal(0.5, 0)).truth) == math.inf


def test_qlucb_stays_within_it():
    env = shifted(0.2, qb.Goal(0.5, 0.05))
    pulls = [qb.run(qb.QLUCB(bound="stitched-simple"), env, seed=seed).pulls for seed in range(5)]
    assert qlucb_bound(env.truth) / 200 < max(pulls) < qlucb_bound(env.truth)
