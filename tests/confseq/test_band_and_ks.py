import math
import statistics

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from qbandits import confseq
from qbandits.confseq import DistributionBand, dominance_p_value, ks_p_value, ks_two_sample_p_value

LIL = confseq.EmpiricalLIL()
ALTERNATIVES = ["two-sided", "less", "greater"]


def band_of(values, **options):
    band = DistributionBand(**options)
    band.update(values)
    return band


def test_the_lil_band_is_the_empirical_cdf_give_or_take_the_radius():
    values = np.random.default_rng(0).poisson(5, 700)
    x = np.arange(-1, 16, 0.5)
    share, radius = (values <= x[:, None]).mean(axis=1), LIL.radius(700, 0.5, 0.05, True)
    lower, upper = band_of(values, bound=LIL).cdf(x)
    np.testing.assert_allclose(lower, np.maximum(share - radius, 0), atol=1e-9)
    np.testing.assert_allclose(upper, np.minimum(share + radius, 1), atol=1e-9)
    assert (lower <= np.maximum(share - radius, 0)).all()


def test_the_double_stitched_band_inverts_its_radius():
    band, bound = band_of(range(1, 2001)), confseq.DoubleStitched()
    for x in (40, 700, 1000, 1960):
        lower, upper = band.cdf(x)
        assert lower + bound.radius(2000, lower, 0.05, True) == pytest.approx(x / 2000)
        assert upper - bound.radius(2000, 1 - upper, 0.05, True) == pytest.approx(x / 2000)
    lower, upper = band.cdf(range(2002))
    assert (np.diff([lower, upper]) >= 0).all()
    assert (lower[0], upper[-1]) == (0, 1)


@pytest.mark.parametrize("bound", ["double-stitched", "empirical-lil", "dkw"])
def test_the_quantile_band_agrees_with_the_sequences(bound):
    values = np.random.default_rng(0).normal(size=3000)
    band, levels = band_of(values, bound=bound), [0.001, 0.1, 0.5, 0.98]
    for p, *ends in zip(levels, *band.quantile(levels), strict=True):
        sequence = confseq.QuantileSequence(p, bound=bound)
        sequence.update(values)
        assert tuple(ends) == band.quantile(p) == sequence.interval()


def test_a_band_of_labels():
    words = ["low", "medium", "high"]
    band = band_of(pd.Categorical(words * 500, words, ordered=True))
    assert band.quantile(0.5) == ("medium", "medium")
    assert band.cdf("low") == band_of([0, 1, 2] * 500).cdf(0)


def test_a_point_may_be_an_array_of_no_dimensions():
    band = band_of(range(1000))
    assert band.cdf(np.array(300)) == band.cdf(300)


def test_band_errors():
    with pytest.raises(ValueError, match="one quantile chosen in advance"):
        DistributionBand(bound="beta-binomial")
    band = band_of([1, 2])
    with pytest.raises(ValueError, match=r"write 0\.95"):
        band.quantile(95)
    with pytest.raises(ValueError, match="NaN"):
        band.cdf(math.nan)
    with pytest.raises(ValueError, match="NaN"):
        band.update([3, math.nan])
    assert band.n == 2


def level_at_which(gap, sizes, two_sided, bound=LIL):
    """The paper's rule, solved for alpha: each sample gets an equal share of it."""

    def slack(log_alpha):
        share = math.exp(log_alpha) / len(sizes)
        return bound.radius(sizes, 0.5, share, two_sided).sum() - gap

    return 1 if slack(-1e-9) > 0 else math.exp(optimize.brentq(slack, -200, -1e-9, xtol=1e-8))


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_one_sample_equals_the_rule_on_scipys_statistic(alternative):
    values = np.random.default_rng(0).normal(0.3, 1, 900)
    gap = stats.kstest(values, "norm", alternative=alternative).statistic
    expected = level_at_which(gap, [900], alternative == "two-sided", confseq.EmpiricalLIL(50))
    assert (expected == 1) == (alternative == "greater")
    for null in stats.norm(), stats.Normal(), stats.norm.cdf, statistics.NormalDist():
        assert ks_p_value(values, null, 50, alternative) == pytest.approx(expected, rel=1e-5)
    assert ks_p_value(values, stats.norm(), 901, alternative) == 1


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_two_sample_equals_the_rule_on_scipys_statistic(alternative):
    rng = np.random.default_rng(0)
    a, b = rng.poisson(4, 700), rng.poisson(5.5, 1900)
    gap = stats.ks_2samp(a, b, alternative=alternative, method="asymp").statistic
    expected = level_at_which(gap, [700, 1900], alternative == "two-sided")
    assert (expected == 1) == (alternative == "less")
    assert ks_two_sample_p_value(a, b, 1, alternative) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("between", [(3, 5), (3.5, 5.5), (4, 4), (2, 6), (-1, 5)])
def test_dominance_equals_the_rule_on_a_grid(between):
    rng = np.random.default_rng(0)
    a, b = rng.poisson(4, 1500), rng.poisson(5.5, 1900)
    gap = min(np.mean(a <= x) - np.mean(b <= x) for x in np.linspace(*between, 97))
    expected = level_at_which(gap, [1500, 1900], two_sided=False)
    assert (expected == 1) == (between[0] < 0)
    assert dominance_p_value(a, b, between) == pytest.approx(expected, rel=1e-5)
    assert dominance_p_value(b, a, between) == 1


def test_crossing_cdfs_refute_dominance_both_ways_and_show_neither():
    a, b = np.random.default_rng(0).normal(0, [[1], [3]], (2, 4000))
    assert ks_two_sample_p_value(a, b, alternative="less") < 1e-6
    assert ks_two_sample_p_value(a, b, alternative="greater") < 1e-6
    assert dominance_p_value(a, b, (-1, 1)) == dominance_p_value(b, a, (-1, 1)) == 1


# The newer class, which interpolates between its atoms, came with SciPy 1.16.
TWO_COINS = getattr(stats, "Binomial", stats.binom)(n=2, p=0.5)


@pytest.mark.parametrize(
    ("null", "values"),
    [
        (stats.bernoulli(0.5), [0, 1]),
        (TWO_COINS, [0, 1, 1, 2]),
        (TWO_COINS.cdf, [0, 1, 1, 2]),
        (lambda x: stats.randint(0, 2, loc=-1).cdf(x), [-1, 0]),
        (stats.randint(3, 5, loc=0.1), [3.1, 4.1]),  # 4.1 - 0.1 is below 4
        (stats.randint(1, 3, loc=1.2), [2.2, 3.2]),  # 2.2 - 1.2 is above 1
        (lambda x: stats.randint(28, 30).cdf(100 * x), [0.28, 0.29]),
        (lambda x: (x >= 7) * 1.0, [7]),
        (lambda x: np.where(x == math.inf, 1, (x >= 0) / 2), [0, math.inf]),
    ],
)
def test_atoms_do_not_refute_a_true_null(null, values):
    assert ks_p_value(values * 5000, null) == 1
    assert ks_p_value(values * 5000 + [math.inf] * 5000, null) < 1e-9


def test_ks_errors():
    with pytest.raises(TypeError, match="ks_two_sample_p_value"):
        ks_p_value([1], [1, 2])
    with pytest.raises(ValueError, match="not a density"):
        ks_p_value([-1, 0, 1], stats.norm.pdf)
    with pytest.raises(ValueError, match="check its parameters"):
        ks_p_value([1], stats.norm(0, -1))
    with pytest.raises(ValueError, match="lowest, highest"):
        dominance_p_value([1], [2], (3, 1))
