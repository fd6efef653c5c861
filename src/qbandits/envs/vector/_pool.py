"""One episode's samples of all arms, and the two questions that the features ask of them.

A pool is two arrays: the samples, and the arm of each. The newest samples lie at the end as they
came, and are scanned with vector instructions. Each `RUN` of them is then merged into the sorted
part before them, which is searched. A tree has better bounds, but with hundreds of episodes side
by side it spends its time waiting for memory.

Samples are held as keys: integers in the same order, since only their minimum vectorises.
"""

import numpy as np
from numpy.typing import NDArray

from qbandits._jit import jit, jit_inline

Keys = NDArray[np.int64]
Owners = NDArray[np.int16]

RUN = 256
HIGHEST = int(np.float64(np.inf).view(np.int64))
LOWEST = ~HIGHEST  # `~` reverses the order of keys, as `-` does that of floats


@jit_inline
def key_of(sample: float) -> int:
    """Return the key of a sample that is not NaN. Both zeros have the same key."""
    magnitude: int = np.float64(abs(sample)).view(np.int64)  # type: ignore[assignment]
    return ~magnitude if sample < 0 else magnitude


@jit
def merge_run(keys: Keys, owners: Owners) -> None:
    """Sort a pool, all but the last `RUN` of which is sorted already."""
    old = len(keys) - RUN
    run = keys[old:]
    new_keys, new_owners = np.empty(RUN, np.int64), np.empty(RUN, np.int16)
    for i in range(RUN):
        # Counting the samples that go before this one vectorises, and so beats a quicksort.
        place = 0
        for j in range(RUN):
            place += run[j] < run[i] + (j < i)
        new_keys[place], new_owners[place] = run[i], owners[old + i]
    for new in range(RUN - 1, -1, -1):
        while old and keys[old - 1] > new_keys[new]:
            old -= 1
            keys[old + new + 1], owners[old + new + 1] = keys[old], owners[old]
        keys[old + new], owners[old + new] = new_keys[new], new_owners[new]


@jit_inline
def neighbour(keys: Keys, owners: Owners, arm: int, key: int, upwards: bool) -> int:
    """Return the arm's next sample above or below the key. Past its last one lies an infinity."""
    in_order = len(keys) - len(keys) % RUN
    flip = 0 if upwards else ~0  # looking downwards is looking upwards among the reversed keys
    start, nearest = key ^ flip, HIGHEST
    for i in range(np.uint64(in_order), np.uint64(len(keys))):  # unsigned, so that it vectorises
        candidate = keys[i] ^ flip
        nearest = min(nearest, candidate if (owners[i] == arm) & (candidate > start) else HIGHEST)
    direction = 1 if upwards else -1
    position = _count_below(keys, in_order, key + upwards) - (not upwards)  # the first beyond it
    while 0 <= position < in_order and (keys[position] ^ flip) < nearest:
        if owners[position] == arm:
            return int(keys[position])
        position += direction
    return nearest ^ flip


@jit_inline
def standing(keys: Keys, owners: Owners, arm: int, key: int) -> tuple[int, int]:
    """Return the samples below the key plus those at most it, and the arm's samples equal to it."""
    in_order = len(keys) - len(keys) % RUN
    position = _count_below(keys, in_order, key)
    below, equal, own = position, 0, 0
    while position < in_order and keys[position] == key:
        equal += 1
        own += owners[position] == arm
        position += 1
    for i in range(np.uint64(in_order), np.uint64(len(keys))):
        below += keys[i] < key
        equal += keys[i] == key
        own += (keys[i] == key) & (owners[i] == arm)
    return 2 * below + equal, own


@jit_inline
def _count_below(keys: Keys, in_order: int, key: int) -> int:
    """Search the sorted part, with no branch for the processor to mispredict."""
    count, remaining = 0, in_order
    while remaining:
        half = (remaining + 1) // 2
        count += half * (keys[count + half - 1] < key)
        remaining -= half
    return count
