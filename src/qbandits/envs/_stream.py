"""One arm's samples in one episode."""

from collections.abc import Sequence

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from qbandits.envs._arms import Arm, Live
from qbandits.envs._distributions import Floats, Sampler
from qbandits.envs._seeds import spawn_seeds
from qbandits.envs._simulator import Simulator

_NO_SAMPLES: Floats = np.empty(0)
_LARGEST_BLOCK = 16_384
_WORTH_ITS_OWN_DRAW = 256


class Stream:
    """A sequence of samples fixed by its seed, however it is cut into requests."""

    def __init__(self, arm: Sampler, seed: ISeedSequence) -> None:
        self._arm = arm
        self._seed = seed
        self._rng: np.random.Generator | None = None  # an arm that is never pulled needs none
        self._buffer = _NO_SAMPLES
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
        if self._rng is None:
            # SFC64 is NumPy's quickest generator.
            self._rng = np.random.Generator(np.random.SFC64(self._seed))  # type: ignore[arg-type]
        # Many SciPy samplers fill an array in several passes, so that the values depend on its
        # size. Those get sizes that depend on nothing but the position in the stream.
        size = min(max(self._drawn, self._arm.first_block), _LARGEST_BLOCK)
        if self._arm.splittable and wanted >= min(size, _WORTH_ITS_OWN_DRAW):
            size = wanted
        self._drawn += size
        return self._arm.sample(self._rng, size)


def open_streams(arms: Sequence[Arm], entropy: Sequence[int]) -> list[Stream | Live]:
    """Return a source of samples for each arm, seeded by four 32-bit integers.

    Arm k gets child k of ``SeedSequence(entropy)``. A live arm is its own source.
    """
    sources: list[Stream | Live] = []
    for k, (arm, seed) in enumerate(zip(arms, spawn_seeds(entropy, len(arms)), strict=True)):
        if isinstance(arm, Live):
            sources.append(arm)
        elif isinstance(arm, Simulator):  # its function may call `rng.spawn`
            sources.append(Stream(arm, np.random.SeedSequence(entropy, spawn_key=(k,))))
        else:
            sources.append(Stream(arm, seed))
    return sources
