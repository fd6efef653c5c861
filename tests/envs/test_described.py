"""An arm's truth describes its samples, or the arm is refused with the cause."""

import numpy as np
import pytest
from scipy import stats

import qbandits as qb

POINTS = np.random.default_rng(0).normal([0, 0, 5], 1, (20, 3)).ravel()
ARMS = {
    "masked": np.ma.masked_greater([1, 2, 3, 1000, 1000, 1000], 10),
    "vonmises": stats.vonmises(4, loc=4),
    "vonmises across the cut": {"dist": "vonmises", "kappa": 1, "loc": 3, "scale": 0.5},
    "vonmises_line": stats.vonmises_line(1, scale=2.5),
    "wrapcauchy": stats.wrapcauchy(0.3, loc=2),
    "gaussian_kde": stats.gaussian_kde(POINTS, weights=np.arange(60)),
    "table with a loc": stats.rv_discrete(values=([0.1, 0.7, 2.5], [0.2, 0.5, 0.3]))(loc=0.2),
    "interpolating cdf": stats.yulesimon(0.5),
}


def environment(arm, **goal):
    return qb.QuantileBanditEnv([arm, [0]], qb.Goal(**goal))


def pull(env, count):
    env.reset(seed=0)
    return np.array([env.step(0)[0][1] for _ in range(count)])


@pytest.mark.parametrize("kind", ARMS)
def test_the_truth_describes_the_samples(kind):
    # By the DKW inequality a right truth fails with probability 2e-7, and one that is off by 0.06
    # passes with less than that.
    env = environment(ARMS[kind])
    samples, truth = np.sort(pull(env, 10_000)), env.truth.distributions[0]
    levels = np.arange(1, 10) / 10
    marks = truth.quantile(levels)
    for x in marks, marks + 0.9:
        assert truth.cdf(x) == pytest.approx(samples.searchsorted(x, "right") / 1e4, abs=0.029)
        assert truth.cdf_below(x) == pytest.approx(samples.searchsorted(x) / 1e4, abs=0.029)
    assert np.all(truth.cdf_below(marks) - 1e-9 <= levels)
    assert np.all(truth.cdf(marks) + 1e-9 >= levels)


def test_masked_values_are_left_out():
    assert set(pull(environment(ARMS["masked"]), 200)) == {1, 2, 3}
    values = np.ma.masked_invalid([1, np.nan, 3, 4])
    weights = np.ma.masked_less([1, 1, -1, 1], 0)
    assert set(pull(environment({"values": values, "weights": weights}), 200)) == {1, 4}


def test_a_kernel_density_is_that_of_scipy():
    kde = ARMS["gaussian_kde"]
    truth = environment(kde).truth.distributions[0]
    assert kde.integrate_box_1d(-np.inf, truth.quantile(0.8).item()) == pytest.approx(0.8, 1e-12)


@pytest.mark.parametrize(
    "arm",
    [
        stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=2, b=3)]),
        stats.rv_histogram(([1, 0, 0, 1], [0, 1, 1.5, 2, 3]), density=False),
    ],
)
def test_a_quantile_at_a_gap_is_its_lower_edge(arm):
    truth = environment(arm).truth.distributions[0]
    assert truth.quantile([0.25, 0.5, 0.75]) == pytest.approx([0.5, 1, 2.5], abs=1e-13)
    assert environment(arm, minimize=True).truth.distributions[0].quantile(0.5) == pytest.approx(-2)


class Clipped(type(stats.norm)):
    def _rvs(self, size=None, random_state=None):
        return np.minimum(random_state.standard_normal(size), 0.1)


@pytest.mark.parametrize(
    ("arm", "message"),
    [
        (np.ma.masked_all(3), "all its values are masked"),
        (stats.gaussian_kde(POINTS.reshape(2, -1)), "2 dimensions"),
        (stats.levy_stable(1, 0.7, scale=9), "shifts levy_stable's samples"),
        (stats.geom(1e-20), "overflows"),
        (Clipped(name="norm")(), "100% of them are at most its 0.7 quantile"),
    ],
)
def test_an_arm_that_cannot_be_described_is_refused(arm, message):
    with pytest.raises(ValueError, match=message):
        pull(environment(arm), 1)
