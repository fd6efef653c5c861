"""Uniform sampling: the plainest baseline of Zhang and Ong (ICML 2021)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from qbandits.agents._elimination import Elimination
from qbandits.agents.base import Played, SampleStream

__all__ = ["UniformSampling"]


@dataclass(eq=False)
class UniformSampling(Elimination):
    """Share a fixed budget equally, as a plain A/B/n test does.

    With K arms and a budget T::

        pull each arm floor(T / K) times
        answer with the ``top`` arms that have the highest interpolated sample quantiles
    """

    revision: ClassVar[int] = 1

    def _phase_sizes(self, n_arms: int, top: int, budget: int) -> list[int]:
        return [budget // n_arms] * (n_arms - top)

    def fast_path(self, streams: Sequence[SampleStream], max_pulls: int) -> Played:
        """Play compiled."""
        from qbandits.agents._elimination_fast import play

        return play(streams, self._goal, self._sizes, self._active, may_accept=False)
