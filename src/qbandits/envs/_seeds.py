"""The seeds that ``SeedSequence(entropy).spawn(n)`` gives SFC64, worked out for all n at once.

Spawning costs several microseconds a child, which is more than a short run spends on an arm's
pulls. The children differ only in the last word that is hashed, so a few array operations make them
all. The hash is Melissa O'Neill's ``seed_seq_fe``, as NumPy uses it. A test holds them equal.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

Words = NDArray[np.uint32]

_POOL_WORDS = 4
_SEED_WORDS = 6  # SFC64 takes three 64-bit integers
_POOL_WORD_OF_SEED_WORD = np.arange(_SEED_WORDS) % _POOL_WORDS
_MIX_POOL, _MIX_INPUT = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)
_HALF_WORD = np.uint32(16)


def _hash_keys(start: int, factor: int, count: int) -> Words:
    return np.array([start * factor**i % 2**32 for i in range(count)], np.uint32)


# Mixing four words of entropy into the pool uses up the first 16 keys.
_INPUT_KEYS = _hash_keys(0x43B0D7E5, 0x931E8875, 16 + _POOL_WORDS + 1)[16:]
_OUTPUT_KEYS = _hash_keys(0x8B51F9DD, 0x58F38DED, _SEED_WORDS + 1)


class ReadySeed(ISeedSequence):
    """Hands SFC64 a seed that has been worked out already."""

    def __init__(self, state: NDArray[np.uint64]) -> None:
        self._state = state

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[np.uint64]:
        return self._state


def spawn_seeds(entropy: Sequence[int], count: int) -> list[ReadySeed]:
    """Return a seed for each of ``count`` arms, from four 32-bit integers."""
    pool = np.random.SeedSequence(np.array(entropy, np.uint32)).pool
    mixed = _fold(_MIX_POOL * pool[_POOL_WORD_OF_SEED_WORD] - _hashed_children(count))
    words = _hash(mixed, _OUTPUT_KEYS).astype("<u4", copy=False)
    return [ReadySeed(row) for row in words.view("<u8").astype(np.uint64, copy=False)]


@lru_cache(maxsize=16)
def _hashed_children(count: int) -> Words:
    """Return what each child's number takes from the pool, which is the same for any entropy."""
    hashed = _hash(np.arange(count, dtype=np.uint32)[:, None], _INPUT_KEYS)
    return np.ascontiguousarray(_MIX_INPUT * hashed[:, _POOL_WORD_OF_SEED_WORD])


def _hash(words: Words, keys: Words) -> Words:
    return _fold((words ^ keys[:-1]) * keys[1:])


def _fold(words: Words) -> Words:
    return words ^ (words >> _HALF_WORD)
