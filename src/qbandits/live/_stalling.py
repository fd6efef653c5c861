"""Signs that a search cannot end.

With ``epsilon > 0`` every search ends. Without, no number of samples parts two arms that share a
quantile, unless the samples tie there or a tolerance spans the gaps between them.
"""

import math
from collections.abc import Mapping

import numpy as np

from qbandits.confseq import Floats, sample_quantile
from qbandits.goal import Goal

# An arm is judged once ``n q (1 - q)`` reaches this: from 1,000 samples at the median, and from
# 5,264 at p95. Before that, arms with a useful difference often look equal too.
_LEAST_VARIANCE = 250


def stall_warning(samples: Mapping[str, Floats], goal: Goal) -> str | None:
    """Return a warning if the leader and a rival have many samples, and still look equal."""
    if goal.epsilon > 0 or goal.budget is not None:
        return None
    sign, goal = -1 if goal.minimize else 1, goal.maximizing()
    arms = {name: sign * values for name, values in samples.items() if len(values)}
    ranked = sorted(arms, key=lambda name: -sample_quantile(arms[name], goal.quantile))
    for rival in ranked[goal.top :]:
        leader = ranked[goal.top - 1]
        if _look_inseparable(arms[leader], arms[rival], goal):
            return (
                f"the search may never end: {leader!r} and {rival!r} still look equal after "
                f"{len(arms[leader]):,} and {len(arms[rival]):,} samples, and the goal has too "
                "little slack to settle a tie. Limit it with max_pulls, or start anew with "
                f"{'an epsilon or a wider' if goal.tolerance else 'a'} tolerance"
            )
    return None


def _look_inseparable(leader: Floats, rival: Floats, goal: Goal) -> bool:
    level, n = goal.quantile, min(len(leader), len(rival))
    variance = n * level * (1 - level)
    if variance < _LEAST_VARIANCE:
        return False
    # Move each estimate towards the other, and see what lies where they overlap. More samples
    # narrow that range, but never to less than a gap between two values. The move is one standard
    # error at first, and grows to two so that a tie does not stay hidden by luck.
    move = min((variance / _LEAST_VARIANCE) ** 0.25, 2) * math.sqrt(variance) / n
    low, high = sample_quantile(leader, level - move), sample_quantile(rival, level + move)
    both = np.concatenate((leader, rival))
    between = np.unique(both[(low <= both) & (both <= high)])
    return not goal.good_enough(between[:-1], between[1:]).all()
