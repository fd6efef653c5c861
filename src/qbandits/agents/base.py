"""The agent interface: three methods and two decisions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qbandits.goal import Goal

__all__ = ["Agent", "Pull", "Recommend"]


@dataclass(frozen=True, slots=True)
class Pull:
    """Ask for ``count`` more samples of an arm."""

    arm: int
    count: int = 1


@dataclass(frozen=True, slots=True)
class Recommend:
    """Stop, and name an arm as the best."""

    arm: int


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
