import numpy as np
import pytest
from scipy import signal

from qbandits.analysis import interval
from qbandits.confseq import _independence
from qbandits.tables import DataWarning

N = 2000
HALF = np.arange(N) >= N / 2


@pytest.mark.parametrize(
    ("change", "sign"),
    [
        (np.sort, "are sorted"),
        (lambda x: -np.sort(x[:12]), "are sorted"),
        (lambda x: np.sort(x > 1), "are sorted"),
        (lambda x: x + np.linspace(0, 1, N), "drift: they are higher"),
        (lambda x: x - 9 * HALF, "drift: they are lower after the first 1,000"),
        (lambda x: x * (1 + HALF), "drift: the quantile is higher"),
        (lambda x: np.repeat(x, 2), "autocorrelated.* 0.[45]"),
        (lambda x: signal.lfilter([1], [1, 0.6], x), "autocorrelated.* -0.[56]"),
    ],
)
def test_plain_dependence_is_named(change, sign):
    values = change(np.random.default_rng(0).normal(size=N))
    with pytest.warns(DataWarning, match=f"{sign}.*the guarantee needs independent samples"):
        assert len(interval(values, 0.95).warnings) == 1


@pytest.mark.parametrize(
    "values", [[1, 2, 3, 4], [5] * 100, [0] * 99 + [1], [0] * 50 + [1, 1] + [0] * 48]
)
def test_what_chance_explains_raises_no_alarm(values):
    assert not interval(values, 0.95).warnings


def false_alarms(answers):
    rng = np.random.default_rng(0)
    draws = [rng.standard_cauchy, lambda n: rng.poisson(1, n), lambda n: rng.random(n) < 0.04]
    samples = (1.0 * draws[i % 3](rng.choice([10, 100, 500])) for i in range(answers))
    return sum(bool(_independence.sort_and_check({"a": x}, 0.95)[1]) for x in samples)


def test_false_alarms_are_rare_even_with_ties(monkeypatch):
    # At the promised 0.1%, more than 13 in 6,000 has probability 0.004; at 0.4%, 0.99.
    assert false_alarms(6000) <= 13
    monkeypatch.setattr(_independence, "FALSE_ALARMS", 0.1)
    assert false_alarms(2000) > 13
