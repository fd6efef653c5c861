"""Borderline, compiled. `agents.borderline` is the definition; this gives the same pulls."""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbandits._jit import jit, jit_inline
from qbandits.agents._budget import budget_of
from qbandits.agents._merging import sort_tail
from qbandits.agents.base import Floats, Integers, Played, SampleStream
from qbandits.agents.borderline import (
    ROUND_DIVISOR,
    border_between,
    chance_to_beat,
    evidence_of_more,
    exploration,
    name_highest,
    window_of,
)
from qbandits.confseq import sample_rank
from qbandits.goal import Goal, Margin

_border_between = jit(border_between)
_evidence_of_more = jit_inline(evidence_of_more)
_exploration = jit(exploration)
_chance_to_beat = jit(chance_to_beat)
_window_of = jit(window_of)
_sample_rank = jit(sample_rank)

_READ_AHEAD = 3  # an arm starts with this many times its even share, and grows by this factor


class _Rules(NamedTuple):
    """The goal as plain numbers."""

    quantile: float
    lo: float
    hi: float
    top: int
    budget: int


class _Rows(NamedTuple):
    """Arm k's samples, from ``values[starts[k]]`` on.

    The first ``pulls[k]`` are sorted. The others, up to ``stock[k]``, have been read ahead.
    """

    values: Floats
    starts: Integers
    pulls: Integers
    stock: Integers


def play(streams: Sequence[SampleStream], goal: Goal, lots: Floats) -> Played:
    """Play a freshly reset agent's run, reading further whenever arms run out of samples."""
    n_arms, budget = len(streams), budget_of(goal)
    rules = _Rules(goal.quantile, goal.lo, goal.hi, goal.top, budget)
    size = min(_READ_AHEAD * budget // n_arms, budget)
    values = np.concatenate([stream.take(size) for stream in streams])
    rows = _Rows(values, np.arange(n_arms) * size, np.ones(n_arms, int), np.full(n_arms, size))
    while exhausted := _play_rounds(rows, rules, goal.margin):
        parts, end = [rows.values], len(rows.values)
        for arm in exhausted:  # its row moves to the end, where it has room
            start, stock = rows.starts.item(arm), rows.stock.item(arm)
            size = min(_READ_AHEAD * stock, budget)
            parts += [rows.values[start : start + stock], streams[arm].take(size - stock)]
            rows.starts[arm], rows.stock[arm] = end, size
            end += size
        rows = rows._replace(values=np.concatenate(parts))
    scores = _scores(rows, rules)
    return Played(name_highest(scores, goal.top, lots), rows.pulls.tolist())


@jit
def _play_rounds(rows: _Rows, rules: _Rules, margin: Margin) -> list[int]:
    """Play until the budget is spent, or a round exhausts some arms' samples. Return those arms.

    Such a round leaves no mark, so the next call plays it again.
    """
    values, starts, pulls, stock = rows
    spent = pulls.sum()
    leads = np.zeros(len(pulls), np.bool_)
    support = np.zeros(len(pulls), np.int64)  # how many of an arm's samples support its claim
    spare = np.empty(rules.budget // ROUND_DIVISOR + 1)
    exhausted = [0][:0]  # an empty list whose type numba can tell
    while spent < rules.budget:
        weakest, strongest = _find_leaders(rows, rules, leads)
        leader, rival = _estimate(rows, weakest, rules), _estimate(rows, strongest, rules)
        border = _border_between(leader, _bar(leader, margin), rival)
        bar = _bar(border, margin)
        weight = _exploration(spent, rules.budget, len(pulls))
        counts = pulls.copy()
        queue = []
        for arm in range(len(pulls)):
            start, n = starts[arm], counts[arm]
            if leads[arm]:
                support[arm] = n - _count_below(values, start, n, bar, False)
            else:
                support[arm] = _count_below(values, start, n, border, True)
            queue.append((_priority(support[arm], n, leads[arm], weight, rules), arm))
        heapq.heapify(queue)

        length = min(max(1, spent // ROUND_DIVISOR), rules.budget - spent)
        for _ in range(length):
            arm = queue[0][1]
            if counts[arm] == stock[arm]:
                # The round goes on without it, so that one more call serves all such arms.
                exhausted.append(arm)
                heapq.heapreplace(queue, (math.inf, arm))
                continue
            sample = values[starts[arm] + counts[arm]]
            support[arm] += sample >= bar if leads[arm] else sample <= border
            counts[arm] += 1
            priority = _priority(support[arm], counts[arm], leads[arm], weight, rules)
            heapq.heapreplace(queue, (priority, arm))
        if exhausted:
            break

        spent += length
        for arm in range(len(pulls)):
            if counts[arm] > pulls[arm]:
                sort_tail(values[starts[arm] : starts[arm] + counts[arm]], pulls[arm], spare)
                pulls[arm] = counts[arm]
    return exhausted


@jit
def _scores(rows: _Rows, rules: _Rules) -> Floats:
    """Return the scores by which the answer is chosen."""
    values, starts, pulls, _ = rows
    arms = range(len(pulls))
    windows = [
        _window_of(values[starts[k] : starts[k] + pulls[k]], rules.lo, rules.hi) for k in arms
    ]
    weakest, strongest = _find_leaders(rows, rules, np.zeros(len(pulls), np.bool_))
    scores = np.empty(len(pulls))
    for arm in arms:
        scores[arm] = _chance_to_beat(windows[arm], windows[weakest])
        scores[arm] += _chance_to_beat(windows[arm], windows[strongest])
    return scores


@jit
def _find_leaders(rows: _Rows, rules: _Rules, leads: NDArray[np.bool_]) -> tuple[int, int]:
    """Mark the leaders in ``leads``. Return the weakest of them, and the strongest rival."""
    standings = []  # negated, since a heap gives its least item first
    for arm in range(len(leads)):
        start, n = rows.starts[arm], rows.pulls[arm]
        estimate = _estimate(rows, arm, rules)
        below = _count_below(rows.values, start, n, estimate, False)
        through = _count_below(rows.values, start, n, estimate, True)
        standings.append((-estimate, -(rules.quantile * n - below) / (through - below), arm))
        leads[arm] = False
    heapq.heapify(standings)
    weakest = 0
    for _ in range(rules.top):
        weakest = heapq.heappop(standings)[2]
        leads[weakest] = True
    return weakest, standings[0][2]


@jit_inline
def _estimate(rows: _Rows, arm: int, rules: _Rules) -> float:
    return float(rows.values[rows.starts[arm] + _sample_rank(rows.pulls[arm], rules.quantile) - 1])


@jit_inline
def _bar(x: float, margin: Margin) -> float:
    """`Margin.bar`, which compiled code cannot call."""
    return x * (margin.shrink if x > 0 else margin.stretch) - margin.shift


@jit_inline
def _priority(support: int, n: int, leads: bool, weight: float, rules: _Rules) -> float:
    share = 1 - rules.hi if leads else rules.lo
    return _evidence_of_more(support, n, share) + weight * math.log(n)


@jit_inline
def _count_below(values: Floats, start: int, n: int, x: float, or_equal: bool) -> int:
    """Return how many of n sorted samples are below x."""
    low, high = start, start + n
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < x or (or_equal and values[middle] == x):
            low = middle + 1
        else:
            high = middle
    return low - start
