"""The sample quantile.

Most agents, live searches and plots of a run take the lower one, of which the goal speaks. Answers
on a file show the interpolated one, to match what users get from NumPy or a spreadsheet, and the
published fixed-budget agents rank by it.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from qbandits.confseq._values import Floats

# In floats, 100 * 0.07 is just above 7. The product is lowered by more than its rounding error,
# so that a level which falls exactly on a sample picks that sample and not the next.
_ROUND_DOWN = 1 - 1e-15


def sample_rank(n: int, level: float) -> int:
    """Return the rank of the lower sample quantile among ``n`` samples: ``ceil(n * level)``.

    Ranks count from 1 for the smallest. With no samples the rank is 0.

    >>> sample_rank(10, 0.9), sample_rank(10, 0.91), sample_rank(100, 0.07)
    (9, 10, 7)
    """
    return math.ceil(n * level * _ROUND_DOWN)


def sample_quantile(samples: ArrayLike, level: float) -> float:
    """Return the smallest sample that has a share ``level`` of the samples at or below it.

    This is the lower quantile, which NumPy calls ``method="inverted_cdf"``. It is the quantile
    that the bounds and the goal speak of, and it is always one of the samples, infinite ones
    included. The samples may come in any order. With none, the result is NaN.

    >>> sample_quantile(range(1, 11), 0.9)
    9.0
    """
    values = np.asarray(samples, float)
    if not values.size:
        return math.nan
    index = sample_rank(values.size, level) - 1
    return float(np.partition(values, index)[index])


def interpolated_quantile(ordered: Floats, level: float) -> float:
    """Return `numpy.quantile`'s default for sorted samples, or NaN if there are none.

    Where NumPy gives NaN, beside an infinite sample, this is that sample, or the nearer of two.
    It is plain arithmetic, so that an agent's fast path can compile it.

    >>> interpolated_quantile(np.arange(1.0, 11.0), 0.9)
    9.1
    >>> interpolated_quantile(np.array([1.0, 2.0, np.inf]), 0.6)
    inf
    """
    if not len(ordered):
        return math.nan
    position = level * (len(ordered) - 1)
    nearest, below = round(position), int(position)
    if abs(position - nearest) <= (1 - _ROUND_DOWN) * position:
        return float(ordered[nearest])
    low, high, share = float(ordered[below]), float(ordered[below + 1]), position - below
    if math.isinf(low) and math.isinf(high):
        return float(ordered[nearest])
    if math.isinf(high - low):
        return low * (1 - share) + high * share
    return low + (high - low) * share if share < 0.5 else high - (high - low) * (1 - share)
