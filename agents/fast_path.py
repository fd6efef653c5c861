"""An agent with a fast path: the same run, worked out with NumPy and not a pull at a time.

python agents/fast_path.py
"""

from collections.abc import Sequence

import numpy as np

import qbandits as qb
from qbandits.agents import Played, SampleStream


class FirstTo(qb.Agent):
    """Pull all arms in rounds. The first arm to win so many rounds is named, with no guarantee."""

    def __init__(self, wins: int = 100) -> None:
        self.wins = wins

    # These three methods define the agent. Live searches, wrappers and traces always use them.

    def reset(self, n_arms: int, goal: qb.Goal, rng: np.random.Generator) -> None:
        self.score = np.zeros(n_arms, int)
        self.round: list[float] = []

    def act(self) -> qb.Pull | qb.Recommend:
        if self.score.max() == self.wins:
            return qb.Recommend(int(self.score.argmax()))
        return qb.Pull(len(self.round))

    def observe(self, arm: int, samples: np.ndarray) -> None:
        self.round.append(samples[0])
        if len(self.round) == len(self.score):
            self.score[np.argmax(self.round)] += 1
            self.round = []

    def fast_path(self, streams: Sequence[SampleStream], max_pulls: int) -> Played | None:
        n_arms = len(streams)
        most_rounds = n_arms * (self.wins - 1) + 1
        if most_rounds * n_arms >= max_pulls:
            return None  # the run might be cut off: leave that case to act() and observe()
        # Reading ahead is free. Only the pulls that are reported count.
        winners = np.argmax([stream.take(most_rounds) for stream in streams], axis=0)
        scores = np.cumsum(winners[:, None] == np.arange(n_arms), axis=0)
        last = int(np.argmax(scores.max(axis=1) == self.wins))
        return Played(qb.Recommend(int(winners[last])), [last + 1] * n_arms)


if __name__ == "__main__":
    qb.check_agent(FirstTo())  # also holds the fast path to the three methods
    print("FirstTo passes check_agent")
