"""Top-two's evidence that the leader beats a rival. Its guarantee rests on this and the staking.

docs/top-two.md has the proof. Samples are sorted, and wealth and evidence are logarithms.
"""

import math

import numpy as np

from qbandits._jit import jit
from qbandits.agents.top_two._revision_1._sorted_rows import (
    LOWEST,
    Floats,
    Integers,
    count_below,
    row,
    size,
)
from qbandits.confseq import check_level

_SMALLEST_EFFECT = 2.0**-10  # as a share of the largest; it takes millions of pulls to see
_KEPT_BACK = 0.1  # never bet: past the edge of a narrow arm, the other must make up for its loss


def make_bets(lo: float, hi: float, n_arms: int) -> tuple[Floats, Floats]:
    """Return the bets of a leader and of a rival, centred on what equal arms would show.

    Equal arms are ``hi - lo`` away from either being wrong. With the best allocation, each side's
    part of that distance is inversely proportional to its pulls.
    """
    lo, hi = check_level("quantile", lo), check_level("quantile", hi)
    slack = _angle(hi) - _angle(lo)
    part = 1 / (1 + math.sqrt(n_arms - 1))
    return _ladder(1 - hi, slack * part), _ladder(lo, slack * (1 - part))


def _angle(p: float) -> float:
    """Map a probability to the scale on which a sample tells equally much everywhere."""
    return math.asin(math.sqrt(p))


def _ladder(null: float, effect: float) -> Floats:
    """Split a wealth of 1 among bets that a probability of success exceeds ``null``.

    Each bet is the likelihood ratio of one alternative, at ``effect * 2**i`` from the null for
    i = -2, -1, 0, ... Its share falls as ``(1 + |i|)**-1.5``.

    Returns:
        A row a bet: the logarithms of its share, and of its factors for a success and a failure.
    """
    largest, decay = 0.95 * (math.pi / 2 - _angle(null)), 1.5
    if effect < _SMALLEST_EFFECT * largest:  # such a slack says nothing of the scale to expect
        effect, decay = _SMALLEST_EFFECT * largest, 0.0
    effect = min(effect, largest)
    steps = np.arange(-2, math.ceil(math.log2(largest / effect)) + 1)
    shares = (1.0 + abs(steps)) ** -decay
    shares *= (1 - _KEPT_BACK) / shares.sum()
    angles = _angle(null) + np.minimum(effect * 2.0**steps, largest)
    bets = np.transpose([shares, np.sin(angles) ** 2 / null, np.cos(angles) ** 2 / (1 - null)])
    return np.vstack([np.log(bets), [math.log(_KEPT_BACK), 0, 0]])


@jit
def wealth(bets: Floats, successes: int, n: int) -> float:
    """Return what the bets are worth after n trials. It grows with the successes."""
    most, total = -math.inf, 0.0
    for i in range(len(bets)):
        most = max(most, bets[i, 0] + successes * bets[i, 1] + (n - successes) * bets[i, 2])
    for i in range(len(bets)):
        term = bets[i, 0] + successes * bets[i, 1] + (n - successes) * bets[i, 2] - most
        if term > -8:  # leaving out a bet that is all but lost only lowers the wealth
            total += math.exp(term)
    return most + math.log(total)


@jit
def evidence_reaches(
    enough: float,
    values: Floats,
    spans: Integers,
    leader: int,
    rival: int,
    leader_bets: Floats,
    rival_bets: Floats,
) -> bool:
    """Return whether the sum of these wealths is ``enough`` at every x above -inf, up to inf.

    - ``leader_bets`` on the leader's staked samples being at least x.
    - The same for each third arm that has staked samples, but at most 0.
    - ``rival_bets`` on the rival's samples being below x.

    ``values`` and ``spans`` are sorted rows: arm k's samples in row k, and its stake in K + k.
    """
    n_arms, samples = len(spans) // 2, row(values, spans, rival)
    staked = [k for k in range(n_arms) if k != rival and size(spans, n_arms + k)]

    def falling(x: float) -> float:
        total = 0.0
        for arm in staked:
            stake = row(values, spans, n_arms + arm)
            worth = wealth(leader_bets, len(stake) - count_below(stake, x), len(stake))
            total += worth if arm == leader else min(worth, 0.0)
        return total

    # The rival's count is i for x in (samples[i - 1], samples[i]], where the rest is least at the
    # right end. If the two are tied, i overstates the count, and a smaller i has the true value.
    # One part rises with i and the other falls, so their values at the ends bound a range of i.
    n, fewest = len(samples), count_below(samples, LOWEST)
    ranges = [(fewest, n, wealth(rival_bets, fewest, n), falling(math.inf))]
    while ranges:
        first, last, at_first, at_last = ranges.pop()
        if at_first + at_last >= enough:
            continue
        if first == last:
            return False
        middle = (first + last) // 2
        left = first, middle, at_first, falling(samples[middle])
        right = middle + 1, last, wealth(rival_bets, middle + 1, n), at_last
        left_first = left[2] + left[3] < right[2] + right[3]  # the likelier to fall short
        ranges.append(right if left_first else left)
        ranges.append(left if left_first else right)
    return True
