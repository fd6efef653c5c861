import math

import mpmath
import numpy as np
import pytest

from qbandits.confseq import (
    Corners,
    PooledTest,
    SmallSampleMixture,
    ab_p_value,
    difference_interval,
    log_mixture_one_sided,
    shortfall,
)
from qbandits.confseq._mixture import prior_size

INF = math.inf


def mixture(successes, n, p, alpha=0.05):
    return SmallSampleMixture()._log_evidence(successes, n, p, alpha, two_sided=False)


@pytest.mark.parametrize("p", [0.01, 0.5, 0.95])
@pytest.mark.parametrize(("successes", "n"), [(0, 10), (10, 10), (31, 40), (0, 900), (880, 900)])
def test_the_mixture_is_that_of_40_digit_arithmetic(successes, n, p):
    spread = 2 * math.log(1 / 0.1)
    priors = [(0.7, 1000 / (spread + math.log1p(spread)) - 1), (0.1, 15), (0.15, 0.05)]
    with mpmath.workdps(40):
        q, total = 1 - mpmath.mpf(p), 0
        for weight, size in priors:
            a, b = size * (1 - q), size * q
            after = mpmath.betainc(b + n - successes, a + successes, 0, q)
            total += weight * after / mpmath.betainc(b, a, 0, q)
        exact = mpmath.log(0.05 + total / (1 - q) ** successes / q ** (n - successes))
    assert mixture(successes, n, p) == pytest.approx(float(exact), rel=1e-9)


def test_the_corners_are_the_pairs_that_the_evidence_allows():
    """Against a literal search, with ties, infinities, unequal sizes and an empty arm."""
    rng = np.random.default_rng(0)
    values = np.array([-INF, -2, -1, 0, 1, 2, 3, INF])
    grid = np.sort(np.concatenate((values, values[1:-1] + 0.5, [-9])))
    for _ in range(150):
        ours, theirs = (
            np.sort(rng.choice(values, rng.integers(60), p=rng.dirichlet(np.full(8, 0.5))))
            for _ in range(2)
        )
        high, low = rng.choice([0.2, 0.5, 0.8], 2)
        test = PooledTest(high, low, 0.05, 1000)
        above = mixture((ours > grid[:, None]).sum(axis=1), len(ours), 1 - high)
        below = mixture((theirs < grid[:, None]).sum(axis=1), len(theirs), low)
        corners = test.corners(ours, theirs)
        inside = (grid[:, None, None] >= corners.candidate) & (grid[:, None] <= corners.rival)
        assert (inside.any(axis=2) == (above[:, None] + below < math.log(20))).all()
        assert test.log_evidence(ours, theirs) == pytest.approx((above + below).min())


def test_the_two_sided_test_with_the_papers_prior_is_the_papers_test():
    rng = np.random.default_rng(0)
    size = prior_size(100, 0.05, two_sided=True)
    for p in 0.1, 0.5, 0.8:
        test = PooledTest(p, p, 0.05, priors=((1, size),), two_sided=True)
        a, b = np.sort(rng.poisson(50, 150) * 1.0), np.sort(rng.poisson(56, 190) * 1.0)
        ends = test.corners(b, a).least_lead(), -test.corners(a, b).least_lead()
        assert ends == difference_interval(a, b, p, t_opt=100)
        p_value = ab_p_value(a, b, p, t_opt=100)
        assert math.exp(-test.log_evidence(b, a)) == pytest.approx(p_value, rel=0.01)


def test_other_priors_replace_the_usual_ones():
    given = SmallSampleMixture(priors=((0.9, 30), (0.1, INF)))._log_evidence(7, 9, 0.5, 0.05, False)
    assert np.exp(given) == pytest.approx(0.1 + 0.9 * np.exp(log_mixture_one_sided(7, 9, 0.5, 7.5)))
    with pytest.raises(ValueError, match="sum to 1"):
        SmallSampleMixture(priors=((0.9, 30), (0.2, INF)))


def test_grouped_counts_only_ever_lower_the_evidence():
    n = 200_000
    most, evidence = PooledTest(0.5, 0.5, 0.05, 1000)._steps(n, 0.5)
    counts = np.random.default_rng(0).integers(n + 1, size=2000)
    stepped, exact = evidence[np.searchsorted(most, counts)], mixture(counts, n, 0.5)
    assert (stepped <= exact + 1e-9).all()
    half_a_percent_fewer = np.maximum(counts - np.abs(counts - n / 2) / 200 - 1, 0)
    assert (stepped >= mixture(half_a_percent_fewer, n, 0.5)).all()


@pytest.mark.parametrize(
    ("candidate", "rival", "units", "share"),
    [
        ([9, 12], [10, 11], 1, 0.1),
        ([-12], [-10], 2, 0.2),
        ([-1], [3], 4, INF),
        ([0], [0], 0, 0),
        ([INF], [INF], 0, 0),
        ([-INF, 1], [-INF, 2], 1, 0.5),
        ([1], [INF], INF, INF),
        ([-INF], [-1], INF, INF),
    ],
)
def test_shortfalls(candidate, rival, units, share):
    corners = Corners(np.array(candidate, float), np.array(rival, float))
    assert (corners.shortfall(), corners.relative_shortfall()) == (units, share)


def test_the_shortfall_is_the_worst_over_the_rivals_in_either_direction():
    values = np.random.default_rng(0).random(2000)
    rivals = [values + 0.3, values[:500] - 0.3]
    assert 0.3 < shortfall(values, rivals, 0.9, 0.05) < 0.36
    assert 0.3 < shortfall(values, rivals, 0.9, 0.05, minimize=True) < 0.38
    assert shortfall(values + 1, rivals, 0.9, 0.05) == 0
    assert shortfall(values + 1, [*rivals, []], 0.9, 0.05) == INF
