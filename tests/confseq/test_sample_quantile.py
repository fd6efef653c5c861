import math
from fractions import Fraction

import numpy as np

from qbandits.confseq import QuantileSequence, sample_quantile, sample_rank


def test_the_rank_is_that_of_exact_arithmetic():
    for thousandths in range(1, 1000):
        for n in (1, 7, 100, 200, 1000, 3000, 10**9):
            exact = math.ceil(n * Fraction(thousandths, 1000))
            assert sample_rank(n, thousandths / 1000) == exact


def test_it_is_numpys_inverted_cdf_and_leaves_the_samples_alone():
    rng = np.random.default_rng(0)
    for n in (1, 2, 9, 101):
        samples = rng.integers(20, size=n).astype(float)
        before = samples.copy()
        for level in rng.random(20):
            expected = np.quantile(samples, level, method="inverted_cdf")
            assert sample_quantile(samples, level) == expected
        assert (samples == before).all()


def test_infinite_and_missing_samples():
    assert sample_quantile([math.inf, 1, -math.inf], 0.9) == math.inf
    assert sample_quantile([math.inf, 1, -math.inf], 0.1) == -math.inf
    assert math.isnan(sample_quantile([], 0.5))


def test_a_sequence_has_the_same_estimate():
    sequence = QuantileSequence(0.07)
    sequence.update(range(1, 101))
    assert sequence.estimate() == sample_quantile(range(1, 101), 0.07) == 7
