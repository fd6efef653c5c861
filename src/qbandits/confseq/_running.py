"""An order statistic of every prefix of an array, in linear time once the array is sorted."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qbandits._jit import jit
from qbandits.confseq._values import Ints


@jit
def running_order_statistic(places: NDArray[Any], ranks: Ints) -> NDArray[Any]:
    """Return, for each t, the ``ranks[t]``-th smallest of ``places[:t]``, at index ``t - 1``.

    ``places`` is a permutation of 1..n. A rank of 0 gives 0, and one of ``t + 1`` gives ``n + 1``.

    Time runs backwards: deleting from a sorted linked list takes constant time, and so does
    following a rank that moves by about one a step.
    """
    n = len(places)
    links = np.empty((n + 2, 2), places.dtype)  # the neighbours below and above, in one cache line
    for place in range(n + 2):
        links[place, 0], links[place, 1] = place - 1, place + 1
    found = np.empty(n, places.dtype)
    place = rank = 0
    for t in range(n, 0, -1):
        while rank < ranks[t]:
            place, rank = links[place, 1], rank + 1
        while rank > ranks[t]:
            place, rank = links[place, 0], rank - 1
        found[t - 1] = place

        gone = places[t - 1]
        below, above = links[gone, 0], links[gone, 1]
        links[below, 1], links[above, 0] = above, below
        rank -= gone <= place
        if gone == place:
            place = below
    return found
