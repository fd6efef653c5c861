"""Whom top-two follows and pulls. Nothing here can affect its guarantee, only its cost.

An arm's *lead* over another is a quick estimate of the evidence that it is no worse: the log
likelihood ratio of all their samples, at the least favourable of a few thresholds.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qbandits._jit import jit
from qbandits.agents._sorted_rows import Floats, Integers, count_below, row

Flags = NDArray[np.bool_]

_THRESHOLDS = 9
_CLOSE = 0.4  # rivals within this many nats of the most urgent one share its round
_CAUGHT_UP = 0.7  # below this share of the samples that it should have, the leader comes first
_GROWTH = 0.03  # a rival's batch, as a share of its samples
_SMALLEST_BATCH = 3
_LARGEST_BATCH = 0.025  # as a share of all pulls so far, so that arms stay interleaved

# The columns of the outlook, which has a row for each rival.
_LEAD, _DEFICIT, _WORTH = range(3)


@jit
def size_up(
    values: Floats,
    spans: Integers,
    levels: tuple[float, float],
    leader: int,
    on_trial: bool,
    rivals: Flags,
    changed: Flags,
    outlook: Floats,
) -> tuple[int, float]:
    """Update the outlook. Return the arm that should lead, and the leader's smallest lead.

    For each rival the outlook holds the leader's lead over it, its lead over the leader, and what
    a pull of the leader is worth against it, in pulls of the rival.
    """
    own, counted = row(values, spans, leader), _counted(spans, leader, on_trial)
    best, threat, least = leader, 0.0, math.inf
    for j in range(len(rivals)):
        if not rivals[j]:
            continue
        if changed[j] or changed[leader]:
            theirs = row(values, spans, j)
            lead, z_own, z_theirs = _lead(own, theirs, levels)
            # A pull is worth its arm's squared effect. Each estimate gets the standard error that
            # it would have at the best allocation, so that without a signal the worth is
            # (n_rival / n_leader)**2.
            root = math.sqrt(len(theirs))
            own_effect = max(z_own / math.sqrt(len(own)) + root / counted, 0.0)
            their_effect = max(z_theirs + 1, 0.1) / root
            outlook[j] = lead, _lead(theirs, own, levels)[0], (own_effect / their_effect) ** 2
        least = min(least, outlook[j, _LEAD])
        excess = outlook[j, _DEFICIT] - outlook[j, _LEAD]
        if excess > threat:
            best, threat = j, excess
    return best, least


@jit
def within_reach(rivals: Flags, outlook: Floats, lead: float) -> list[int]:
    """Return the rivals over which the leader has at least this lead."""
    return [j for j in range(len(rivals)) if rivals[j] and outlook[j, _LEAD] >= lead]


@jit
def next_round(
    spans: Integers, leader: int, on_trial: bool, rivals: Flags, outlook: Floats
) -> list[tuple[int, int]]:
    """Return the arms to pull next, each with its count: the leader and the closest rivals."""
    arms, sizes = np.flatnonzero(rivals), (spans[:, 1] - spans[:, 0])[: len(rivals)]
    # At the best allocation a pull of the leader saves one pull of all the rivals together. Until
    # its trial, while its samples do not count, it only keeps pace with the average rival.
    counted, worth = _counted(spans, leader, on_trial), outlook[arms, _WORTH]
    wanted = counted * math.sqrt(worth.sum() if on_trial else worth.mean())
    # The logarithm keeps an arm that began badly from being forgotten.
    slack = outlook[arms, _LEAD] + np.log(sizes[arms])

    counts = np.zeros(len(rivals))
    if counted >= _CAUGHT_UP * wanted:
        for j in arms[slack <= slack.min() + _CLOSE]:
            counts[j] = max(_GROWTH * sizes[j], _SMALLEST_BATCH)
    else:
        j = arms[slack.argmin()]
        counts[j] = max(_GROWTH / 4 * sizes[j], _SMALLEST_BATCH)
    largest = max(_LARGEST_BATCH * sizes.sum(), 1)
    if wanted > counted:
        counts[leader] = max(wanted - counted, _SMALLEST_BATCH)
    elif np.count_nonzero(counts) == 1:  # no arm has a round to itself
        counts[leader] = max(min(counts.sum(), largest) / 8, 1)
    return [(k, int(min(counts[k], largest))) for k in range(len(counts)) if counts[k]]


@jit
def _counted(spans: Integers, leader: int, on_trial: bool) -> int:
    """Return the size of the leader's stake, or before its trial, of its whole sample."""
    start, end, _ = spans[leader + len(spans) // 2 * on_trial]
    return max(int(end - start), 1)


@jit
def _lead(leader: Floats, rival: Floats, levels: tuple[float, float]) -> tuple[float, float, float]:
    """Return the lead, and each arm's z-score at the threshold where it is least."""
    (lo, hi), m, n = levels, len(leader), len(rival)
    # Only thresholds from the rival's lo-quantile to the leader's hi-quantile can be the worst.
    first = math.ceil(lo * n) - 1
    last = count_below(rival, np.nextafter(leader[math.ceil(hi * m) - 1], math.inf))
    steps = min(max(last - first, 0), _THRESHOLDS - 1)
    worst = math.inf, 0.0, 0.0
    for step in range(steps + 1):
        i = first + (last - first) * step // max(steps, 1)
        x = rival[i] if i < n else math.inf
        own = _z_score(m - count_below(leader, x), m, 1 - hi)
        theirs = _z_score(count_below(rival, x), n, lo)
        lead = (max(own, 0.0) ** 2 + max(theirs, 0.0) ** 2) / 2
        if lead < worst[0]:
            worst = lead, own, theirs
    return worst


@jit
def _z_score(successes: int, n: int, null: float) -> float:
    """Return the signed root of twice the log likelihood ratio, which suits the tails too."""
    p, kl = successes / n, 0.0
    if p > 0:
        kl += p * math.log(p / null)
    if p < 1:
        kl += (1 - p) * math.log((1 - p) / (1 - null))
    return math.copysign(math.sqrt(2 * n * max(kl, 0.0)), p - null)
