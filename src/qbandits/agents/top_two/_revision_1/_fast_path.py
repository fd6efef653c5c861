"""Top-two's own steps, in a compiled loop that draws on a stock of each arm's next samples."""

from collections.abc import Sequence

import numpy as np

from qbandits._jit import jit
from qbandits.agents.base import Floats, Integers, Played, Recommend, SampleStream
from qbandits.agents.top_two._revision_1 import _advance, _record
from qbandits.agents.top_two._revision_1._board import Board

_STOCK = 512


def play(board: Board, values: Floats, streams: Sequence[SampleStream], max_pulls: int) -> Played:
    """Play the run of a freshly reset agent."""
    place, left = 0, max_pulls
    stock = np.array([stream.take(_STOCK) for stream in streams])
    used = np.zeros(len(streams), np.int64)
    while True:
        values, place, left = _play(board, values, place, left, stock, used)
        arm = board.order.item(place)
        if place < 0 or (count := board.due.item(arm)) >= left:
            counts = np.diff(board.spans[: len(streams), :2]).ravel().tolist()
            counts[arm] += left * (place >= 0)
            return Played(Recommend(board.leader.item()) if place < 0 else None, counts)
        fresh = streams[arm].take(count + used.item(arm))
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
