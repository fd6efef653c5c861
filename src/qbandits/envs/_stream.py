"""One arm's samples in one episode."""

from collections.abc import Sequence

import numpy as np

from qbandits.envs._arms import Live
from qbandits.envs._distributions import Distribution, Floats

_FIRST_BLOCK = 256
_LARGEST_BLOCK = 16_384


class Stream:
    """A sequence of samples fixed by its seed, however it is cut into requests."""

    def __init__(self, distribution: Distribution, seed: np.random.SeedSequence) -> None:
        self._distribution = distribution
        self._rng = np.random.Generator(np.random.SFC64(seed))  # NumPy's quickest generator
        self._buffer: Floats = np.empty(0)
        self._used = 0
        self._drawn = 0

    def next(self) -> float:
        """Return the next sample."""
        if self._used == len(self._buffer):
            self._buffer, self._used = self._draw(1), 0
        self._used += 1
        return self._buffer.item(self._used - 1)

    def take(self, count: int) -> Floats:
        """Return the next ``count`` samples, in memory that the stream will not read again."""
        if self._used + count <= len(self._buffer):
            self._used += count
            return self._buffer[self._used - count : self._used]
        parts = [self._buffer[self._used :]] if self._used < len(self._buffer) else []
        missing = count - (len(self._buffer) - self._used)
        while missing:
            self._buffer = self._draw(missing)
            self._used = min(missing, len(self._buffer))
            parts.append(self._buffer[: self._used])
            missing -= self._used
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _draw(self, wanted: int) -> Floats:
        # Many SciPy samplers fill an array in several passes, so that the values depend on its
        # size. Those get sizes that depend on nothing but the position in the stream.
        if self._distribution.splittable and wanted >= _FIRST_BLOCK:
            size = wanted
        else:
            size = min(max(self._drawn, _FIRST_BLOCK), _LARGEST_BLOCK)
        self._drawn += size
        return self._distribution.sample(self._rng, size)


def open_streams(
    arms: Sequence[Distribution | Live], entropy: Sequence[int]
) -> list[Stream | Live]:
    """Return a source of samples for each arm, seeded by four 32-bit integers.

    A live arm is its own source.
    """
    seeds = np.random.SeedSequence([int(word) for word in entropy]).spawn(len(arms))
    return [
        arm if isinstance(arm, Live) else Stream(arm, seed)
        for arm, seed in zip(arms, seeds, strict=True)
    ]
