"""The distributions behind simulated arms: how to sample them, and their exact quantiles."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

# A step of a CDF this close to a level is at that level: 0.1 + 0.2 of the mass is 0.3 of it.
_LEVEL_ROUNDING = 1e-12


class Distribution(ABC):
    """A distribution on the extended real line. All functions are vectorised."""

    discrete: bool
    #: Whether two draws of n values equal one draw of 2n.
    splittable: bool

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Draw a new array of samples."""

    @abstractmethod
    def cdf(self, x: ArrayLike) -> Floats:
        """Return ``P(X <= x)``."""

    @abstractmethod
    def cdf_below(self, x: ArrayLike) -> Floats:
        """Return ``P(X < x)``."""

    @abstractmethod
    def quantile(self, p: ArrayLike) -> Floats:
        """Return the lower quantile: the least x with ``cdf(x) >= p``."""

    @abstractmethod
    def upper_quantile(self, p: ArrayLike) -> Floats:
        """Return the least x with ``cdf(x) > p``."""

    @abstractmethod
    def describe(self) -> str:
        """Return a short text that differs between distributions, for the results folder."""


class Finite(Distribution):
    """Recorded values, resampled with replacement, or values with weights."""

    discrete = True
    splittable = True

    def __init__(self, values: Floats, weights: Floats) -> None:
        held = weights > 0
        self._atoms, position = np.unique(values[held], return_inverse=True)
        self._weights = np.bincount(position, weights[held])
        total = np.cumsum(self._weights)
        self._levels = np.concatenate([[0.0], total / total[-1]])

    @cached_property
    def _urn(self) -> Floats | None:
        # With whole weights, one look-up replaces a binary search.
        counts = self._weights
        if np.all(counts % 1 == 0) and counts.sum() <= max(2**20, 16 * len(counts)):
            return np.repeat(self._atoms, counts.astype(np.intp))
        return None

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        u = rng.random(size)
        if self._urn is not None:
            u *= len(self._urn)
            return self._urn.take(u.astype(np.intp))
        if len(self._atoms) > 16:
            return self._atoms.take(np.searchsorted(self._levels[1:-1], u, side="right"))
        index = np.zeros(size, np.uint8)  # a few comparisons beat the search's missed branches
        for level in self._levels[1:-1]:
            index += u >= level
        return self._atoms.take(index)

    def cdf(self, x: ArrayLike) -> Floats:
        return self._levels[np.searchsorted(self._atoms, _floats(x), side="right")]

    def cdf_below(self, x: ArrayLike) -> Floats:
        return self._levels[np.searchsorted(self._atoms, _floats(x), side="left")]

    def quantile(self, p: ArrayLike) -> Floats:
        return self._atoms[np.searchsorted(self._levels[1:-1], _floats(p) - _LEVEL_ROUNDING)]

    def upper_quantile(self, p: ArrayLike) -> Floats:
        return self._atoms[np.searchsorted(self._levels[1:-1], _floats(p) + _LEVEL_ROUNDING)]

    def describe(self) -> str:
        digest = hashlib.sha256(np.concatenate([self._atoms, self._levels]).astype("<f8").tobytes())
        return f"{len(self._atoms)} distinct values, sha256 {digest.hexdigest()[:16]}"


