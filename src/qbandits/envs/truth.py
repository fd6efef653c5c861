"""Ground truth: which arms are correct, and by how much the others miss."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qbandits.envs._distributions import Distribution, Floats, Mirrored
from qbandits.goal import Goal

__all__ = ["Truth"]


class Truth:
    """What is true of a problem, in the order in which its arms were listed.

    Get one from `QuantileBanditEnv.truth`.

    Attributes:
        goal: The maximising goal that agents see.
        distributions: The arms, mirrored if the problem minimises. Each has ``cdf(x)``,
            ``cdf_below(x)``, ``quantile(p)`` and ``discrete``.
    """

    def __init__(self, distributions: Sequence[Distribution], goal: Goal) -> None:
        oriented = {d: Mirrored(d) if goal.minimize else d for d in distributions}
        self.goal = goal.maximizing()
        self.distributions = tuple(oriented[d] for d in distributions)
        self._distinct = tuple(oriented.values())

    @cached_property
    def correct(self) -> tuple[bool, ...]:
        """Whether ``Q_k(hi) >= max_j Q_j(lo)``, for each arm k. Equality counts."""
        bar = max(_enclose(d, self.goal.lo)[0] for d in self._distinct)
        verdict = {d: _enclose(d, self.goal.hi)[1] >= bar for d in self._distinct}
        return tuple(verdict[d] for d in self.distributions)

    @cached_property
    def gaps(self) -> tuple[float, ...]:
        """The paper's gaps, Delta_k, in quantile levels.

        They are taken about ``(lo + hi) / 2``, where the paper's symmetric slack, with epsilon
        ``(hi - lo) / 2``, poses this same problem under either convention.
        """
        arms = self._distinct
        centre = (self.goal.lo + self.goal.hi) / 2

        def trails(gap: Floats) -> NDArray[np.bool_]:
            own = [d.quantile(centre + row) for d, row in zip(arms, gap, strict=True)]
            best = np.full(gap.shape, -np.inf)
            for d in arms:
                np.maximum(best, d.quantile(centre - gap), out=best)
            return np.array(own) <= best

        found = _supremum(trails, len(arms), min(centre, 1 - centre))
        gaps = dict(zip(arms, found, strict=True))
        if sum(self.correct) == 1:
            winner = self.distributions[self.correct.index(True)]
            bar = max(float(d.quantile(centre + gaps[d])) for d in arms if d is not winner)
            gaps[winner] = _supremum(lambda gap: winner.quantile(centre - gap) > bar, 1, centre)[0]
        return tuple(float(gaps[d]) for d in self.distributions)


def _enclose(distribution: Distribution, level: float) -> tuple[float, float]:
    """Bracket a quantile by its rounding error, so that rounding never decides an equality."""
    value, low, high = distribution.quantile([level, level / 2, (1 + level) / 2]).tolist()
    if distribution.discrete:
        return value, value
    error = 4 * np.spacing(abs(value)).item() + 1e-12 * (high - low)
    return value - error, value + error


def _supremum(holds: Callable[[Floats], NDArray[np.bool_]], count: int, limit: float) -> Floats:
    """For ``count`` conditions that each hold up to a point in [0, limit], find those points."""
    branches = 8
    found, step = np.zeros(count), limit
    while step > 1e-11:
        step /= branches
        found += step * holds(found[:, None] + step * np.arange(1, branches)).sum(axis=1)
    return found
