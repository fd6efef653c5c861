"""The paper's formulas, as printed, in 40-digit arithmetic."""

import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from mpmath import log, mpf, sqrt

from qbandits import confseq

SIZES = [1, 2, 30, 1000, 10**5, 10**7, 10**9]
LEVELS = [1e-4, 0.05, 0.5, 0.99, 1 - 1e-4]
TOLERANCE = 1e-9  # also the margin by which ranks round outwards


@pytest.fixture(autouse=True)
def forty_digits():
    with mp.workdps(40):
        yield


def log_beta(a, b):
    return mp.loggamma(a) + mp.loggamma(b) - mp.loggamma(a + b)


def log_lower_beta(a, b, x):
    """log B_x(a, b), from its series of positive terms: slow, but free of cancellation."""
    term = total = 1.0
    top, bottom, ratio = float(a + b), float(a + 1), float(x)
    steps = np.arange(4096)
    while term > 1e-18 * total:
        terms = term * np.cumprod((top + steps) / (bottom + steps) * ratio)
        term, total = terms[-1], total + terms.sum()
        top, bottom = top + len(steps), bottom + len(steps)
    return a * log(x) + b * log(1 - x) - log(a) + log(total)


def log_incomplete_beta(a, b, x):
    if x <= (a + 1) / (a + b + 2):
        return log_lower_beta(a, b, x)
    return log(mp.exp(log_beta(a, b)) - mp.exp(log_lower_beta(b, a, 1 - x)))


def log_mixture(s, n, p, r, two_sided):
    v = p * (1 - p) * n
    beta = log_beta if two_sided else lambda a, b: log_incomplete_beta(a, b, 1 - p)
    powers = (v / (1 - p) + s) * log(p) + (v / p - s) * log(1 - p)
    return beta((r + v) / p - s, (r + v) / (1 - p) + s) - beta(r / p, r / (1 - p)) - powers


def tuned_r(p, t_opt, level):
    ell = 2 * log(1 / mpf(level))
    return p * (1 - p) * max(t_opt / (ell + log(1 + ell)) - 1, mpf(0.001))


def assert_is_root(excess, radius, limit):
    if radius == math.inf:
        assert excess(limit) < 0
    else:
        assert excess(mpf(radius) * (1 - TOLERANCE)) < 0
        assert excess(min(mpf(radius) * (1 + TOLERANCE), limit)) > 0


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("n", SIZES)
def test_beta_binomial(n, two_sided):
    for p, alpha, t_opt in itertools.product(LEVELS, [0.05, 1e-12], [1, 1000]):
        radius = confseq.BetaBinomial(t_opt).radius(n, p, alpha, two_sided)
        p = mpf(p)
        r = tuned_r(p, t_opt, alpha if two_sided else 2 * alpha)

        def excess(u, p=p, r=r, alpha=alpha):
            return log_mixture(u * n, n, p, r, two_sided) + log(alpha)

        assert_is_root(excess, radius, 1 - p)


@pytest.mark.parametrize("n", SIZES)
def test_fixed_time_bernoulli(n):
    for p, alpha in itertools.product(LEVELS, [0.05, 1e-12]):

        def excess(u, p=mpf(p), alpha=alpha):  # noqa: B008
            rest = (1 - p - u) * log((1 - p - u) / (1 - p)) if p + u < 1 else 0
            return n * ((p + u) * log((p + u) / p) + rest) - log(2 / alpha)

        assert_is_root(excess, confseq.FixedTimeBernoulli().radius(n, p, alpha, True), 1 - mpf(p))


@pytest.mark.parametrize("p", LEVELS)
def test_one_sided_mixture_far_on_the_null_side(p):
    for n, share, r in itertools.product([50, 3000, 10**7], [0, 0.3, 0.9, 0.99], [0.01, 30]):
        exact = log_mixture((mpf(n * p * share)) - n * mpf(p), n, mpf(p), mpf(r), two_sided=False)
        found = confseq.log_mixture_one_sided(n * p * share, n, p, r)
        assert found == pytest.approx(float(exact), abs=1e-8)


ETA, S = mpf(2.04), mpf(1.4)


def boundary(variance, p, ell):
    k1, k2, c = (ETA**0.25 + ETA**-0.25) / sqrt(2), (sqrt(ETA) + 1) / 2, (1 - 2 * p) / 3
    return sqrt(k1**2 * variance * ell + (k2 * c * ell) ** 2) + c * k2 * ell


def stitched(n, p, alpha):
    t = max(n, 1000)
    ell = S * log(log(ETA * t / 1000)) + log(2 * mp.zeta(S) / (alpha * log(ETA) ** S))
    return boundary(p * (1 - p) * t, p, ell) / n


