"""Answers from samples that were already collected. Each sample is used once."""

from qbandits.analysis._best import Best, best
from qbandits.analysis._compare import Comparison, compare
from qbandits.analysis._interval import Interval, interval
from qbandits.analysis._quantiles import Estimate

__all__ = ["Best", "Comparison", "Estimate", "Interval", "best", "compare", "interval"]
