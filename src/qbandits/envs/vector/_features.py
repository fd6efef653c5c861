"""`RankFeatures` for many episodes at once. That class is the definition."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbandits._jit import jit
from qbandits.envs._distributions import Floats
from qbandits.envs.vector._pool import (
    HIGHEST,
    LOWEST,
    RUN,
    Keys,
    Owners,
    key_of,
    merge_run,
    neighbour,
    standing,
)
from qbandits.envs.vector._prefetch import prefetch
from qbandits.envs.wrappers import FeatureRanks, Features
from qbandits.goal import Goal

Flags = NDArray[np.bool_]
Counts = NDArray[np.int32]

NO_PULL = -1
# Rows a power of two apart would all compete for the same few places in the processor's cache.
_FIRST_CAPACITY = 72
_EPISODES_AHEAD = 6  # updating these takes about as long as a fetch from memory


class _Marks(NamedTuple):
    """A row for each episode. An arm's marks are its lower bound, quantile and upper bound.

    Attributes:
        keys: The marks, with arm k's from column ``3 * k``.
        counts: For each mark, the samples of all arms below it plus those at most it.
        own_below: For each mark, the samples of its own arm below it.
        own_at_most: For each mark, the samples of its own arm at most it.
        pulls: The number of each arm's samples.
        totals: The number of all arms' samples.
    """

    keys: Keys
    counts: Counts
    own_below: Counts
    own_at_most: Counts
    pulls: Counts
    totals: Counts


class VectorFeatures:
    """The features of ``n_envs`` episodes."""

    def __init__(self, n_envs: int, n_arms: int, goal: Goal, typical_pulls: float) -> None:
        self._typical_pulls = typical_pulls
        self._feature_ranks = FeatureRanks(n_arms, goal)
        self._marks = _Marks(
            keys=np.zeros((n_envs, 3 * n_arms), np.int64),
            counts=np.zeros((n_envs, 3 * n_arms), np.int32),
            own_below=np.zeros((n_envs, 3 * n_arms), np.int32),
            own_at_most=np.zeros((n_envs, 3 * n_arms), np.int32),
            pulls=np.zeros((n_envs, n_arms), np.int32),
            totals=np.zeros(n_envs, np.int32),
        )
        self._keys: Keys = np.zeros((n_envs, 0), np.int64)  # with the owners, a pool in each row
        self._owners: Owners = np.zeros((n_envs, 0), np.int16)
        self._ranks: Counts = np.zeros((0, 3), np.int32)  # a row for each number of samples
        self._room = 0  # how many more updates are sure to fit

    def reset(self, chosen: Flags) -> None:
        """Forget the samples of the chosen episodes."""
        _clear(self._marks, chosen)

    def update(self, arms: Counts, samples: Floats) -> None:
        """Take in one sample for each episode, except where its arm is `NO_PULL`."""
        if not self._room:
            self._make_room()
        self._room -= 1
        _update(self._marks, self._keys, self._owners, self._ranks, arms, samples)

    def observations(self, chosen: Flags | None = None) -> Features:
        """Return a new array with a row for each episode, or for each chosen one."""
        counts, pulls, totals = self._marks.counts, self._marks.pulls, self._marks.totals
        if chosen is not None:
            counts, pulls, totals = counts[chosen], pulls[chosen], totals[chosen]
        features = np.empty((len(pulls), 4 * pulls.shape[1]), np.float32)
        _observe(counts, pulls, totals, self._feature_ranks.quantile, self._typical_pulls, features)
        return features

    def _make_room(self) -> None:
        longest, capacity = int(self._marks.totals.max()), self._keys.shape[1]
        if longest >= 0.9 * capacity:
            padding = (0, 0), (0, max(capacity, _FIRST_CAPACITY))
            self._keys, self._owners = np.pad(self._keys, padding), np.pad(self._owners, padding)
            capacity = self._keys.shape[1]
            more = [self._feature_ranks.after(n) for n in range(len(self._ranks), capacity + 1)]
            self._ranks = np.concatenate([self._ranks, more], dtype=np.int32)
        self._room = capacity - longest


@jit
def _clear(marks: _Marks, chosen: Flags) -> None:
    keys, counts, own_below, own_at_most, pulls, totals = marks
    for env in range(len(chosen)):
        if not chosen[env]:
            continue
        totals[env] = 0
        for arm in range(pulls.shape[1]):
            pulls[env, arm] = 0
            keys[env, 3 * arm] = keys[env, 3 * arm + 1] = LOWEST
            keys[env, 3 * arm + 2] = HIGHEST
        for column in range(keys.shape[1]):
            counts[env, column] = own_below[env, column] = own_at_most[env, column] = 0


@jit
def _update(
    marks: _Marks, all_keys: Keys, all_owners: Owners, ranks: Counts, arms: Counts, samples: Floats
) -> None:
    mark_keys, counts, own_below, own_at_most, pulls, totals = marks
    n_marks = mark_keys.shape[1]
    for env in range(len(arms)):
        later = min(env + _EPISODES_AHEAD, len(arms) - 1)
        end = totals[later] + 1
        prefetch(all_keys, later, end - end % RUN, end)
        prefetch(all_owners, later, end - end % RUN, end)
        prefetch(mark_keys, later, 0, n_marks)
        prefetch(counts, later, 0, n_marks)
        prefetch(own_below, later, 0, n_marks)
        prefetch(own_at_most, later, 0, n_marks)

        arm, new = arms[env], key_of(samples[env])
        if arm == NO_PULL:
            continue
        totals[env] += 1
        pulls[env, arm] += 1
        keys, owners = all_keys[env, : totals[env]], all_owners[env, : totals[env]]
        keys[-1], owners[-1] = new, arm
        if len(keys) % RUN == 0:
            merge_run(keys, owners)
        for column in range(n_marks):
            counts[env, column] += (new < mark_keys[env, column]) + (new <= mark_keys[env, column])

        # Each of the arm's marks steps from sample to sample, until it has its rank again.
        for mark in range(3):
            column, rank = 3 * arm + mark, ranks[pulls[env, arm], mark]
            key = mark_keys[env, column]
            below = own_below[env, column] + (new < key)
            at_most = own_at_most[env, column] + (new <= key)
            while (rank > at_most and key != HIGHEST) or (rank <= below and key != LOWEST):
                upwards = rank > at_most
                key = neighbour(keys, owners, arm, key, upwards)
                counts[env, column], copies = standing(keys, owners, arm, key)
                if upwards:
                    below, at_most = at_most, at_most + copies
                else:
                    below, at_most = below - copies, below
            mark_keys[env, column] = key
            own_below[env, column], own_at_most[env, column] = below, at_most


@jit
def _observe(
    counts: Counts,
    pulls: Counts,
    totals: Counts,
    q: float,
    typical_pulls: float,
    features: Features,
) -> None:
    n_envs, n_arms = pulls.shape
    scaled = np.empty(3 * n_arms, np.float32)
    for env in range(n_envs):
        doubled_total = 2.0 * totals[env]
        for column in range(3 * n_arms):  # in a loop of its own, which vectorises
            rank = counts[env, column] / doubled_total
            above, below = rank * (1 - q), (1 - rank) * q
            scaled[column] = (above - below) / (above + below)
        for arm in range(n_arms):
            n = pulls[env, arm]
            features[env, 4 * arm] = n / (n + typical_pulls)
            features[env, 4 * arm + 1] = scaled[3 * arm] if doubled_total else -1
            features[env, 4 * arm + 2] = scaled[3 * arm + 1] if n else 0
            features[env, 4 * arm + 3] = scaled[3 * arm + 2] if doubled_total else 1
