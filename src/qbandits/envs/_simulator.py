"""An arm whose samples come from the user's own code, and from our generator."""

import copy
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qbandits.envs._copying import protect_normals
from qbandits.envs._distributions import Floats, Sampler


class Simulator(Sampler):
    """An arm that a function simulates. It is seeded, so runs repeat and can go in parallel.

    As with any simulated arm, its i-th sample depends on the run's seed alone. Its distribution is
    unknown, so its problem has no ground truth.

    Args:
        draw: A function of a `numpy.random.Generator` and a size, which returns that many
            independent samples. It must take all its randomness from the generator, and keep
            nothing between calls. It is asked ahead of the pulls, for 16 to 16,384 samples.

    >>> import qbandits as qb
    >>> def two_hops(rng, size):
    ...     return rng.exponential(size=size) + rng.exponential(size=size)
    >>> arms = {"two hops": Simulator(two_hops), "direct": {"dist": "expon"}}
    >>> qb.run("qlucb", qb.QuantileBanditEnv(arms, qb.Goal(0.5, minimize=True)), seed=0).name
    'direct'
    """

    splittable = False
    first_block = 16  # a simulation may be slow, so few samples are drawn that may not be needed

    def __init__(self, draw: Callable[[np.random.Generator, int], ArrayLike]) -> None:
        if not callable(draw):
            raise TypeError(f"Simulator takes a function of (rng, size), not {draw!r}")
        protect_normals()  # the function may hold one, and be sent to a worker
        self.draw = draw
        self._label = "the simulator"
        self._seen_to_repeat = False

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Return ``size`` samples, checked."""
        if self._seen_to_repeat:
            return self._checked(rng, size)
        rehearsal = self._checked(copy.deepcopy(rng), size)
        samples = self._checked(rng, size)
        if not np.array_equal(samples, rehearsal):
            raise ValueError(
                f"{self._label} gave different samples from the same seed: take all randomness "
                "from the rng that it is given, or pass a live arm, which has no arguments"
            )
        self._seen_to_repeat = True
        return samples

    def describe(self) -> str:
        """Return a text that changes with the simulation, for the results folder."""
        samples = np.sort(self.sample(np.random.default_rng(0), 256))
        finite = samples[np.isfinite(samples)]
        marks = " ".join(f"{x:.9g}" for x in samples[::51])
        return f"simulator, samples {marks}, sum {finite.sum():.9g} of {len(finite)}"

    def _named(self, name: str) -> "Simulator":
        """Return a copy whose errors name this arm."""
        named = copy.copy(self)
        named._label = f"the simulator of arm {name!r}"
        return named

    def _checked(self, rng: np.random.Generator, size: int) -> Floats:
        returned = self.draw(rng, size)
        raw = np.asarray(returned)
        if raw.dtype.kind not in "biuf":
            raise TypeError(f"{self._label} must return real numbers, not {raw.dtype} values")
        if raw.shape != (size,):
            raise ValueError(
                f"{self._label} was asked for {size} samples, but returned the shape {raw.shape}"
            )
        samples = raw.astype(np.float64)  # a copy, since the function may reuse its array
        if np.isnan(samples).any() or np.ma.is_masked(returned):
            raise ValueError(
                f"{self._label} returned NaN or a masked value; return inf for a time-out"
            )
        return samples

    def __repr__(self) -> str:
        return f"Simulator({getattr(self.draw, '__qualname__', self.draw)})"