def stitched_simple(n, p, alpha):
    ell = (1.4 * log(log(2.1 * n)) + log(10 / alpha)) / n
    return 1.5 * sqrt(p * (1 - p) * ell) + 0.8 * ell


def double_stitched(n, p, alpha):
    log_odds, zeta = log(p / (1 - p)), mp.zeta(S)
    r = p if p >= 0.5 else min(0.5, 1 / (1 + mp.exp(-log_odds - sqrt(ETA / n))))
    ell = S * log(log(ETA * n)) + S * log(sqrt(n) * abs(log_odds) + 1)
    ell += log(2 * zeta * (2 * zeta + 1) / (alpha * log(ETA) ** S))
    return (sqrt(ETA * n * r * (1 - r)) / 2 + boundary(r * (1 - r) * n, p, ell)) / n


def linear(n, p, alpha):
    rate = sqrt(8 * log(2 / alpha) / 1000)
    return log(2 / alpha) / (rate * n) + rate / 8


def normal_mixture(n, p, alpha):
    r = 1000 / (2 * log(1 / alpha) + log(log(mp.e / alpha**2)))
    return sqrt((n + r) / n**2 * log((n + r) / (alpha**2 * r))) / 2


def darling_robbins_1967(n, p, alpha):
    epochs = (mp.pi**2 / 6 - sum(mpf(k) ** -2 for k in range(1, 5))) / log(2) ** 2
    return sqrt(9 * (log(log(n)) + log(2 * epochs / alpha) / 2) / (8 * n)) if n >= 32 else mp.inf


def darling_robbins_1968(n, p, alpha):
    return sqrt((n + 1) * log(n**2 * sqrt(8) / (31 * alpha))) / n if n >= 32 else mp.inf


@pytest.mark.parametrize(
    ("bound", "formula"),
    [
        (confseq.Stitched(), stitched),
        (confseq.StitchedSimple(), stitched_simple),
        (confseq.DoubleStitched(), double_stitched),
        (confseq.Linear(), linear),
        (confseq.NormalMixture(), normal_mixture),
        (confseq.DarlingRobbins1967(), darling_robbins_1967),
        (confseq.DarlingRobbins1968(), darling_robbins_1968),
        (confseq.DKWUnion(), lambda n, p, a: sqrt(log(mp.pi**2 * n**2 / (3 * a)) / (2 * n))),
        (confseq.FixedTimeDKW(), lambda n, p, a: sqrt(log(2 / a) / (2 * n))),
        (confseq.FixedTimeNormal(), lambda n, p, a: mp.erfinv(1 - a) * sqrt(2 * p * (1 - p) / n)),
    ],
)
def test_closed_forms(bound, formula):
    for n, p, alpha in itertools.product(SIZES, LEVELS, [0.05, 1e-12]):
        exact = float(formula(mpf(n), mpf(p), mpf(alpha)))
        assert bound.radius(n, p, alpha, two_sided=True) == pytest.approx(exact, rel=1e-12, abs=0)


@pytest.mark.parametrize("alpha", [0.9, 0.05, 1e-12])
@pytest.mark.parametrize("scale", [0.72, 0.85, 2])
def test_lil_constant_spends_exactly_alpha(scale, alpha):
    bound = confseq.EmpiricalLIL(scale=scale)
    constant = mpf(bound.constant(alpha))

    def error(eta):
        gamma = sqrt(2 / eta) * (scale - sqrt(2 * (eta - 1) / constant))
        if gamma <= 1:
            return mp.inf
        return 4 * mp.exp(-(gamma**2) * constant) * (1 + 1 / ((gamma**2 - 1) * log(eta)))

    low, high = mpf(1), 2 * mpf(scale) ** 2
    for _ in range(100):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (low, right) if error(left) <= error(right) else (left, high)
    assert float(error(low)) == pytest.approx(alpha, rel=1e-9, abs=0)
    for n, p in itertools.product(SIZES, LEVELS):
        exact = float(scale * sqrt((log(log(mp.e * n)) + constant) / n))
        assert bound.radius(n, p, alpha, two_sided=True) == pytest.approx(exact, rel=1e-12, abs=0)


@pytest.mark.parametrize("p", [0.05, 0.5, 0.9])
def test_ranks_are_the_first_counts_that_cross(p):
    upper = confseq.RankTable(confseq.BetaBinomial(), p, 0.005, "upper").upto(10**6)
    r = tuned_r(mpf(p), 1000, 0.01)
    for n in [*range(100, 130), 4095, 4096, 54_321, 10**6]:
        rank = int(upper[n])
        assert log_mixture(rank - 1 - n * mpf(p), n, mpf(p), r, False) < -log(0.005)
        assert rank > n or log_mixture(rank - n * mpf(p), n, mpf(p), r, False) >= -log(0.005)
