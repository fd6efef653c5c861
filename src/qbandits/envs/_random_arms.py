"""A random problem that is cheap to draw, one at a time or by the thousand."""

from typing import Any

import numpy as np

from qbandits import _checks
from qbandits.envs._arms import MAX_ARMS, make_distribution
from qbandits.envs._distributions import Distribution, Floats
from qbandits.envs._families import LocationScale


class RandomArms:
    """Arms of one shape, ``base * scale + loc``, each with a random ``loc`` and ``scale``.

    Give it to `QuantileBanditEnv` as its arms, for a new problem at each reset. Any function of a
    generator can do that, but `RankVectorEnv` draws and scores these problems in bulk.

    Args:
        base: A continuous distribution, written as an arm is.
        n_arms: How many arms each problem has.
        loc: A number, or a distribution from which each arm draws its own.
        scale: The same, and always positive.

    >>> import qbandits as qb
    >>> arms = RandomArms({"dist": "expon"}, 5, scale={"dist": "uniform", "loc": 1})
    >>> env = qb.QuantileBanditEnv(arms, qb.Goal(0.9))
    >>> env.is_random, env.n_arms
    (True, 5)
    """

    def __init__(self, base: Any, n_arms: int, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.base = make_distribution(base)
        if self.base.discrete:
            raise ValueError(
                "the base of RandomArms must be continuous; for other random problems, give the "
                "environment a function that takes a generator and returns the arms"
            )
        self.n_arms = _checks.whole("n_arms", n_arms, 2, MAX_ARMS)
        self._loc, self._scale = _prior("loc", loc), _prior("scale", scale)
        if self._scale.cdf(0.0) > 0:
            raise ValueError("the scale of RandomArms must always be positive")

    def __call__(self, rng: np.random.Generator) -> list[Distribution]:
        """Return the arms of one problem."""
        (locs,), (scales,) = (values.tolist() for values in self.draw(rng, 1))
        return [LocationScale(self.base, *pair) for pair in zip(locs, scales, strict=True)]

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Return the locs and scales of ``count`` problems, with a row for each problem."""
        locs = self._loc.sample(rng, count * self.n_arms)
        scales = self._scale.sample(rng, count * self.n_arms)
        if not np.isfinite(locs + scales).all():
            raise ValueError("RandomArms drew an infinite loc or scale")
        return locs.reshape(count, -1), scales.reshape(count, -1)


def _prior(name: str, spec: Any) -> Distribution:
    try:
        return make_distribution([spec] if np.isscalar(spec) else spec)
    except (TypeError, ValueError) as error:
        raise type(error)(f"the {name} of RandomArms: {error}") from error
