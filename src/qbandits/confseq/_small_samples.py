"""A beta-binomial mixture that keeps a share of its prior on large effects.

A prior tuned for 1,000 samples expects a share of successes within a few points of p, so it learns
next to nothing from ten successes in a row. An average of martingales is a martingale, so wider
priors can be averaged in. They cost at most ``log(1 / 0.7) = 0.36`` in log evidence at any size.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qbandits.confseq._fixed_quantile import BetaBinomial
from qbandits.confseq._mixture import log_mixture, log_mixture_one_sided, prior_size
from qbandits.confseq._values import Floats

# Pairs of a prior's weight and its size, which is the number of samples that it is worth.
Priors: TypeAlias = tuple[tuple[float, float], ...]

_TUNED_WEIGHT = 0.7
_OTHER_PRIORS: Priors = (
    (0.10, 15.0),  # a broad one, for large effects
    (0.15, 0.05),  # one with nearly all its mass at the extremes, for arms that do not overlap
    (0.05, math.inf),  # p itself, which limits how much of a rival's evidence an arm can cancel
)


@dataclass(frozen=True)
class SmallSampleMixture(BetaBinomial):
    """`BetaBinomial`, a few percent wider near ``t_opt`` and far tighter on small samples.

    Args:
        t_opt: The sample size for which the main prior is tuned.
        priors: Other priors to use in place of all the usual ones. Their weights must sum to 1.

    >>> bounds = BetaBinomial(), SmallSampleMixture()
    >>> [round(bound.radius(15, 0.5, alpha=0.01), 2) for bound in bounds]
    [inf, 0.47]
    """

    priors: Priors | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.priors is not None and not math.isclose(sum(w for w, _ in self.priors), 1):
            raise ValueError(f"the priors' weights must sum to 1, unlike those of {self.priors}")

    def _log_evidence(
        self, successes: ArrayLike, n: ArrayLike, p: ArrayLike, alpha: float, two_sided: bool
    ) -> Floats:
        mixture = log_mixture if two_sided else log_mixture_one_sided
        variance = np.multiply(p, np.subtract(1, p))
        tuned = _TUNED_WEIGHT, prior_size(self.t_opt, alpha, two_sided)
        priors = self.priors or (tuned, *_OTHER_PRIORS)
        total: Floats = np.full(np.broadcast(successes, n, p).shape, -math.inf)
        # On a few hundred counts most of a call's cost is fixed, so one call has a row a prior.
        sizes = np.reshape([size for _, size in priors if size < math.inf], (-1, *[1] * total.ndim))
        rows = iter(mixture(successes, n, p, sizes * variance))
        for weight, size in priors:
            evidence = next(rows) if size < math.inf else 0.0
            total = np.logaddexp(total, math.log(weight) + evidence)
        return total
