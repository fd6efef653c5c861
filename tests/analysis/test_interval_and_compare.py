import numpy as np
import pytest

from qbandits.analysis import compare, interval
from qbandits.analysis._interval import bounds_for, history
from qbandits.confseq import BetaBinomial, QuantileSequence


@pytest.mark.parametrize("n", [1, 40, 3000])
@pytest.mark.parametrize("level", [0.1, 0.5, 0.99])
def test_interval_is_the_confidence_sequence(n, level):
    values = np.random.default_rng(n).lognormal(size=n).round(2)
    sequence = QuantileSequence(level, alpha=0.1, bound=BetaBinomial(200))
    sequence.update(values)
    answer = interval(values, level, delta=0.1, t_opt=200)
    assert (answer.lower, answer.upper) == sequence.interval()
    assert np.isfinite(answer.upper - answer.lower) == (n >= answer.rows_needed)


def test_history_is_the_interval_of_each_prefix():
    values = np.random.default_rng(0).normal(size=700)
    steps = history(values, 0.5, bounds_for(0.05, 1000))
    assert steps[-1].n == 700
    for step in steps[::25]:
        then = interval(values[: step.n], 0.5)
        assert (step.estimate, step.lower, step.upper) == (then.estimate, then.lower, then.upper)


def test_compare_bounds_b_minus_a():
    rng = np.random.default_rng(0)
    arms = {"old": rng.normal(0, 1, 3000), "new": rng.normal(-2, 1, 2000)}
    answer, swapped = compare(arms, "p90"), compare(arms, "p90", a="new")
    assert answer.lower < -2 < answer.upper < -1.5
    assert answer.difference == np.quantile(arms["new"], 0.9) - np.quantile(arms["old"], 0.9)
    assert (swapped.b, swapped.lower, swapped.upper) == ("old", -answer.upper, -answer.lower)
    assert answer.higher == swapped.higher == "old"


def test_the_verdict_agrees_with_the_p_value_on_tied_data():
    verdicts = set()
    for seed in range(30):
        rng = np.random.default_rng(seed)
        answer = compare({"a": rng.poisson(20, 300), "b": rng.poisson(21.5, 300)}, 0.5, delta=0.1)
        assert (answer.higher is not None) == (answer.p_value <= 0.1)
        verdicts.add(answer.higher)
    assert verdicts == {"b", None}


def test_an_empty_arm_shows_nothing():
    answer = compare({"a": [], "b": [1, 2]}, 0.5).to_dict()
    assert [answer[key] for key in ("p_value", "difference", "lower", "upper")] == [1] + [None] * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, 'a="x", b="y"'),
        ({"b": "x"}, 'a="y", b="x"'),
        ({"a": "w"}, "no arm 'w'"),
        ({"a": "x", "b": "x"}, "both 'x'"),
    ],
)
def test_the_pair_must_be_clear(options, message):
    with pytest.raises(ValueError, match=message):
        compare({"x": [1], "y": [2], "z": [3]}, 0.5, **options)
