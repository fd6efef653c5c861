"""`RankFeatures` for many episodes at once. That class is the definition."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbandits._jit import jit
from qbandits.envs._distributions import Floats
from qbandits.envs.vector._forest import (
    EMPTY,
    NODE,
    Forest,
    Indices,
    doubled_ranks,
    insert,
    order_statistics,
)
from qbandits.envs.wrappers import FeatureRanks, Features
from qbandits.goal import Goal

Flags = NDArray[np.bool_]

NO_PULL = -1
_FIRST_CAPACITY = 64


class _Marks(NamedTuple):
    """A row for each episode. An arm's marks are its lower bound, quantile and upper bound.

    Attributes:
        values: The marks, with arm k's from column ``3 * k``.
        counts: For each mark, the samples of all arms below it plus those at most it.
        pulls: The number of each arm's samples.
        totals: The number of all arms' samples.
    """

    values: Floats
    counts: Indices
    pulls: Indices
    totals: Indices


class VectorFeatures:
    """The features of ``n_envs`` episodes. Each has a tree for each arm, and one for all arms."""

    def __init__(self, n_envs: int, n_arms: int, goal: Goal, typical_pulls: float) -> None:
        self._typical_pulls = typical_pulls
        self._feature_ranks = FeatureRanks(n_arms, goal)
        self._marks = _Marks(
            values=np.zeros((n_envs, 3 * n_arms)),
            counts=np.zeros((n_envs, 3 * n_arms), np.int32),
            pulls=np.zeros((n_envs, n_arms), np.int32),
            totals=np.zeros(n_envs, np.int32),
        )
        self._forest = Forest(np.zeros(1, NODE), np.zeros(n_envs * (n_arms + 1), np.int32))
        self._ranks: Indices = np.zeros((0, 3), np.int32)  # a row for each number of samples
        self._room = 0  # how many more updates are sure to fit

    def reset(self, chosen: Flags) -> None:
        """Forget the samples of the chosen episodes."""
        _clear(self._marks, self._forest.roots, chosen)

    def update(self, arms: Indices, samples: Floats) -> None:
        """Take in one sample for each episode, except where its arm is `NO_PULL`."""
        if not self._room:
            self._make_room()
        self._room -= 1
        _update(self._marks, self._forest, self._ranks, arms, samples)

    def observations(self, chosen: Flags | None = None) -> Features:
        """Return a new array with a row for each episode, or for each chosen one."""
        marks = self._marks if chosen is None else _Marks._make(m[chosen] for m in self._marks)
        features = np.empty((len(marks.pulls), 4 * marks.pulls.shape[1]), np.float32)
        _observe(marks, self._feature_ranks.quantile, self._typical_pulls, features)
        return features

    def _make_room(self) -> None:
        longest, capacity = int(self._marks.totals.max()), len(self._ranks) - 1
        if longest >= 0.9 * capacity:
            capacity = max(2 * capacity, _FIRST_CAPACITY)
            # Nodes are laid out by the number of the pull, so more room is added at the end.
            size = 1 + 2 * capacity * len(self._marks.totals)
            if size > np.iinfo(np.int32).max:
                raise MemoryError("the episodes are too long to keep; lower max_pulls or num_envs")
            nodes = np.empty(size, NODE)
            nodes[: len(self._forest.nodes)] = self._forest.nodes
            self._forest = self._forest._replace(nodes=nodes)
            more = [self._feature_ranks.after(n) for n in range(len(self._ranks), capacity + 1)]
            self._ranks = np.concatenate([self._ranks, more], dtype=np.int32)
        self._room = capacity - longest


@jit
def _clear(marks: _Marks, roots: Indices, chosen: Flags) -> None:
    n_arms = marks.pulls.shape[1]
    for env in range(len(chosen)):
        if not chosen[env]:
            continue
        marks.totals[env] = 0
        for tree in range(n_arms + 1):
            roots[env * (n_arms + 1) + tree] = EMPTY
        for arm in range(n_arms):
            marks.pulls[env, arm] = 0
            for mark, value in enumerate((-np.inf, np.nan, np.inf)):
                marks.values[env, 3 * arm + mark] = value
                marks.counts[env, 3 * arm + mark] = 0


@jit
def _update(marks: _Marks, forest: Forest, ranks: Indices, arms: Indices, samples: Floats) -> None:
    values, counts, pulls, totals = marks
    n_envs, n_arms = pulls.shape
    # Each sample goes into two trees: its arm's, and the episode's pool.
    into, spare = np.empty(2 * n_envs, np.int32), np.empty(2 * n_envs, np.int32)
    inserted = np.empty(2 * n_envs)
    # Each mark that may have moved is looked up again.
    envs, columns = np.empty(3 * n_envs, np.int32), np.empty(3 * n_envs, np.int32)
    trees, wanted = np.empty(3 * n_envs, np.int32), np.empty(3 * n_envs, np.int32)
    added = moved = 0
    for env in range(n_envs):
        arm, sample = arms[env], samples[env]
        if arm == NO_PULL:
            continue
        first_tree, first_node = env * (n_arms + 1), 1 + 2 * (totals[env] * n_envs + env)
        into[added], into[added + 1] = first_tree + arm, first_tree + n_arms
        spare[added], spare[added + 1] = first_node, first_node + 1
        inserted[added] = inserted[added + 1] = sample
        added += 2
        totals[env] += 1
        pulls[env, arm] += 1
        for column in range(3 * n_arms):
            counts[env, column] += (sample < values[env, column]) + (sample <= values[env, column])
        n = pulls[env, arm]
        for mark in range(3):
            column, rise = 3 * arm + mark, ranks[n, mark] - ranks[n - 1, mark]
            value = values[env, column]
            stays = ((rise == 0) & (sample >= value)) | ((rise == 1) & (sample <= value))
            envs[moved], columns[moved] = env, column
            trees[moved], wanted[moved] = first_tree + arm, ranks[n, mark]
            moved += not stays

    insert(forest, into[:added], inserted[:added], spare[:added])
    found = order_statistics(forest, trees[:moved], wanted[:moved])
    for job in range(moved):
        trees[job] = envs[job] * (n_arms + 1) + n_arms
    in_pool = doubled_ranks(forest, trees[:moved], found)
    for job in range(moved):
        values[envs[job], columns[job]] = found[job]
        counts[envs[job], columns[job]] = in_pool[job]


@jit
def _observe(marks: _Marks, q: float, typical_pulls: float, features: Features) -> None:
    _, counts, pulls, totals = marks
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
