"""Confidence sequences for one quantile: as a stream, or as the whole path for an array."""

import math
import warnings
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from qbandits import _checks
from qbandits.confseq._bound import Bound, check_level
from qbandits.confseq._empirical import EmpiricalDistribution, sorted_batch
from qbandits.confseq._names import make_bound
from qbandits.confseq._ranks import RankTable
from qbandits.confseq._sample_quantile import sample_rank
from qbandits.confseq._values import (
    Floats,
    Labels,
    Samples,
    as_list,
    as_samples,
    comparing,
    find_labels,
    labelled,
)

Side = Literal["both", "lower", "upper"]


class EmptyIntersectionWarning(UserWarning):
    """A running intersection is empty: evidence, at level alpha, that the data are not i.i.d."""


class QuantileSequence:
    """An interval for a quantile that covers it at all times with probability ``1 - alpha``.

    The values may be anything totally ordered. An unbounded end is the float ``-inf`` or ``inf``,
    whatever their type.

    Args:
        quantile: The level, such as 0.99.
        alpha: The probability that the interval ever misses.
        bound: A time-uniform bound, or its name.
        intersect: Report the intersection of the intervals after each value so far. It is narrower
            and never widens, but on data that drift it misleads, and may become empty.
        side: ``"upper"`` or ``"lower"`` spends all of alpha on that end and leaves the other open.
        order: The possible labels, lowest first, if the values do not order themselves. An ordered
            pandas categorical brings its own.

    >>> sequence = QuantileSequence(0.9)
    >>> sequence.interval()
    (-inf, inf)
    >>> sequence.update(range(1, 1001))
    >>> sequence.interval(), sequence.estimate()
    ((870, 928), 900)
    """

    def __init__(
        self,
        quantile: float,
        alpha: float = 0.05,
        bound: str | Bound = "beta-binomial",
        intersect: bool = False,
        *,
        side: Side = "both",
        order: Iterable[Any] | None = None,
    ) -> None:
        self._quantile = _checks.probability("quantile", quantile)
        self._lower_ranks, self._upper_ranks = _rank_tables(quantile, alpha, bound, side)
        self._intersect = _checks.flag("intersect", intersect)
        self._labels = find_labels(order)
        self._sample = EmpiricalDistribution()
        # None while unbounded: a date or a label cannot be compared with an infinity.
        self._highest_lower: Any = None
        self._lowest_upper: Any = None
        self._empty_since: int | None = None

    @property
    def n(self) -> int:
        """The number of values seen."""
        return len(self._sample)

    @property
    def empty_since(self) -> int | None:
        """The number of values at which the running intersection became empty, if it has."""
        return self._empty_since

    def update(self, values: Iterable[Any]) -> None:
        """Add values, in the order in which they arrived. After an error, none has been added."""
        labels = self._labels if self._sample else find_labels(self._labels, values)
        samples = as_samples(values, "values", labels)
        if self._intersect:
            sorted_batch(samples, self._sample)  # refuse bad values before any is added
            self._add_one_by_one(as_list(samples))
        else:
            self._sample.update(samples)
        self._labels = labels

    def interval(self) -> tuple[Any, Any]:
        """Return the lower and upper end, both included.

        If a running intersection is empty, this warns with `EmptyIntersectionWarning` and the lower
        end lies above the upper.
        """
        n = self.n
        lower, upper = self._highest_lower, self._lowest_upper
        if self._empty_since is not None:
            _warn_empty(self._empty_since)
        if self._lower_ranks and not self._intersect:
            lower = self._sample.order_statistic(self._lower_ranks.upto(n).item(n))
        if self._upper_ranks and not self._intersect:
            upper = self._sample.order_statistic(self._upper_ranks.upto(n).item(n))
        return (
            -math.inf if lower is None else labelled(lower, self._labels),
            math.inf if upper is None else labelled(upper, self._labels),
        )

    def estimate(self) -> Any:
        """Return the lower sample quantile, or None before the first value."""
        if not self._sample:
            return None
        rank = sample_rank(self.n, self._quantile)
        return labelled(self._sample.order_statistic(rank), self._labels)

    def _add_one_by_one(self, values: list[Any]) -> None:
        sample, start, end = self._sample, self.n + 1, self.n + len(values)
        lower_ranks, upper_ranks = (
            table.upto(end)[start : end + 1].tolist() if table else [0] * len(values)
            for table in (self._lower_ranks, self._upper_ranks)
        )
        lower, upper = self._highest_lower, self._lowest_upper
        for n, (value, low, high) in enumerate(
            zip(values, lower_ranks, upper_ranks, strict=True), start
        ):
            sample.add(value)
            if 1 <= low <= n:
                found = sample.order_statistic(low)
                if lower is None or found > lower:
                    lower = self._highest_lower = found
            if 1 <= high <= n:
                found = sample.order_statistic(high)
                if upper is None or found < upper:
                    upper = self._lowest_upper = found
            if not (self._empty_since or lower is None or upper is None) and lower > upper:
                self._empty_since = n


