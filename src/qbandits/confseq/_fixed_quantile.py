"""The paper's bounds for one quantile, chosen in advance, at all times."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qbandits.confseq._bound import BuiltinBound, check_above, check_time, per_side
from qbandits.confseq._mixture import log_mixture, log_mixture_one_sided, prior_size
from qbandits.confseq._roots import crossing
from qbandits.confseq._values import Floats, Ints


@dataclass(frozen=True)
class BetaBinomial(BuiltinBound):
    """The beta-binomial mixture bound: the tightest here at practical sample sizes.

    The radius is the excess share of successes at which the mixture reaches ``1 / alpha``.

    Args:
        t_opt: The sample size at which to be tightest. The bound loosens quickly below half of
            it and slowly above, so choose the smallest size at which an answer matters.

    >>> round(BetaBinomial(t_opt=1000).radius(1000, 0.5, alpha=0.005), 6)
    0.056409
    """

    t_opt: float = 1000

    def __post_init__(self) -> None:
        check_time("t_opt", self.t_opt)

    def _radius(self, n: Floats, p: Floats, alpha: float, two_sided: bool) -> Floats:
        shape = np.broadcast_shapes(n.shape, p.shape)
        n = np.broadcast_to(n, shape).ravel()
        p = np.broadcast_to(p, shape).ravel() if p.ndim else p
        size = prior_size(self.t_opt, alpha, two_sided)

        def over_threshold(excess: Floats, which: Ints) -> Floats:
            count, level = n[which], p[which] if p.ndim else p
            successes = np.minimum(count * level + excess, count)
            return self._log_evidence(successes, count, level, alpha, two_sided) + math.log(alpha)

        # The normal approximation of the mixture, with a correction for skew.
        height = 0.5 * np.log1p(n / size) - math.log(alpha if two_sided else min(2 * alpha, 0.9))
        guess = np.sqrt(2 * p * (1 - p) * (n + size) * height)
        guess = np.maximum(guess + (1 - 2 * p) * height / 3, guess / 2)
        return (crossing(over_threshold, guess, limit=n * (1 - p)) / n).reshape(shape)

    def _log_evidence(
        self, successes: ArrayLike, n: ArrayLike, p: ArrayLike, alpha: float, two_sided: bool
    ) -> Floats:
        """Return the log of the mixture that is tuned for ``t_opt`` samples and this alpha."""
        mixture = log_mixture if two_sided else log_mixture_one_sided
        p = np.asarray(p, float)
        return mixture(successes, n, p, prior_size(self.t_opt, alpha, two_sided) * p * (1 - p))


@dataclass(frozen=True)
class Stitched(BuiltinBound):
    """The stitched bound in its general form. It shrinks at the best possible rate.

    Args:
        t_opt: The sample size from which the bound is tight (the paper's m).
        eta: The ratio between the lengths of successive epochs, above 1.
        s: Epoch k gets a share of the error that falls as ``k ** -s``. Above 1.
    """

    t_opt: float = 1000
    eta: float = 2.04
    s: float = 1.4

    def __post_init__(self) -> None:
        check_time("t_opt", self.t_opt)
        check_above("eta", self.eta, 1)
        check_above("s", self.s, 1)

    def _radius(self, n: Floats, p: Floats, alpha: float, two_sided: bool) -> Floats:
        t = np.maximum(n, self.t_opt)
        ell = epoch_cost(t / self.t_opt, self.eta, self.s) - math.log(per_side(alpha, two_sided))
        return stitched_boundary(p * (1 - p) * t, (1 - 2 * p) / 3, ell, self.eta) / n


@dataclass(frozen=True)
class StitchedSimple(BuiltinBound):
    """The closed form printed with QLUCB: ``1.5 sqrt(p (1 - p) l) + 0.8 l``.

    One-sided, ``l = (1.4 log log(2.1 n) + log(5 / alpha)) / n``.
    """

    def _radius(self, n: Floats, p: Floats, alpha: float, two_sided: bool) -> Floats:
        ell = (1.4 * np.log(np.log(2.1 * n)) + math.log(5 / per_side(alpha, two_sided))) / n
        radius: Floats = 1.5 * np.sqrt(p * (1 - p) * ell) + 0.8 * ell
        return radius


def epoch_cost(growth: Floats, eta: float, s: float) -> Floats:
    """Return minus the log of the error's share for the epoch in which time has grown so much."""
    cost: Floats = s * np.log1p(np.log(growth) / math.log(eta)) + math.log(special.zeta(s))
    return cost


def stitched_boundary(variance: Floats, scale: Floats, ell: Floats, eta: float) -> Floats:
    """Return the paper's sub-gamma boundary ``sqrt(k1^2 v l + (k2 c l)^2) + k2 c l``."""
    normal = (eta**0.25 + eta**-0.25) ** 2 / 2 * variance * ell
    skew = (math.sqrt(eta) + 1) / 2 * scale * ell
    total = np.sqrt(normal + skew * skew) + np.abs(skew)
    boundary: Floats = np.where(skew >= 0, total, normal / total)  # the same, without cancellation
    return boundary
