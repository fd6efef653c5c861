"""The commonest SciPy families, made and sampled without SciPy's overhead.

Freezing a distribution costs hundreds of microseconds, and each call of ``rvs`` or ``ppf`` tens.
A short run, or a problem that is drawn at each reset, would spend most of its time there.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from qbandits.envs._distributions import Continuous, Distribution, Floats, as_floats

_MOST_REMEMBERED_LEVELS = 8
_NUMBERS = (float, int, Real, np.ndarray)  # the plain types first: they are the quickest to test


@dataclass(frozen=True)
class Family:
    """How to sample a family at ``loc=0`` and ``scale=1``.

    Attributes:
        draw: A function of a generator, a size and the shape parameters. It uses the generator
            once a value, in order, so that cutting a request changes nothing.
        shapes: SciPy's names for the shape parameters. Any positive value of each is valid.
    """

    draw: Callable[..., Floats]
    shapes: tuple[str, ...] = ()


def _standard_cauchy(rng: Generator, size: int) -> Floats:
    from qbandits.envs._cauchy import to_cauchy

    return to_cauchy(rng.random(size))


# Each but Cauchy gives the very values that SciPy's `rvs` gives from the same generator.
FAMILIES = {
    "norm": Family(Generator.standard_normal),
    "uniform": Family(Generator.random),
    "expon": Family(Generator.standard_exponential),
    "cauchy": Family(_standard_cauchy),
    "laplace": Family(lambda rng, size: rng.laplace(size=size)),
    "logistic": Family(lambda rng, size: rng.logistic(size=size)),
    "halfnorm": Family(lambda rng, size: np.abs(rng.standard_normal(size))),
    "foldnorm": Family(lambda rng, size, c: np.abs(rng.standard_normal(size) + c), ("c",)),
    "lognorm": Family(lambda rng, size, s: np.exp(s * rng.standard_normal(size)), ("s",)),
    "gamma": Family(lambda rng, size, a: rng.standard_gamma(a, size), ("a",)),
    "beta": Family(lambda rng, size, a, b: rng.beta(a, b, size), ("a", "b")),
    "chi2": Family(lambda rng, size, df: rng.chisquare(df, size), ("df",)),
    "t": Family(lambda rng, size, df: rng.standard_t(df, size), ("df",)),
}


def family_member(name: str, parameters: dict[str, Any]) -> "LocationScale | None":
    """Return this SciPy distribution, or None to leave it to SciPy, with any error in it."""
    if name not in FAMILIES:
        return None
    values = {"loc": 0.0, "scale": 1.0}
    for key, value in parameters.items():
        is_number = isinstance(value, _NUMBERS) and not getattr(value, "ndim", 0)
        if not is_number or not math.isfinite(value):
            return None
        values[key] = float(value)
    loc, scale = values.pop("loc"), values.pop("scale")
    if scale <= 0 or values.keys() != set(FAMILIES[name].shapes):
        return None
    shapes = tuple(values[shape] for shape in FAMILIES[name].shapes)
    if any(shape < 0 or (shape == 0 and name != "foldnorm") for shape in shapes):
        return None
    return LocationScale(Standard(name, shapes), loc, scale)


@dataclass(frozen=True)
class Standard(Continuous):
    """A member of one of the `FAMILIES`, at ``loc=0`` and ``scale=1``."""

    name: str
    shapes: tuple[float, ...]
    splittable = True
    first_block = 32

    def sample(self, rng: Generator, size: int) -> Floats:
        return FAMILIES[self.name].draw(rng, size, *self.shapes)

    def cdf(self, x: ArrayLike) -> Floats:
        return as_floats(self._in_scipy().cdf(x, *self.shapes))

    def quantile(self, p: ArrayLike) -> Floats:
        return as_floats(self._in_scipy().ppf(p, *self.shapes))

    def _in_scipy(self) -> Any:
        from scipy import stats

        return getattr(stats, self.name)


class LocationScale(Continuous):
    """The distribution of ``X * scale + loc``, for a continuous X and a positive scale."""

    def __init__(self, base: Distribution, loc: float, scale: float) -> None:
        self._base, self._loc, self._scale = base, loc, scale
        # NumPy would convert a float anew for each block, which takes longer than the product.
        self._factor, self._offset = np.array(scale), np.array(loc)
        self.name = getattr(base, "name", "shifted")
        self.splittable, self.first_block = base.splittable, base.first_block

    def sample(self, rng: Generator, size: int) -> Floats:
        samples = self._base.sample(rng, size)
        if self._scale != 1:
            samples *= self._factor
        if self._loc != 0:
            samples += self._offset
        return samples

    def cdf(self, x: ArrayLike) -> Floats:
        return self._base.cdf((as_floats(x) - self._loc) / self._scale)

    def quantile(self, p: ArrayLike) -> Floats:
        return self._from_base("quantile", as_floats(p))

    def upper_quantile(self, p: ArrayLike) -> Floats:
        return self._from_base("upper_quantile", as_floats(p))

    def _from_base(self, method: str, p: Floats) -> Floats:
        # Every arm of every episode of a random problem asks its base for the same few levels.
        if p.ndim == 1 and len(p) <= _MOST_REMEMBERED_LEVELS:
            found = _remembered(self._base, method, tuple(p.tolist()))
        else:
            found = getattr(self._base, method)(p)
        return as_floats(found * self._scale + self._loc)


@lru_cache(maxsize=256)
def _remembered(base: Distribution, method: str, levels: tuple[float, ...]) -> Floats:
    return as_floats(getattr(base, method)(levels))
