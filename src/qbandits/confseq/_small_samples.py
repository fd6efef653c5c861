"""A beta-binomial mixture that keeps a share of its prior on large effects.

A prior tuned for 1,000 samples expects a share of successes within a few points of p, so it learns
next to nothing from ten successes in a row. An average of martingales is a martingale, so wider
priors can be averaged in. They cost at most ``log(1 / 0.65) = 0.43`` in log evidence at any size.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qbandits.confseq._fixed_quantile import BetaBinomial
from qbandits.confseq._mixture import log_mixture, log_mixture_one_sided, prior_size
from qbandits.confseq._values import Floats

# The weights of three priors: the tuned one, a broad one, and one that has nearly all of its mass
# at the extremes, for arms that do not overlap. A prior's size is the number of samples that it is
# worth, so a smaller one is wider.
_TUNED_WEIGHT = 0.65
_BROAD_WEIGHT, _BROAD_SIZE = 0.10, 6.0
_EXTREME_WEIGHT, _EXTREME_SIZE = 0.25, 0.05


@dataclass(frozen=True)
class SmallSampleMixture(BetaBinomial):
    """`BetaBinomial`, a few percent wider near ``t_opt`` and far tighter on small samples.

    >>> bounds = BetaBinomial(), SmallSampleMixture()
    >>> [round(bound.radius(15, 0.5, alpha=0.01), 2) for bound in bounds]
    [inf, 0.46]
    """

    def _log_evidence(
        self, successes: ArrayLike, n: ArrayLike, p: ArrayLike, alpha: float, two_sided: bool
    ) -> Floats:
        mixture = log_mixture if two_sided else log_mixture_one_sided
        variance = np.multiply(p, np.subtract(1, p))
        priors = (
            (_TUNED_WEIGHT, prior_size(self.t_opt, alpha, two_sided)),
            (_BROAD_WEIGHT, _BROAD_SIZE),
            (_EXTREME_WEIGHT, _EXTREME_SIZE),
        )
        terms = [math.log(w) + mixture(successes, n, p, size * variance) for w, size in priors]
        total: Floats = np.logaddexp.reduce(terms)
        return total
