"""What a bound is, and the argument handling that the built-in ones share."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol, overload, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from qbandits import _checks
from qbandits.confseq._values import Floats


@runtime_checkable
class Bound(Protocol):
    """How far the share of samples below the p-quantile may exceed p.

    Any object with `radius` is a bound. It may also set ``time_uniform = False`` if it holds only
    at one sample size chosen in advance, and ``quantile_uniform = True`` if it holds for all p at
    once.
    """

    def radius(self, n: Any, p: Any, alpha: float, two_sided: bool = False) -> Any:
        """Return the upper radius after ``n`` samples. The lower one is that of ``1 - p``.

        ``alpha`` is the error probability of the upper side alone, or with ``two_sided`` of both
        sides together.
        """


class BuiltinBound(ABC):
    """Checks and broadcasts the arguments, so that each subclass holds only its formula."""

    time_uniform: ClassVar[bool] = True
    quantile_uniform: ClassVar[bool] = False

    @overload
    def radius(self, n: float, p: float, alpha: float, two_sided: bool = False) -> float: ...
    @overload
    def radius(
        self, n: ArrayLike, p: ArrayLike, alpha: float, two_sided: bool = False
    ) -> Floats: ...
    def radius(
        self, n: ArrayLike, p: ArrayLike, alpha: float, two_sided: bool = False
    ) -> float | Floats:
        """Return the upper radius in p-space: inf where ``n`` samples bound nothing.

        Args:
            n: The number of samples, or an array of them.
            p: The quantile level, or an array that broadcasts with ``n``. The lower radius at p is
                the upper radius at ``1 - p``.
            alpha: The error probability.
            two_sided: Whether ``alpha`` covers both sides together, or the upper side alone.
        """
        alpha = _checks.probability("alpha", alpha)
        two_sided = _checks.flag("two_sided", two_sided)
        counts, levels = np.asarray(n, float), np.asarray(p, float)
        if (bad := levels[~((levels > 0) & (levels < 1))]).size:
            _checks.probability("p", float(bad[0]))  # raises, with the usual message
        if (bad := counts[~((counts == 0) | ((counts >= 1) & (counts < np.inf)))]).size:
            raise ValueError(f"n must be a number of samples, not {bad[0]:g}")
        radii = self._radius(np.maximum(counts, 1.0), levels, alpha, two_sided)
        counts, _ = np.broadcast_arrays(counts, levels)
        radii = np.where(counts > 0, radii, np.inf)
        return radii if radii.ndim else float(radii)

    @abstractmethod
    def _radius(self, n: Floats, p: Floats, alpha: float, two_sided: bool) -> Floats:
        """Return radii that broadcast with the arguments, given ``n >= 1``."""


def per_side(alpha: float, two_sided: bool) -> float:
    """Return the error probability of each side under a union bound."""
    return alpha / 2 if two_sided else alpha


def check_above(name: str, value: object, limit: float) -> None:
    """Refuse a parameter that is not a number above ``limit``."""
    if _checks.real(name, value) <= limit:
        raise ValueError(f"{name} must be above {limit:g}, not {value!r}")


def check_level(name: str, value: object) -> float:
    """Return a quantile level far enough from 0 and 1 that ``1 - level`` means something."""
    level = _checks.probability(name, value)
    if not 1e-15 <= level <= 1 - 1e-15:
        raise ValueError(f"{name} must be at least 1e-15 away from 0 and from 1, not {level!r}")
    return level


def check_time(name: str, value: object, least: int = 1) -> float:
    """Return a parameter that is a sample size, though not necessarily a whole one."""
    size = _checks.real(name, value)
    if not least <= size <= 1e12:
        raise ValueError(f"{name} is a number of samples, from {least} to 1e12, not {value!r}")
    return size
