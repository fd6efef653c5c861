"""Confidence bands for a whole distribution."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qbandits import _checks
from qbandits.confseq._bound import Bound
from qbandits.confseq._empirical import EmpiricalDistribution
from qbandits.confseq._names import make_bound
from qbandits.confseq._ranks import upper_rank
from qbandits.confseq._values import (
    Floats,
    Ints,
    as_list,
    as_samples,
    check_units,
    comparing,
    find_labels,
    labelled,
)


class DistributionBand:
    """Bands for the CDF and the quantile function, at every point and all times at once.

    With probability ``1 - alpha`` nothing that `cdf` or `quantile` ever returns is wrong, so the
    points to ask about may be chosen after seeing the data.

    Args:
        alpha: The probability that either band ever misses anywhere.
        bound: A bound that is uniform over both time and quantiles, or its name.
        order: The possible labels, lowest first, if the values do not order themselves.

    >>> band = DistributionBand()
    >>> band.update(range(1, 1001))
    >>> band.quantile(0.5)
    (417, 584)
    >>> [round(end, 3) for end in band.cdf(500)]
    [0.405, 0.595]
    """

    def __init__(
        self,
        alpha: float = 0.05,
        bound: str | Bound = "double-stitched",
        *,
        order: Iterable[Any] | None = None,
    ) -> None:
        self._alpha = _checks.probability("alpha", alpha)
        self._bound = make_bound(bound)
        if not getattr(self._bound, "quantile_uniform", False):
            raise ValueError(
                f"{self._bound!r} holds for one quantile chosen in advance; a band needs a bound "
                "for all of them, such as 'double-stitched' or 'empirical-lil'"
            )
        self._labels = find_labels(order)
        self._sample = EmpiricalDistribution()

    @property
    def n(self) -> int:
        """The number of values seen."""
        return len(self._sample)

    def update(self, values: Iterable[Any]) -> None:
        """Add values. After an error, none has been added."""
        labels = self._labels if self._sample else find_labels(self._labels, values)
        self._sample.update(as_samples(values, "values", labels))
        self._labels = labels

    def quantile(self, p: ArrayLike) -> tuple[Any, Any]:
        """Return the lower and upper bound on the p-quantile, as arrays for several levels."""
        levels = np.array([_checks.probability("p", level) for level in np.ravel(p).tolist()])
        ranks = self._upper_ranks(np.concatenate((1 - levels, levels)))
        ranks[: len(levels)] = self.n + 1 - ranks[: len(levels)]
        ends = [labelled(self._sample.order_statistic(k), self._labels) for k in ranks.tolist()]
        if not np.ndim(p):
            return ends[0], ends[1]
        exact = all(type(end) is float or (type(end) is int and abs(end) <= 2**53) for end in ends)
        lower, upper = np.fromiter(ends, float if exact else object).reshape(2, *np.shape(p))
        return lower, upper

    def cdf(self, x: Any) -> tuple[Any, Any]:
        """Return the lower and upper bound on ``P(X <= x)``, as arrays for several points."""
        x = x[()] if isinstance(x, np.ndarray) else x  # unwraps an array of no dimensions
        single = isinstance(x, str | bytes) or not np.iterable(x)
        points = as_list(as_samples([x] if single else x, "x", self._labels))
        if points and self._sample:
            check_units(points[0], self._sample.order_statistic(1))
        with comparing():
            at_most = np.fromiter(map(self._sample.count_at_most, points), np.int64)
        lower, above = np.split(self._least_share(np.concatenate((at_most, self.n - at_most))), 2)
        return (float(lower[0]), float(1 - above[0])) if single else (lower, 1 - above)

    def _upper_ranks(self, levels: Floats) -> Ints:
        if not self._sample:
            return np.ones(len(levels), np.int64)
        levels = np.minimum(levels, np.nextafter(1, 0))  # 1 - p is 1 for a tiny p
        return upper_rank(self._bound, np.full(len(levels), self.n), levels, self._alpha, True)

    def _least_share(self, counts: Ints) -> Floats:
        """Return a lower bound on the probability of a half-line that holds so many samples.

        If the upper bound on the p-quantile lies in it, its probability is at least p. The search
        keeps only levels that pass this check, so it is valid even where ranks do not rise with p.
        """
        distinct, where = np.unique(counts, return_inverse=True)
        share = np.zeros(len(distinct))
        for step in 0.5 ** np.arange(1, 37):
            share += step * (self._upper_ranks(share + step) <= distinct)
        return share[where]
