"""Top-two: the default agent. docs/top-two.md has the algorithm, its proof and its results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qbandits._jit import jit
from qbandits.agents.base import Agent, Played, Pull, Recommend, SampleStream, refuse_several
from qbandits.agents.top_two._revision_1._board import Board
from qbandits.agents.top_two._revision_1._evidence import evidence_reaches, make_bets
from qbandits.agents.top_two._revision_1._sampling import plan_round, size_up
from qbandits.agents.top_two._revision_1._sorted_rows import Floats, merge
from qbandits.goal import Goal

__all__ = ["TopTwo"]

# A trial begins at a lead of this times log(K - 1) over every rival. Any value is valid.
_TRIAL_FROM = 0.75


@dataclass(eq=False)
class TopTwo(Agent):
    """Find a leader, then put it on trial against each rival, pooling both arms' evidence.

    It is wrong with probability at most ``delta``, and has no options. The samples that an arm
    gives while on trial are its *stake*. A leader's evidence counts only those, and is reduced by
    what earlier leaders lost of theirs. In return it need only reach ``1 / delta``, however many
    arms there are.
    """

    revision: ClassVar[int] = 1

    def check_goal(self, n_arms: int, goal: Goal) -> None:
        """Refuse a goal of several arms."""
        refuse_several(goal)

    def reset(self, n_arms: int, goal: Goal, rng: np.random.Generator) -> None:
        """Start with any leader, and one pull due from each arm."""
        order = rng.permutation(n_arms)
        self._board = Board(
            goal.lo,
            goal.hi,
            -math.log(goal.delta),
            *make_bets(goal.lo, goal.hi, n_arms),
            spans=np.zeros((2 * n_arms, 3), np.int64),
            order=order,
            leader=order[:1].copy(),
            on_trial=np.zeros(1, bool),
            rivals=np.arange(n_arms) != order[0],
            due=np.ones(n_arms, np.int64),
            changed=np.zeros(n_arms, bool),
            lead=np.zeros(n_arms),
            deficit=np.zeros(n_arms),
            worth=np.zeros(n_arms),
        )
        self._values, self._place, self._goal = np.zeros(0), 0, goal

    def act(self) -> Pull | Recommend:
        """Pull the next arm that is due, or recommend the leader once it has no rival left."""
        board = self._board
        self._place = _advance(board, self._values, self._place)
        if self._place < 0:
            return Recommend(board.leader.item())
        arm = board.order.item(self._place)
        return Pull(arm, board.due.item(arm))

    def observe(self, arm: int, samples: Floats) -> None:
        """Record the samples."""
        self._values = _record(self._board, self._values, arm, np.sort(samples))

    def best_guess(self) -> Recommend:
        """Name the leader."""
        return Recommend(self._board.leader.item())

    def fast_path(self, streams: Sequence[SampleStream], max_pulls: int) -> Played | None:
        """Take the same steps in a compiled loop, if there is no budget."""
        if self._goal.budget is not None:
            return None
        from qbandits.agents.top_two._revision_1._fast_path import play

        return play(self._board, self._values, streams, max_pulls)


@jit
def _record(board: Board, values: Floats, arm: int, samples: Floats) -> Floats:
    """Take in sorted samples. Whether they are staked was settled before they were drawn."""
    n_arms = len(board.order)
    board.due[arm], board.changed[arm] = 0, True
    values = merge(values, board.spans, arm, samples)
    # A stake can count against only a third arm, so with two arms everything is staked.
    if n_arms == 2 or (board.on_trial[0] and arm == board.leader[0]):
        values = merge(values, board.spans, n_arms + arm, samples)
    return values


@jit
def _advance(board: Board, values: Floats, place: int) -> int:
    """Return the next place in the order where a pull is due, or -1 if the leader has won."""
    while place >= 0 and not board.due[board.order[place]]:
        place += 1
        if place == len(board.order):
            _choose_leader(board, values)
            if board.on_trial[0] and _beats_all(board, values):
                return -1
            plan_round(board)
            board.changed[:], place = False, 0
    return place


@jit
def _choose_leader(board: Board, values: Floats) -> None:
    best, least_lead = size_up(board, values)
    if best != board.leader[0]:
        board.leader[0], board.on_trial[0], board.changed[best] = best, False, True
        board.rivals[:] = True
        board.rivals[best] = False
        _, least_lead = size_up(board, values)
    if not board.on_trial[0] and least_lead >= _TRIAL_FROM * math.log(len(board.order) - 1):
        board.on_trial[0] = board.changed[best] = True
        size_up(board, values)


@jit
def _beats_all(board: Board, values: Floats) -> bool:
    """Strike off each rival against which there is enough evidence. Return whether none is left."""
    leader, bets, left = board.leader[0], (board.leader_bets, board.rival_bets), 0
    for j in range(len(board.order)):
        # Not looking is always safe. The lead is at hand, and seldom less than the evidence.
        fresh = board.changed[j] or board.changed[leader]
        if board.rivals[j] and fresh and board.lead[j] >= board.enough:
            board.rivals[j] = not evidence_reaches(
                board.enough, values, board.spans, leader, j, *bets
            )
        left += board.rivals[j]
    return left == 0