class SciPy(Distribution):
    """A SciPy distribution: a frozen one, or an instance of the newer classes."""

    def __init__(self, source: Any) -> None:
        self._source = source
        self._classic = hasattr(source, "ppf")
        family = getattr(source, "dist", source)
        self._name = getattr(family, "name", type(source).__name__)
        if self._classic:
            self.discrete = hasattr(source, "pmf")
        else:  # SciPy does not export this base class
            self.discrete = any(c.__name__ == "DiscreteDistribution" for c in type(source).__mro__)
        self._standard = _STANDARD_SAMPLERS.get(type(family).__name__)
        self.splittable = self._standard is not None

        median = self.quantile(0.5)
        if median.shape != ():
            raise ValueError("its parameters are arrays; give each distribution as its own arm")
        if np.isnan(median):
            raise ValueError(f"its parameters are not valid for {self._name}: samples would be NaN")
        if self.discrete and median % 1 and not hasattr(family, "xk"):
            raise ValueError("SciPy rounds the samples of a discrete distribution: use a whole loc")
        if self._standard is not None:
            self._loc, self._scale = _loc_and_scale(
                *getattr(source, "args", ()), **getattr(source, "kwds", {})
            )

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        if self._standard is not None:
            samples = self._standard(rng, size)
            if self._scale != 1:
                samples *= self._scale
            if self._loc != 0:
                samples += self._loc
            return samples
        if self._classic:
            samples = _floats(self._source.rvs(size=size, random_state=rng))
        else:
            samples = _floats(self._source.sample(size, rng=rng))
        if np.isnan(samples).any():
            raise ValueError(f"the distribution {self._name} gave a NaN sample")
        return samples

    def cdf(self, x: ArrayLike) -> Floats:
        # The newer discrete classes interpolate between their integers.
        at = np.floor(_floats(x)) if self.discrete and not self._classic else _floats(x)
        return _floats(self._source.cdf(at))

    def cdf_below(self, x: ArrayLike) -> Floats:
        if not self.discrete:
            return self.cdf(x)
        at = _floats(x)
        finite = np.isfinite(at)
        mass = np.where(finite, self._source.pmf(np.where(finite, at, 0.0)), 0.0)
        return _floats(np.maximum(self.cdf(at) - mass, 0.0))

    def quantile(self, p: ArrayLike) -> Floats:
        return self._inverse(_floats(p), -_LEVEL_ROUNDING)

    def upper_quantile(self, p: ArrayLike) -> Floats:
        return self._inverse(_floats(p), _LEVEL_ROUNDING)

    def _inverse(self, p: Floats, nudge: float) -> Floats:
        if self.discrete:
            p = np.clip(p + nudge, _LEVEL_ROUNDING, 1 - _LEVEL_ROUNDING)
        return _floats(self._source.ppf(p) if self._classic else self._source.icdf(p))

    def describe(self) -> str:
        levels = np.array([0.0007, 0.07, 0.31, 0.5, 0.69, 0.93, 0.9993])
        marks = self.quantile(levels)
        text = f"{self._name}, quantiles {' '.join(f'{x:.9g}' for x in marks)}"
        if self.discrete:  # its quantiles alone can hide a change of parameter
            text += f", cdf there {' '.join(f'{x:.9g}' for x in self.cdf(marks))}"
        return text


class Mirrored(Distribution):
    """The distribution of ``-X``."""

    def __init__(self, original: Distribution) -> None:
        self._original = original
        self.discrete, self.splittable = original.discrete, original.splittable

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return -self._original.sample(rng, size)

    def cdf(self, x: ArrayLike) -> Floats:
        return 1 - self._original.cdf_below(-_floats(x))

    def cdf_below(self, x: ArrayLike) -> Floats:
        return 1 - self._original.cdf(-_floats(x))

    def quantile(self, p: ArrayLike) -> Floats:
        return -self._original.upper_quantile(1 - _floats(p))

    def upper_quantile(self, p: ArrayLike) -> Floats:
        return -self._original.quantile(1 - _floats(p))

    def describe(self) -> str:
        return f"minus ({self._original.describe()})"


def _floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


def _loc_and_scale(loc: float = 0.0, scale: float = 1.0) -> tuple[float, float]:
    return float(loc), float(scale)


def _standard_cauchy(rng: np.random.Generator, size: int) -> Floats:
    from qbandits.envs._cauchy import to_cauchy

    return to_cauchy(rng.random(size))


# `rvs` costs tens of microseconds a call, so the commonest families go straight to NumPy.
_STANDARD_SAMPLERS: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "norm_gen": np.random.Generator.standard_normal,
    "uniform_gen": np.random.Generator.random,
    "expon_gen": np.random.Generator.standard_exponential,
    "cauchy_gen": _standard_cauchy,
}