def interval_path(
    values: Iterable[Any],
    quantile: float,
    alpha: float = 0.05,
    bound: str | Bound = "beta-binomial",
    intersect: bool = False,
    *,
    side: Side = "both",
    order: Iterable[Any] | None = None,
) -> tuple[Samples, Samples]:
    """Return the lower and upper ends of a `QuantileSequence` after each value, in one pass.

    Entry i is the interval after ``i + 1`` values. The arrays hold floats if these represent the
    values exactly, and objects otherwise. The arguments are those of `QuantileSequence`.

    >>> lower, upper = interval_path(range(1, 1001), 0.9)
    >>> lower[[0, -1]], upper[[0, -1]]
    (array([-inf, 870.]), array([ inf, 928.]))
    """
    from qbandits.confseq._running import running_order_statistic  # loads numba

    lower_ranks, upper_ranks = _rank_tables(quantile, alpha, bound, side)
    intersect = _checks.flag("intersect", intersect)
    labels = find_labels(order, values)
    samples, labels = _as_floats(as_samples(values, "values", labels), labels)
    n = len(samples)
    lower, upper = (
        running_order_statistic(samples, table.upto(n)) if table else np.full(n, open_end)
        for table, open_end in ((lower_ranks, -math.inf), (upper_ranks, math.inf))
    )
    if intersect:
        np.maximum.accumulate(lower, out=lower)
        np.minimum.accumulate(upper, out=upper)
        if n and lower[-1] > upper[-1]:
            _warn_empty(int((lower > upper).argmax()) + 1)
    if labels is None:
        return lower, upper
    ends = np.fromiter((-math.inf, *labels, math.inf), object)
    lower, upper = (ends[np.clip(x + 1, 0, len(ends) - 1).astype(int)] for x in (lower, upper))
    return lower, upper


def _rank_tables(
    quantile: float, alpha: float, bound: str | Bound, side: Side
) -> tuple[RankTable | None, RankTable | None]:
    quantile = check_level("quantile", quantile)
    both = _checks.choice("side", side, ("both", "lower", "upper")) == "both"
    bound = make_bound(bound)
    return (
        RankTable(bound, quantile, alpha, "lower", both) if side != "upper" else None,
        RankTable(bound, quantile, alpha, "upper", both) if side != "lower" else None,
    )


def _as_floats(samples: Samples, labels: Labels) -> tuple[Floats, Labels]:
    """Return the samples as floats if that loses nothing, and else as positions among labels."""
    kind = samples.dtype.kind
    whole = (
        kind in "biu"
        and -(2**53) <= int(samples.min(initial=0)) <= int(samples.max(initial=0)) <= 2**53
    )
    if not whole and not (kind == "f" and samples.itemsize <= 8):
        with comparing():
            distinct, samples = np.unique(samples, return_inverse=True)
        labels = tuple(as_list(distinct))
    return np.ascontiguousarray(samples, float), labels


def _warn_empty(since: int) -> None:
    warnings.warn(
        f"the running intersection has been empty since value {since:,}. That is evidence that the "
        "values are not independent draws from one distribution: look for drift or autocorrelation",
        EmptyIntersectionWarning,
        stacklevel=3,
    )
