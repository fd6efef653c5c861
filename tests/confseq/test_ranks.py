import math
import pickle
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest

from qbandits.confseq import BetaBinomial, DKWUnion, RankTable, Stitched, _ranks


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch):
    monkeypatch.setattr(_ranks, "_shared", {})


@dataclass
class Constant:
    """A user's bound: mutable, unhashable, and returning one number for any n."""

    value: float

    def radius(self, n, p, alpha, two_sided=False):
        return self.value


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("p", [1e-3, 0.3, 0.5, 0.975])
@pytest.mark.parametrize(
    "bound", [BetaBinomial(), BetaBinomial(1), Stitched(), DKWUnion()], ids=repr
)
def test_tables_equal_the_definition(bound, p, two_sided):
    n = np.r_[1:6000, 6000:300_000:97]
    widened = n * (1 + 1e-9)  # what counts as rounding
    upper = np.ceil(n * p + widened * bound.radius(n, p, 0.005, two_sided))
    lower = np.floor(n * p - widened * bound.radius(n, 1 - p, 0.005, two_sided)) + 1
    for side, expected in ("upper", upper), ("lower", lower):
        table = RankTable(bound, p, 0.005, side, two_sided).upto(300_000)
        np.testing.assert_array_equal(table[n], np.clip(expected, 0, n + 1))
        assert table[0] == (side == "upper")
        assert table.dtype == np.int64
        assert table.flags.c_contiguous
        assert not table.flags.writeable


def test_entries_do_not_depend_on_growth():
    stepwise = RankTable(BetaBinomial(), 0.9, 0.01, "lower")
    for n in (0, 5000, 40_001, 300_000):
        assert len(stepwise.upto(n)) > n
    _ranks._shared.clear()
    at_once = RankTable(BetaBinomial(), 0.9, 0.01, "lower").upto(300_000)
    np.testing.assert_array_equal(stepwise.upto(0)[:300_001], at_once[:300_001])


@pytest.mark.parametrize(("p", "radius"), [(0.5, 0.1), (0.7, 0.1), (0.1, 0.2), (0.9, 0.0)])
def test_rounding_errs_on_the_safe_side(p, radius):
    """Here n (p + u) is often a whole number but for rounding: 0.7 + 0.1 is below 0.8 in floats."""
    upper = RankTable(Constant(radius), p, 0.05, "upper").upto(1000)
    lower = RankTable(Constant(radius), p, 0.05, "lower").upto(1000)
    for read in Fraction, lambda x: Fraction(str(x)):
        for n in range(1, 1001):
            assert 0 <= upper[n] - math.ceil(n * (read(p) + read(radius))) <= 1
            assert 0 <= max(math.floor(n * (read(p) - read(radius))) + 1, 0) - lower[n] <= 1


def test_equal_builtin_bounds_share_one_array():
    first = RankTable(BetaBinomial(), 0.5, 0.05, "upper").upto(10)
    assert RankTable(BetaBinomial(1000), 0.5, 0.05, "upper").upto(10) is first
    assert RankTable("beta-binomial", 0.5, 0.05, "upper").upto(10) is first
    assert RankTable(Stitched(1000), 0.5, 0.05, "upper").upto(10) is not first


def test_cache_drops_the_oldest_beyond_its_cap(monkeypatch):
    monkeypatch.setattr(_ranks, "_CACHE_BYTES", 100_000)
    for p in (0.1, 0.2, 0.3, 0.1, 0.4):
        RankTable(DKWUnion(), p, 0.05, "upper").upto(10)
    assert len(RankTable(DKWUnion(), 0.5, 0.05, "upper").upto(50_000)) > 50_000
    assert [key[1] for key in _ranks._shared] == [0.3, 0.1, 0.4]


def test_a_changed_bound_is_not_served_stale_entries():
    bound = Constant(0.105)
    assert RankTable(bound, 0.5, 0.05, "upper").upto(100)[100] == 61
    bound.value = 0.205
    assert RankTable(bound, 0.5, 0.05, "upper").upto(100)[100] == 71


def test_a_subclass_is_asked_for_every_radius():
    class Bumpy(BetaBinomial):
        def radius(self, n, p, alpha, two_sided=False):
            return np.where(n == 1234, np.inf, super().radius(n, p, alpha, two_sided))

    assert RankTable(Bumpy(), 0.5, 0.05, "upper").upto(2000)[1234] == 1235


def test_a_bound_written_for_single_numbers():
    class Scalar:
        def radius(self, n, p, alpha, two_sided=False):
            return math.sqrt(math.log(math.pi**2 * n**2 / (3 * alpha)) / (2 * n))

    expected = RankTable(DKWUnion(), 0.5, 0.05, "lower").upto(99)
    np.testing.assert_array_equal(RankTable(Scalar(), 0.5, 0.05, "lower").upto(99), expected)


@pytest.mark.parametrize("value", [math.nan, -0.1, None, [0.1, 0.2]])
def test_a_meaningless_radius_is_refused(value):
    with pytest.raises(ValueError, match=r"Constant.*radius"):
        RankTable(Constant(value), 0.5, 0.05, "upper").upto(10)


def test_pickles_without_its_array():
    table = RankTable(BetaBinomial(), 0.5, 0.05, "lower", two_sided=True)
    ranks = table.upto(10_000)
    data = pickle.dumps(table)
    _ranks._shared.clear()
    assert len(data) < 500
    np.testing.assert_array_equal(pickle.loads(data).upto(10_000), ranks)
