"""The bounds that the paper compares itself with, and its warm-up bound.

The paper prints most of them for alpha = 0.05 from 32 samples on. These forms take any level and
start, and reduce to the printed constants.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from qbandits import _checks
from qbandits.confseq._bound import BuiltinBound, check_time, per_side
from qbandits.confseq._mixture import divergence, scaled_time
from qbandits.confseq._roots import crossing
from qbandits.confseq._values import Floats, Ints


@dataclass(frozen=True)
class Linear(BuiltinBound):
    """The warm-up bound ``log(1 / alpha) / (lambda n) + lambda / 8``. It never shrinks to zero.

    Args:
        t_opt: The sample size for which lambda is best. There it equals Hoeffding's bound.
    """

    t_opt: float = 1000

    def __post_init__(self) -> None:
        check_time("t_opt", self.t_opt)

    def _radius(self, n: Floats, p: Floats, alpha: float, two_sided: bool) -> Floats:
        height = -math.log(per_side(alpha, two_sided))
        rate = math.sqrt(8 * height / self.t_opt)
        return height / (rate * n) + rate / 8


@dataclass(frozen=True)
class NormalMixture(BuiltinBound):
    """The sub-Gaussian mixture ``sqrt((n + r) log((n + r) / (alpha^2 r))) / (2 n)``.

    That is half the printed radius, as indicators have a variance of at most 1/4. It is the same
    at every p, and whether one- or two-sided.

    Args:
        t_opt: The sample size for which r is tuned.
    """

    t_opt: float = 1000

    def __post_init__(self) -> None:
        check_time("t_opt", self.t_opt)

    def _radius(self, n: Floats, p: Floats, alpha: float, two_sided: bool) -> Floats:
        r = scaled_time(self.t_opt, alpha, two_sided=True)
        return np.sqrt((n + r) * (np.log1p(n / r) - 2 * math.log(alpha))) / (2 * n)


@dataclass(frozen=True)
class DarlingRobbins1967(BuiltinBound):
    """The first confidence sequence for a quantile: ``sqrt(9 (log log n + c) / (8 n))``.

    Epochs double in length, and the one that starts at ``2^k`` gets an error that falls as
    ``1 / k^2``; c makes these errors sum to alpha.

    Args:
        start: The first sample size covered, at least 2. Before it the radius is infinite.
    """

    start: int = 32

    def __post_init__(self) -> None:
        _checks.whole("start", self.start, 2)

    def _radius(self, n: Floats, p: Floats, alpha: float, two_sided: bool) -> Floats:
        epochs = special.zeta(2, math.log2(self.start)) / math.log(2) ** 2
        constant = math.log(epochs / per_side(alpha, two_sided)) / 2
        radius = np.sqrt(9 * (np.log(np.log(np.maximum(n, self.start))) + constant) / (8 * n))
        return np.where(n >= self.start, radius, np.inf)


@dataclass(frozen=True)
class DarlingRobbins1968(BuiltinBound):
    """A union over time for all quantiles: ``sqrt((n + 1) (2 log n + c)) / n``.

    Here ``c = log(2 sqrt(2) / (alpha (start - 1)))``, whether one- or two-sided.

    Args:
        start: The first sample size covered, at least 2. Before it the radius is infinite.
    """

    quantile_uniform: ClassVar[bool] = True
    start: int = 32

    def __post_init__(self) -> None:
        _checks.whole("start", self.start, 2)

    def _radius(self, n: Floats, p: Floats, alpha: float, two_sided: bool) -> Floats:
        constant = math.log(math.sqrt(8) / (alpha * (self.start - 1)))
        radius = np.sqrt((n + 1) * (2 * np.log(np.maximum(n, self.start)) + constant)) / n
        return np.where(n >= self.start, radius, np.inf)


@dataclass(frozen=True)
class FixedTimeDKW(BuiltinBound):
    """The DKW inequality, for all quantiles at one sample size chosen in advance."""

    time_uniform: ClassVar[bool] = False
    quantile_uniform: ClassVar[bool] = True

    def _radius(self, n: Floats, p: Floats, alpha: float, two_sided: bool) -> Floats:
        # Massart's one-sided inequality is proved for error probabilities up to 1/2.
        return np.sqrt(-math.log(min(per_side(alpha, two_sided), 0.5)) / (2 * n))


@dataclass(frozen=True)
class FixedTimeBernoulli(BuiltinBound):
    """Hoeffding's ``n KL(p + u || p) = log(1 / alpha)``, for one quantile at one sample size."""

    time_uniform: ClassVar[bool] = False

    def _radius(self, n: Floats, p: Floats, alpha: float, two_sided: bool) -> Floats:
        shape = np.broadcast_shapes(n.shape, p.shape)
        n, p = np.broadcast_to(n, shape).ravel(), np.broadcast_to(p, shape).ravel()
        height = -math.log(per_side(alpha, two_sided))
        limit = n * (1 - p)

        def over_threshold(excess: Floats, which: Ints) -> Floats:
            failures = np.maximum(limit[which] - excess, 1e-200)
            return divergence(n[which] * p[which] + excess, failures, p[which]) - height

        return (crossing(over_threshold, np.sqrt(2 * p * limit * height), limit) / n).reshape(shape)


@dataclass(frozen=True)
class FixedTimeNormal(BuiltinBound):
    """The central limit radius ``z sqrt(p (1 - p) / n)``: approximate, even at one sample size."""

    time_uniform: ClassVar[bool] = False

    def _radius(self, n: Floats, p: Floats, alpha: float, two_sided: bool) -> Floats:
        z = max(-float(special.ndtri(per_side(alpha, two_sided))), 0.0)
        return z * np.sqrt(p * (1 - p) / n)
