"""Whom top-two follows and pulls. Nothing here can affect its guarantee, only its cost.

An arm's *lead* over another is a quick estimate of the evidence that it is no worse: the log
likelihood ratio of all their samples, at the least favourable of a few thresholds.
"""

import math

import numpy as np

from qbandits._jit import jit
from qbandits.agents.top_two._revision_1._board import Board
from qbandits.agents.top_two._revision_1._sorted_rows import LOWEST, Floats, count_below, row, size

_THRESHOLDS = 5
_LOYALTY = 4
_CLOSE = 0.4  # rivals within this many nats of the closest share its round
_CAUGHT_UP = 0.7  # below this share of the samples that it should have, the leader comes first
_GROWTH = 0.02  # a rival's batch, as a share of its samples
_SMALLEST_BATCH = 3
_LARGEST_BATCH = 0.025  # as a share of all pulls so far, so that arms stay interleaved


@jit
def size_up(board: Board, values: Floats) -> tuple[int, float]:
    """Update the outlook. Return the arm that should lead, and the leader's smallest lead."""
    leader, counted = board.leader[0], _counted(board)
    own, best, threat, least = row(values, board.spans, leader), leader, 0.0, math.inf
    loyalty = _loyalty(board)
    for j in board.order:
        if not board.rivals[j]:
            continue
        if board.changed[j] or board.changed[leader]:
            theirs = row(values, board.spans, j)
            board.lead[j], z_own, z_theirs = _lead(own, theirs, board.lo, board.hi)
            board.deficit[j] = _lead(theirs, own, board.lo, board.hi)[0]
            # A pull is worth its arm's squared effect. Both estimates are padded, such that
            # without a signal the worth is (rival's pulls / leader's pulls)**2.
            root = math.sqrt(len(theirs))
            own_effect = max(z_own / math.sqrt(len(own)) + root / counted, 0.0)
            their_effect = max(z_theirs + 1, 0.1) / root
            board.worth[j] = (own_effect / their_effect) ** 2
        least = min(least, board.lead[j])
        if board.deficit[j] - loyalty * board.lead[j] > threat:
            best, threat = j, board.deficit[j] - loyalty * board.lead[j]
    return best, least


@jit
def plan_round(board: Board) -> None:
    """Set the pulls that are due from the leader and from its closest rivals."""
    spans, pulls, n_rivals, worth, closest, least = board.spans, 0, 0, 0.0, 0, math.inf
    for j in board.order:
        pulls += size(spans, j)
        if board.rivals[j]:
            n_rivals, worth = n_rivals + 1, worth + board.worth[j]
            if _distance(board.lead[j], size(spans, j)) < least:
                closest, least = j, _distance(board.lead[j], size(spans, j))
    # At the best allocation, a pull of the leader saves one pull of all the rivals together.
    # Before its trial, when its samples do not count, it only keeps pace with the average rival.
    counted = _counted(board)
    wanted = counted * math.sqrt(worth if board.on_trial[0] else worth / n_rivals)

    if counted < _CAUGHT_UP * wanted:
        board.due[closest] = _batch(_GROWTH / 4 * size(spans, closest), pulls)
    else:
        for j in board.order:
            if board.rivals[j] and _distance(board.lead[j], size(spans, j)) <= least + _CLOSE:
                board.due[j] = _batch(_GROWTH * size(spans, j), pulls)
    if wanted > counted:
        board.due[board.leader[0]] = _batch(wanted - counted, pulls)
    elif board.due.sum() == board.due[closest]:  # no arm has a round to itself
        board.due[board.leader[0]] = max(board.due[closest] // 8, 1)


@jit
def _loyalty(board: Board) -> int:
    """Return by what factor a rival's lead must exceed the leader's, to replace it.

    An abandoned stake counts against later leaders. Among many equal arms some rival is always
    ahead, so each abandoned trial makes the next harder to leave.
    """
    n_arms, tried = len(board.order), 0
    if n_arms == 2 or not board.on_trial[0]:
        return 1
    for k in range(n_arms):
        tried += k == board.leader[0] or size(board.spans, n_arms + k) > 0
    return _LOYALTY * tried


@jit
def _distance(lead: float, n: int) -> float:
    return lead + math.log(n)  # so that a rival that began badly is not forgotten


@jit
def _batch(wanted: float, pulls: int) -> int:
    return int(min(max(wanted, _SMALLEST_BATCH), max(_LARGEST_BATCH * pulls, 1)))


@jit
def _counted(board: Board) -> int:
    """Return the size of the leader's stake, or before its trial, of its whole sample."""
    return max(size(board.spans, board.leader[0] + len(board.order) * board.on_trial[0]), 1)


@jit
def _lead(leader: Floats, rival: Floats, lo: float, hi: float) -> tuple[float, float, float]:
    """Return the lead, and each arm's z-score at the threshold where it is least."""
    m, n = len(leader), len(rival)
    # Only thresholds from the rival's lo-quantile to the leader's hi-quantile can be the worst.
    first = max(math.ceil(lo * n) - 1, count_below(rival, LOWEST))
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
