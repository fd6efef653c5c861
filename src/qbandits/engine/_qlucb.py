"""QLUCB, compiled. `agents.qlucb` is the definition; this gives the same pulls.

Mostly the same leader and challengers are pulled for many rounds on end. So the arms that are
not being pulled wait in two tournament trees, and a round only has to check that the pulled arms
still beat the best of those. A round then costs the same however many arms there are.
"""

from collections.abc import Sequence

import numpy as np

from qbandits._jit import jit
from qbandits.agents import QLUCB
from qbandits.engine._paths import Orient, Paths
from qbandits.engine._window import Floats, Integers
from qbandits.envs._stream import Stream

_NOBODY = -1
_NEEDS_SAMPLES = -2
_OUT_OF_PULLS = -3


def play_qlucb(
    agent: QLUCB, streams: Sequence[Stream], orient: Orient, max_pulls: int
) -> tuple[int | None, list[int]]:
    """Return the arm that a freshly reset agent would recommend, and its pulls of each arm."""
    n_arms = len(streams)
    if max_pulls <= n_arms:
        return None, [int(arm < max_pulls) for arm in range(n_arms)]
    paths = Paths(streams, agent._bounds.tables, orient)
    for arm in range(n_arms):
        paths.extend(arm)
    at = np.ones(n_arms, np.int64)  # each arm's place in its block
    now = paths.values[:, :, 1].T.copy()
    trees = np.full((2, 2 << (n_arms - 1).bit_length()), _NOBODY)
    pulled = np.arange(n_arms)
    # The pulls left, and how many arms at the front of `pulled` are out of the trees.
    state = np.array([min(max_pulls, 2**62) - n_arms, n_arms])
    all_ties = agent.ties == "all"
    while True:
        outcome = _race(paths.values, paths.length, at, now, trees, pulled, state, all_ties)
        if outcome != _NEEDS_SAMPLES:
            return (None if outcome == _OUT_OF_PULLS else outcome), (paths.start + at).tolist()
        for arm in pulled[: state[1]].tolist():
            if at[arm] == paths.length[arm]:
                paths.extend(arm)
                at[arm] = 0


@jit
def _race(
    paths: Floats,
    length: Integers,
    at: Integers,
    now: Floats,
    trees: Integers,
    pulled: Integers,
    state: Integers,
    all_ties: bool,
) -> int:
    """Play rounds until an arm wins, which is returned, or samples or pulls run out."""
    lower, upper, by_lower, by_upper = now[0], now[1], trees[0], trees[1]
    while True:
        for arm in pulled[: state[1]]:
            _seat(by_lower, lower, arm, arm)
            _seat(by_upper, upper, arm, arm)

        leader = arm = by_lower[1]
        size = 0
        while True:
            pulled[size] = arm
            size += 1
            _seat(by_lower, lower, arm, _NOBODY)
            _seat(by_upper, upper, arm, _NOBODY)
            arm = by_upper[1]
            if size > 1 and not (all_ties and arm != _NOBODY and upper[arm] == upper[pulled[1]]):
                break
        state[1] = size
        first, next_leader, next_challenger = pulled[1], by_lower[1], by_upper[1]
        next_lower = -np.inf if next_leader == _NOBODY else lower[next_leader]
        next_upper = -np.inf if next_challenger == _NOBODY else upper[next_challenger]

        if lower[leader] >= upper[first]:
            return int(leader)
        if size == 2 and lower[first] >= max(upper[leader], next_upper):
            return int(first)
        if state[0] <= size:
            for arm in pulled[: state[0]]:
                at[arm] += 1
            return _OUT_OF_PULLS
        most = (state[0] - 1) // size
        for arm in pulled[:size]:
            most = min(most, length[arm] - at[arm])
        if most == 0:
            return _NEEDS_SAMPLES

        # Repeat this round for as long as the definition would choose it again.
        leads_ties = next_leader == _NOBODY or leader < next_leader
        challenges_ties = not all_ties and first < next_challenger
        leader_lower, leader_upper = paths[leader, 0, at[leader] :], paths[leader, 1, at[leader] :]
        first_lower, first_upper = paths[first, 0, at[first] :], paths[first, 1, at[first] :]
        rounds = most
        for i in range(1, most):
            lead, challenge = leader_lower[i], first_upper[i]
            same = (
                lead < challenge
                and _beats(lead, next_lower, leads_ties)
                and _beats(lead, first_lower[i], leader < first)
                and _beats(challenge, next_upper, challenges_ties)
                and (size > 2 or first_lower[i] < max(leader_upper[i], next_upper))
            )
            for j in range(2, size):
                arm = pulled[j]
                same &= paths[arm, 1, at[arm] + i] == challenge
                same &= _beats(lead, paths[arm, 0, at[arm] + i], leader < arm)
            if not same:
                rounds = i
                break

        state[0] -= rounds * size
        for arm in pulled[:size]:
            at[arm] += rounds
            lower[arm], upper[arm] = paths[arm, 0, at[arm]], paths[arm, 1, at[arm]]


@jit
def _beats(value: float, other: float, wins_ties: bool) -> bool:
    return value > other or (wins_ties and value == other)


@jit
def _seat(tree: Integers, values: Floats, arm: int, entrant: int) -> None:
    """Put an arm, or nobody, on the arm's leaf. ``tree[1]`` is then the first largest arm."""
    node = len(tree) // 2 + arm
    tree[node] = entrant
    while node > 1:
        node >>= 1
        left, right = tree[2 * node], tree[2 * node + 1]
        right_wins = left == _NOBODY or (right != _NOBODY and values[right] > values[left])
        tree[node] = right if right_wins else left
