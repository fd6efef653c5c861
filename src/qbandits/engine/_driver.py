"""The one place where an agent is spoken to: it mirrors goal and samples, and checks decisions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qbandits import _checks
from qbandits.agents import Agent, Played, Pull, Recommend, SampleStream, make_agent
from qbandits.goal import Goal

_INTEGERS = (int, np.integer)


class AgentError(ValueError):
    """An agent broke the rules of the interface."""


def as_agent(agent: Agent | str) -> Agent:
    """Return the agent itself, or the one that a spec names."""
    if isinstance(agent, str):
        return make_agent(agent)
    if isinstance(agent, type):
        raise TypeError(f"give an instance, {agent.__name__}(), not the class")
    if not isinstance(agent, Agent):
        raise TypeError(f"an agent is a spec or an instance of qbandits.Agent, not {agent!r}")
    return agent


def agent_rng(seed: int | None) -> np.random.Generator:
    """Return the agent's generator, independent of the ``default_rng(seed)`` of an environment."""
    entropy = None if seed is None else _checks.whole("seed", seed, 0)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(0,)))


class Driver:
    """An agent during one run. Making one resets the agent."""

    def __init__(self, agent: Agent, n_arms: int, goal: Goal, rng: np.random.Generator) -> None:
        self.agent = agent
        self._n_arms = n_arms
        self._minimize = goal.minimize
        agent.reset(n_arms, goal.maximizing(), rng)

    def decide(self) -> Pull | Recommend:
        """Return the agent's next decision, which is known to be valid."""
        decision = self.agent.act()
        if isinstance(decision, Pull):
            if not (isinstance(decision.count, _INTEGERS) and decision.count > 0):
                raise self._fault(decision, "the count must be a positive integer")
        elif not isinstance(decision, Recommend):
            raise self._fault(decision, "it must return Pull(arm) or Recommend(arm)")
        if not (isinstance(decision.arm, _INTEGERS) and 0 <= decision.arm < self._n_arms):
            raise self._fault(decision, f"the arm must be an integer from 0 to {self._n_arms - 1}")
        return decision

    def play(self, streams: Sequence[SampleStream], max_pulls: int) -> Played | None:
        """Let the agent play the whole run on its fast path, if it will."""
        oriented = [_Oriented(stream, self._minimize) for stream in streams]
        return self.agent.fast_path(oriented, min(max_pulls, 2**62))

    def deliver(self, arm: int, samples: NDArray[np.float64]) -> None:
        """Answer the agent's last `Pull`."""
        self.agent.observe(int(arm), -samples if self._minimize else samples)

    def _fault(self, decision: object, rule: str) -> AgentError:
        return AgentError(f"{type(self.agent).__name__}.act() returned {decision!r}, but {rule}")


class _Oriented:
    """An arm's samples as an agent sees them: larger is better, and the truth is out of sight."""

    def __init__(self, stream: SampleStream, minimize: bool) -> None:
        self._take, self._minimize = stream.take, minimize

    def take(self, count: int) -> NDArray[np.float64]:
        return -self._take(count) if self._minimize else self._take(count)
