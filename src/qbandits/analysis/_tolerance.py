"""The rule by which a comparison passes or fails. docs/verdicts.md has its proof."""

from typing import Literal

import numpy as np

from qbandits.analysis._quantiles import has_failed
from qbandits.confseq import Corners, Floats, PooledTest
from qbandits.goal import Goal

Verdict = Literal["pass", "fail", "undecided"]


class ToleranceCheck:
    """Tests both "b is good enough beside a" and "b is not", on two sorted samples.

    Exactly one of the two is false, and only showing that one is an error. So each test has the
    whole of delta.
    """

    def __init__(self, a: Floats, b: Floats, goal: Goal, t_opt: float) -> None:
        # From here on larger is better.
        self._a, self._b = (-a[::-1], -b[::-1]) if goal.minimize else (a, b)
        level = goal.maximizing().quantile
        self._test = PooledTest(level, level, goal.delta, t_opt)
        self._bar = goal.margin.bar
        self._may_pass = not has_failed(self._b, level)

    def corners(self, rows: int = 0) -> Corners:
        """Return how low b can be while a is how high."""
        return self._test.corners(self._b, self._a, rows=rows)

    def verdict(self, rows: int = 0) -> Verdict:
        """Return what the samples show, or what they would if scaled up to so many rows."""
        worst_for_b = self.corners(rows)
        if self._may_pass and np.all(worst_for_b.candidate >= self._bar(worst_for_b.rival)):
            return "pass"
        best_for_b = self._test.corners(self._a, self._b, rows=rows)
        if np.all(best_for_b.rival < self._bar(best_for_b.candidate)):
            return "fail"
        return "undecided"
