"""All that a search has learnt, as one list that only grows.

Everything else is derived from that list, by steps that can be repeated. So Ctrl-C may strike
between any two lines, and a sample is either wholly recorded or not at all.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbandits.goal import Goal


class Sample(NamedTuple):
    """The arm's measurement with this ``number``, counting from 0."""

    arm: int
    number: int
    value: float


class Verdict(NamedTuple):
    """The agent's recommendation."""

    arm: int


class Ledger:
    """Each arm's samples in the order of their numbers, whatever the order of their arrival."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.entries: list[Sample | Verdict] = []
        self._values: list[dict[int, float]] = [{} for _ in names]
        self._ready = [0] * len(names)
        self._best: int | None = None
        self._filed = 0

    @property
    def best(self) -> int | None:
        self._file()
        return self._best

    @property
    def pulls(self) -> int:
        return len(self.entries) - (self.best is not None)

    def ready(self, arm: int) -> int:
        """Return the arm's first missing number."""
        self._file()
        return self._ready[arm]

    def next_waiting(self, arm: int) -> int | None:
        """Return the number of the first sample that waits for an earlier one, if any does."""
        ready, values = self.ready(arm), self._values[arm]
        return min(n for n in values if n > ready) if len(values) > ready else None

    def values(self, arm: int, start: int, stop: int) -> NDArray[np.float64]:
        """Return a new array of samples that are ready."""
        return np.array([self._values[arm][number] for number in range(start, stop)], float)

    def samples(self) -> dict[str, NDArray[np.float64]]:
        """Return every sample, by the name of its arm."""
        self._file()
        return {
            name: np.array([values[number] for number in sorted(values)], float)
            for name, values in zip(self.names, self._values, strict=True)
        }

    def add(self, arm: int, first: int, values: Sequence[float]) -> None:
        """Record samples from number ``first`` on: all of them, or none. A repeat is ignored."""
        self._file()
        known, new = self._values[arm], []
        for number, value in enumerate(values, first):
            if number not in known:
                new.append(Sample(arm, number, value))
            elif known[number] != value:
                raise ValueError(
                    f"sample {number} of arm {self.names[arm]!r} is already {known[number]!r}, and "
                    f"cannot become {value!r}: measuring again until a value suits voids the "
                    "guarantee"
                )
        self.entries.extend(new)

    def decide(self, arm: int) -> None:
        """Record the recommendation. The first one stands."""
        if self.best is None:
            self.entries.append(Verdict(arm))

    def _file(self) -> None:
        while self._filed < len(self.entries):
            entry = self.entries[self._filed]
            if isinstance(entry, Verdict):
                self._best = entry.arm
            else:
                self._values[entry.arm][entry.number] = entry.value
                while self._ready[entry.arm] in self._values[entry.arm]:
                    self._ready[entry.arm] += 1
            self._filed += 1


def as_sample(name: str, value: Any) -> float:
    """Return a measurement as a float, or say what is wrong with it."""
    if isinstance(value, str | bytes) or not hasattr(value, "__float__") or np.ndim(value):
        raise TypeError(f"a sample of arm {name!r} must be one number, not {value!r}")
    if math.isnan(value):
        raise ValueError(
            f"a sample of arm {name!r} is NaN; for a time-out or a failure give the worst value, "
            "inf when minimising and -inf when maximising"
        )
    return float(value)


def estimate(samples: NDArray[np.float64], goal: Goal) -> float:
    """Return the samples' lower quantile, or NaN if there are none."""
    if not len(samples):
        return math.nan
    return float(np.quantile(samples, goal.quantile, method="inverted_cdf"))
