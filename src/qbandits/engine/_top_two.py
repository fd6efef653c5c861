"""Top-two's own steps, in a compiled loop that draws on a stock of each arm's next samples."""

from collections.abc import Sequence

import numpy as np

from qbandits._jit import jit
from qbandits.agents._board import Board
from qbandits.agents.top_two import TopTwo, _advance, _record
from qbandits.engine._paths import Orient
from qbandits.engine._window import Floats, Integers
from qbandits.envs._stream import Stream

_STOCK = 512


def play_top_two(
    agent: TopTwo, streams: Sequence[Stream], orient: Orient, max_pulls: int
) -> tuple[int | None, list[int]]:
    """Return the arm that a freshly reset agent would recommend, and its pulls of each arm."""
    board, values, place, left = agent._board, agent._values, 0, min(max_pulls, 2**62)
    stock = orient(np.array([stream.take(_STOCK) for stream in streams]))
    used = np.zeros(len(streams), np.int64)
    while True:
        values, place, left = _play(board, values, place, left, stock, used)
        arm = board.order.item(place)
        if place < 0 or (count := board.due.item(arm)) >= left:
            counts = np.diff(board.spans[: len(streams), :2]).ravel().tolist()
            counts[arm] += left * (place >= 0)
            return (board.leader.item() if place < 0 else None), counts
        fresh = orient(streams[arm].take(count + used.item(arm)))
        samples = np.concatenate([stock[arm, used[arm] :], fresh])
        stock[arm], used[arm] = samples[count:], 0
        values, left = _record(board, values, arm, np.sort(samples[:count])), left - count


@jit
def _play(
    board: Board, values: Floats, place: int, left: int, stock: Floats, used: Integers
) -> tuple[Floats, int, int]:
    """Play until the leader wins, or the next pull needs more than the stock or the pulls left."""
    while True:
        place = _advance(board, values, place)
        arm = board.order[place]
        count = board.due[arm]
        if place < 0 or count >= left or used[arm] + count > _STOCK:
            return values, place, left
        samples = stock[arm, used[arm] : used[arm] + count]
        for i in range(1, count):  # an insertion sort: the batches are mostly tiny
            x = samples[i]
            while i and samples[i - 1] > x:
                samples[i] = samples[i - 1]
                i -= 1
            samples[i] = x
        values = _record(board, values, arm, samples)
        used[arm] += count
        left -= count
