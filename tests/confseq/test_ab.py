import csv
import datetime
import functools
import itertools
import math
import pickle
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

from qbandits import confseq
from qbandits.confseq import ABTest, ab_p_value, ab_stopping_time, difference_interval
from qbandits.confseq._ab import _directions
from qbandits.confseq._ab_evidence import OrderedArray

REFERENCE = Path(__file__).parents[1] / "reference" / "ab_p_values.csv"
ALTERNATIVES = ["two-sided", "less", "greater"]
ALTERNATIVE = st.sampled_from(ALTERNATIVES)
LEVEL = st.sampled_from([0.05, 0.3, 0.5, 0.9])


def arm(offset=0, most=25):
    value = st.integers(offset, offset + 6) | st.sampled_from([-math.inf, math.inf, offset + 0.5])
    return st.lists(value, min_size=1, max_size=most)


def log_m(share, n, p, r, one_sided=False):
    """The paper's M or M^1, symbol for symbol."""
    s, v = (share - p) * n, p * (1 - p) * n

    def log_beta(a, b):
        share = special.betainc(a, b, 1 - p) if one_sided else 1
        if share < 1e-290:
            return float(mpmath.log(mpmath.betainc(a, b, 0, 1 - p)))
        return special.betaln(a, b) + math.log(share)

    powers = (v / (1 - p) + s) * math.log(p) + (v / p - s) * math.log(1 - p)
    return log_beta((r + v) / p - s, (r + v) / (1 - p) + s) - log_beta(r / p, r / (1 - p)) - powers


@functools.cache
def least_log_m(low, high, n, p, r):
    ends = min(log_m(low, n, p, r), log_m(high, n, p, r))
    if low == high:
        return ends
    search = optimize.minimize_scalar(
        log_m, bounds=(low, high), args=(n, p, r), options={"xatol": 1e-10}
    )
    return min(ends, search.fun)


def literal_evidence(a, b, p, t_opt, alternative, shift):
    """The paper's statistic, by trying every x at, between and beyond the samples."""
    if alternative == "greater":
        return literal_evidence(b, a, p, t_opt, "less", -shift)
    ell = 2 * math.log(20 if alternative == "two-sided" else 10)
    r = p * (1 - p) * max(t_opt / (ell + math.log(1 + ell)) - 1, 0.001)
    a, b = np.array(a, float), np.array(b, float) - shift
    points = np.unique([*a, *b, -1e9, 1e9])
    points = [*points, *(np.nextafter(x, math.inf) for x in points), -math.inf]
    if alternative == "two-sided":
        return min(
            sum(least_log_m(np.mean(k < x), np.mean(k <= x), len(k), p, r) for k in (a, b))
            for x in points
        )
    return min(
        log_m(np.mean(a < x), len(a), p, r, True) + log_m(np.mean(b > x), len(b), 1 - p, r, True)
        for x in points
    )


def test_reference_p_values():
    rows = list(csv.DictReader(REFERENCE.read_text().splitlines()))
    assert len(rows) == 6
    for row in rows:
        i, step = np.arange(1, int(row["n"]) + 1), int(row["step"])
        a, b, p, t_opt = i // step, (i + int(row["offset"])) // step, row["p"], row["t_opt"]
        for first, second, alternative, column in (
            (a, b, "two-sided", "two_sided"),
            (b, a, "two-sided", "two_sided"),
            (a, b, "less", "less"),
            (b, a, "greater", "less"),
        ):
            found = ab_p_value(first, second, float(p), float(t_opt), alternative=alternative)
            assert found == pytest.approx(float(row[column]), rel=1e-4)


@settings(max_examples=400)
@given(arm(), arm(3), LEVEL, st.sampled_from([1, 12, 100]), ALTERNATIVE, st.integers(-8, 8))
def test_equals_a_literal_search(a, b, p, t_opt, alternative, shift):
    expected = literal_evidence(a, b, p, t_opt, alternative, shift)
    found = ab_p_value(a, b, p, t_opt, alternative=alternative, shift=shift)
    assert found == pytest.approx(min(math.exp(-expected), 1), rel=1e-7)
    # Small samples mostly give a p-value of 1, which would hide a wrong statistic.
    arms = OrderedArray(np.array(a, float)), OrderedArray(np.array(b, float))
    directions = _directions(p, t_opt, 0.05, alternative, shift)
    statistic = max(evidence.least(arms[low], arms[1 - low])[0] for evidence, low in directions)
    assert statistic == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.parametrize("decimals", [0, 1, 6])
def test_pruning_loses_nothing_on_larger_samples(decimals, alternative):
    rng = np.random.default_rng(decimals)
    a, b = rng.normal(0, 4, 400).round(decimals), rng.normal(3, 3, 1100).round(decimals)
    expected = literal_evidence(a, b, 0.4, 100, alternative, 0)
    assert expected > 5
    found = ab_p_value(a, b, 0.4, 100, alternative=alternative)
    assert -math.log(found) == pytest.approx(expected, abs=1e-7)


@settings(max_examples=60)
@given(arm(), arm(4), LEVEL, ALTERNATIVE, st.sampled_from([0, -3, 2.5]))
def test_streaming_is_the_running_minimum(a, b, p, alternative, shift):
    test = ABTest(p, 0.4, 6, alternative, shift)
    turns = itertools.zip_longest([{"a": [x]} for x in a], [{"b": [x]} for x in b])
    smallest, stop = 1.0, None
    for count, sample in enumerate(filter(None, itertools.chain(*turns)), 1):
        test.update(**sample)
        now = ab_p_value(a[: test.n[0]], b[: test.n[1]], p, 6, 0.4, alternative, shift)
        smallest = min(smallest, now)
        assert test.p_value() == pytest.approx(smallest, rel=1e-9)
        stop = stop or (count if test.rejected else None)
    assert ab_stopping_time(a, b, p, 0.4, 6, alternative, shift) == stop
    assert test.interval() == difference_interval(a, b, p, 0.4, 6, alternative)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("seed", range(3))
