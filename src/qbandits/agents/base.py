"""The agent interface: three methods and two decisions."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from qbandits.goal import Goal

__all__ = ["Agent", "Played", "Pull", "Recommend", "SampleStream"]

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True, slots=True)
class Pull:
    """Ask for ``count`` more samples of an arm."""

    arm: int
    count: int = 1


@dataclass(frozen=True, slots=True)
class Recommend:
    """Stop, and name an arm as the best."""

    arm: int


class SampleStream(Protocol):
    """One arm's samples in a simulated run, as `Agent.fast_path` reads them."""

    def take(self, count: int) -> Floats:
        """Return the next samples, as `Agent.observe` would get them. Reading ahead is free."""


@dataclass(frozen=True, slots=True)
class Played:
    """How a run on `Agent.fast_path` ended. ``answer`` is None if it reached ``max_pulls``."""

    answer: Recommend | None
    pulls_per_arm: Sequence[int]


class Agent(ABC):
    """A strategy for finding the arm with the largest quantile.

    An agent always maximises: for a minimising goal it is given the mirrored goal and negated
    samples. It never sees the environment or the truth.
    """

    @abstractmethod
    def reset(self, n_arms: int, goal: Goal, rng: np.random.Generator) -> None:
        """Forget any earlier run and start a new one. Take all randomness from ``rng``."""

    @abstractmethod
    def act(self) -> Pull | Recommend:
        """Decide what to do next. Each `Pull` is answered by one call of `observe`."""

    @abstractmethod
    def observe(self, arm: int, samples: NDArray[np.float64]) -> None:
        """Take in all the samples of the last `Pull`. They may be infinite, but never NaN.

        The array is the agent's own, to keep or to change.
        """

    def fast_path(self, streams: Sequence[SampleStream], max_pulls: int) -> Played | None:
        """Optionally play a whole simulated run at once, exactly as `act` and `observe` would.

        It is called after `reset`, unless a subclass has overridden any method. The run is cut off
        once it has made ``max_pulls`` pulls. To decline, return None before taking a sample.
        """
        return None
