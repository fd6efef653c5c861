"""The fewest pulls that any agent with the guarantee needs. docs/top-two.md derives it."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import rel_entr

from qbandits.envs._distributions import LEVEL_ROUNDING, Distribution, Floats, as_floats
from qbandits.envs.truth import Truth
from qbandits.goal import Goal

__all__ = ["LowerBound", "has_lower_bound", "lower_bound"]

# Thresholds lie at quantile levels this far from lo or hi, as shares of the room there is.
# Leaving a threshold out can only lower the bound, so the grid costs accuracy and not validity.
_OFFSETS = np.concatenate([[0.0], np.geomspace(1e-5, 1 - 1e-9, 255)])
_MOST_PAIRS = 500


@dataclass(frozen=True)
class LowerBound:
    """What a problem costs an agent that is wrong with probability at most delta on every problem.

    Attributes:
        pulls: The least mean number of pulls. It is infinite where no agent can stop, and 0 if
            delta is 1/2 or more, where the argument gives no bound.
        allocation: The share of those pulls that each arm takes, in listing order. The shares
            are equal where no agent can stop.
        holds: Whether just one arm is correct. If not, ``pulls`` is a reference that becomes a
            bound only as delta goes to 0.
    """

    pulls: float
    allocation: tuple[float, ...]
    holds: bool


def has_lower_bound(goal: Goal) -> bool:
    """Return whether `lower_bound` serves this goal: one arm is wanted, and there is no budget."""
    return goal.top == 1 and goal.budget is None


def lower_bound(truth: Truth) -> LowerBound:
    """Return ``kl(delta, 1 - delta) / R``, and the allocation ``w`` that attains ``R``::

        R = max over w of min over j and x of  w_k kl(F_k(h(x)), hi) + w_j kl(F_j(x), lo)

    Arm k is the correct one, or the cheapest of them, and ``h(x)`` is x less the tolerance. The
    first term counts where ``F_k(h(x)) < hi``, and the second where ``F_j(x) > lo``.

    Raises:
        ValueError: If the goal has a budget, or ``top`` above 1. See `has_lower_bound`.

    >>> from qbandits.envs.scenarios import Uniform
    >>> bound = lower_bound(Uniform(quantile=0.5, slack="upper").truth)
    >>> round(bound.pulls, -1), round(bound.allocation[0], 2), bound.holds
    (3760.0, 0.25, True)
    """
    if not has_lower_bound(truth.goal):
        raise ValueError(
            "the lower bound is for finding one arm with a guarantee, not for a budget or top > 1"
        )
    arms, delta = truth.distributions, truth.goal.delta
    costs = min((_costs(truth, winner) for winner in _contenders(truth)), key=np.sum)
    total, holds = float(costs.sum()), sum(truth.correct) == 1
    shares = costs / total if total < math.inf else np.full(len(arms), 1 / len(arms))
    pulls = total * (1 - 2 * delta) * math.log((1 - delta) / delta) if delta < 0.5 else 0.0
    return LowerBound(pulls, tuple(shares.tolist()), holds)


def best_within_reach(value: ArrayLike, goal: Goal) -> Floats:
    """Return the largest best quantile for which this value is within the goal's tolerance."""
    shrink, stretch, shift = goal.margin
    raised = as_floats(value) + shift
    return raised / np.where(raised > 0, shrink, stretch)


def _contenders(truth: Truth) -> list[int]:
    """One of each distinct correct arm; of very many, those with the highest quantiles."""
    arms, centre = truth.distributions, (truth.goal.lo + truth.goal.hi) / 2
    first = {arms[k]: k for k in reversed(range(len(arms))) if truth.correct[k]}
    ranked = sorted(first.values(), key=lambda k: (-float(arms[k].quantile(centre)), k))
    return ranked[: max(_MOST_PAIRS // len(set(arms)), 1)]


def _costs(truth: Truth, winner: int) -> Floats:
    """Each arm's pulls in the cheapest way to gain one nat against every rival at every x."""
    arms = truth.distributions
    rivals = Counter(arms[:winner] + arms[winner + 1 :])
    copies = np.array(list(rivals.values()))
    own, theirs = _rates(arms[winner], list(rivals), truth.goal)
    alone = theirs == 0  # at these thresholds only the winner's pulls tell anything
    if np.any(alone & (own == 0)):
        return np.full(len(arms), math.inf)
    least = float(np.max(1 / own[alone], initial=0.0))
    unaided = np.divide(1, theirs, out=np.zeros_like(theirs), where=~alone)  # a rival's pulls
    saving, rows = own * unaided, np.arange(len(rivals))

    def needs(pulls: float) -> tuple[Floats, float]:
        """Each rival's pulls given the winner's, and how many one more of those would save."""
        each = unaided - pulls * saving
        hardest = rows, each.argmax(axis=1)
        return np.maximum(each[hardest], 0), float(copies @ (saving[hardest] * (each[hardest] > 0)))

    # The total is convex in the winner's pulls, and least where one more saves just one.
    low, high = least, least + float(copies @ needs(least)[0])
    for _ in range(100):
        middle = math.sqrt(low * high) if low else high / 2
        low, high = (middle, high) if needs(middle)[1] > 1 else (low, middle)
        if high - low <= 1e-9 * high:
            break
    cost = dict(zip(rivals, needs(high)[0], strict=True))
    return np.array([high if k == winner else cost[arm] for k, arm in enumerate(arms)])


def _rates(winner: Distribution, rivals: list[Distribution], goal: Goal) -> tuple[Floats, Floats]:
    """The nats that a pull of the winner and of a rival yields: a row a rival, a column an x."""
    lo, hi, margin = goal.lo, goal.hi, goal.margin
    # Between steps the least favourable x is at a step of the winner or just below a rival's.
    at = winner.quantile(hi * (1 - _OFFSETS))
    at = at[at < math.inf]
    below = np.array([rival.quantile(lo + (1 - lo) * _OFFSETS) for rival in rivals])
    below = np.maximum(below, -1e300)  # no x lies below minus infinity
    with np.errstate(over="ignore"):
        own_at = np.tile(winner.cdf(at), (len(rivals), 1))
        own = np.hstack([own_at, winner.cdf_below(margin.bar(below))])
        reach = best_within_reach(at, goal)
        theirs = np.array(
            [np.append(d.cdf(reach), d.cdf_below(x)) for d, x in zip(rivals, below, strict=True)]
        )
    return _divergence(1 - own, 1 - hi), _divergence(theirs, lo)


def _divergence(p: Floats, level: float) -> Floats:
    """Return ``kl(p, level)`` where p is above the level, and 0 elsewhere."""
    kl = rel_entr(p, level) + rel_entr(1 - p, 1 - level)
    floor = 2 * (p - level) ** 2  # Pinsker's, for where the two terms cancel to rounding error
    return np.where(p > level + LEVEL_ROUNDING, np.maximum(kl, floor), 0.0)