def test_stopping_time_on_longer_streams(seed, alternative):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, 3000)).round(1 + seed)
    b += -0.4 if alternative == "greater" else 0.4
    test = ABTest(0.7, alternative=alternative)
    while not test.rejected:
        i, j = test.n
        test.update(**({"a": [a[i]]} if i == j else {"b": [b[j]]}))
    assert ab_stopping_time(a, b, 0.7, alternative=alternative) == sum(test.n)


@settings(max_examples=80)
@given(arm(most=40), arm(2, most=40), LEVEL, ALTERNATIVE)
def test_the_interval_holds_exactly_the_shifts_not_rejected(a, b, p, alternative):
    lower, upper = difference_interval(a, b, p, 0.4, 6, alternative)
    ends = [end + step for end in (lower, upper) if math.isfinite(end) for step in (-0.1, 0, 0.1)]
    for shift in [-100, 2, 100, *ends]:
        kept = ab_p_value(a, b, p, 6, 0.4, alternative, shift) > 0.4
        assert kept == (lower <= shift <= upper)


@pytest.mark.parametrize("p", [0.01, 0.5, 0.99])
def test_the_interval_is_tight_on_large_samples(p):
    rng = np.random.default_rng(0)
    a, b = rng.lognormal(size=30_000), 1 + rng.lognormal(size=8000)
    lower, upper = difference_interval(a, b, p)
    shifts = [lower - 1e-9, lower, upper, upper + 1e-9]
    assert [ab_p_value(a, b, p, shift=shift) > 0.05 for shift in shifts] == [
        False,
        True,
        True,
        False,
    ]


def test_rounding_does_not_refute_a_true_shift():
    assert 0.3 - 0.2 != 0.1
    assert ab_p_value([0.1] * 5000, [0.3] * 5000, 0.5, shift=0.2) == 1
    assert ab_p_value([0.1] * 5000, [0.3] * 5000, 0.5, shift=0.2000001) < 1e-100


@pytest.mark.parametrize(
    ("a", "b", "truth", "width"),
    [(0.1, 0.3, 0.2, 1e-15), (0.6, 0.8, 0.2, 1e-15), (2**60 + 127, 2**60 + 129, 2, 512)],
)
def test_rounding_does_not_put_a_true_difference_outside_the_interval(a, b, truth, width):
    assert float(b) - float(a) != truth
    lower, upper = difference_interval([a] * 500, [b] * 500, 0.5)
    assert lower <= truth <= upper <= lower + width


def test_values_need_only_an_order():
    a, b = np.random.default_rng(0).integers([[0], [1]], [[4], [5]], (2, 300))
    expected = ab_p_value(a, b, 0.6)
    assert expected < 0.05
    words = ["awful", "poor", "fair", "good", "great"]
    for convert in (
        lambda codes: [datetime.date(2020, 1, 1 + code) for code in codes],
        lambda codes: codes.astype("timedelta64[ns]"),
        lambda codes: pd.Categorical.from_codes(codes, words, ordered=True),
    ):
        test = ABTest(0.6)
        test.update(a=convert(a))
        test.update(b=convert(b))
        assert test.p_value() == ab_p_value(convert(a), convert(b), 0.6) == expected
        assert ab_stopping_time(convert(a), convert(b), 0.6) == ab_stopping_time(a, b, 0.6)
        with pytest.raises(TypeError, match=r"numbers|categories"):
            ab_p_value(convert(a), convert(b), 0.6, shift=1)
        with pytest.raises(TypeError, match=r"numbers|no differences"):
            test.interval()


@pytest.mark.parametrize(
    "bad", [{"a": [1], "b": [math.nan]}, {"a": [1], "b": ["x"]}, {"b": ["x"]}, {"a": 1}]
)
def test_bad_values_leave_both_arms_as_they_were(bad):
    test = ABTest(0.5)
    test.update(a=[1, 2, 3])
    before = pickle.dumps(test)
    with pytest.raises((ValueError, TypeError), match=r"missing|comparable|in a list"):
        test.update(**bad)
    assert pickle.dumps(test) == before


@pytest.mark.parametrize("call", [ab_p_value, ab_stopping_time])
def test_arms_without_a_common_order(call):
    with pytest.raises(TypeError, match="comparable"):
        call([1, 2] * 200, ["1", "2"] * 200, 0.5)


@pytest.mark.parametrize(
    "options",
    [
        {"quantile": 95},
        {"quantile": 1e-17},
        {"alternative": "lower"},
        {"alpha_opt": 0},
        {"t_opt": 0},
        {"shift": math.inf},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ab_p_value([1], [2], **{"quantile": 0.5, **options})


def test_control_against_treatments():
    control = range(1000)
    treatments = {"down": range(-200, 800), "up": range(120, 1000), "new": []}
    result = confseq.compare_to_control(iter(control), treatments, 0.5)
    single = ab_p_value(control, treatments["up"], 0.5, alternative="less")
    assert single < 1 / 3
    assert result == confseq.ControlResult(3 * single, {"down": 1, "up": 3 * single, "new": 1})
    lower = confseq.compare_to_control(control, treatments.values(), 0.5, alternative="greater")
    assert lower.p_value == lower.adjusted[0] < 1e-6
    with pytest.raises(ValueError, match="treatment 'new' holds nan"):
        confseq.compare_to_control(control, {"new": [math.nan]}, 0.5)
    with pytest.raises(ValueError, match="at least one"):
        confseq.compare_to_control(control, {}, 0.5)
