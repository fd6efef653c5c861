"""The distributions behind simulated arms: how to sample them, and their exact quantiles."""

import hashlib
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

# A step of a CDF this close to a level is at that level: 0.1 + 0.2 of the mass is 0.3 of it.
LEVEL_ROUNDING = 1e-12


class Sampler(ABC):
    """A simulated arm: its samples come from the generator that it is given."""

    #: Whether two draws of n values equal one draw of 2n.
    splittable: bool
    #: How many samples a stream draws first. Unless splittable, the samples depend on this.
    first_block = 256

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Draw a new array of samples."""

    @abstractmethod
    def describe(self) -> str:
        """Return a short text that differs between arms, for the results folder."""


class Distribution(Sampler):
    """A known distribution on the extended real line. All functions are vectorised."""

    discrete: bool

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


class Finite(Distribution):
    """Recorded values, resampled with replacement, or values with weights."""

    discrete = True
    splittable = True
    first_block = 64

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
        return self._levels[np.searchsorted(self._atoms, as_floats(x), side="right")]

    def cdf_below(self, x: ArrayLike) -> Floats:
        return self._levels[np.searchsorted(self._atoms, as_floats(x), side="left")]

    def quantile(self, p: ArrayLike) -> Floats:
        return self._atoms[np.searchsorted(self._levels[1:-1], as_floats(p) - LEVEL_ROUNDING)]

    def upper_quantile(self, p: ArrayLike) -> Floats:
        return self._atoms[np.searchsorted(self._levels[1:-1], as_floats(p) + LEVEL_ROUNDING)]

    def describe(self) -> str:
        digest = hashlib.sha256(np.concatenate([self._atoms, self._levels]).astype("<f8").tobytes())
        return f"{len(self._atoms)} distinct values, sha256 {digest.hexdigest()[:16]}"


class Continuous(Distribution):
    """A distribution with no atoms, and with no gaps unless it overrides `upper_quantile`."""

    discrete = False
    name: str

    def cdf_below(self, x: ArrayLike) -> Floats:
        return self.cdf(x)

    def upper_quantile(self, p: ArrayLike) -> Floats:
        return self.quantile(p)

    def describe(self) -> str:
        return describe_by_quantiles(self.name, self)


class Mirrored(Distribution):
    """The distribution of ``-X``."""

    def __init__(self, original: Distribution) -> None:
        self._original = original
        self.discrete, self.splittable = original.discrete, original.splittable
        self.first_block = original.first_block

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return -self._original.sample(rng, size)

    def cdf(self, x: ArrayLike) -> Floats:
        return 1 - self._original.cdf_below(-as_floats(x))

    def cdf_below(self, x: ArrayLike) -> Floats:
        return 1 - self._original.cdf(-as_floats(x))

    def quantile(self, p: ArrayLike) -> Floats:
        return -self._original.upper_quantile(1 - as_floats(p))

    def upper_quantile(self, p: ArrayLike) -> Floats:
        return -self._original.quantile(1 - as_floats(p))

    def describe(self) -> str:
        return f"minus ({self._original.describe()})"


def describe_by_quantiles(name: str, distribution: Distribution) -> str:
    """Return the text by which a results folder knows a distribution. It must never change."""
    marks = distribution.quantile([0.0007, 0.07, 0.31, 0.5, 0.69, 0.93, 0.9993])
    text = f"{name}, quantiles {' '.join(f'{x:.9g}' for x in marks)}"
    if distribution.discrete:  # its quantiles alone can hide a change of parameter
        text += f", cdf there {' '.join(f'{x:.9g}' for x in distribution.cdf(marks))}"
    return text


def as_floats(values: ArrayLike) -> Floats:
    """Return the values as an array of float64."""
    return np.asarray(values, dtype=np.float64)
