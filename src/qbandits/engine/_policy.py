"""The adapter between an agent and a plain ``env.step`` loop."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from qbandits.agents import Agent, Pull, Recommend
from qbandits.engine._driver import Driver, agent_rng, as_agent
from qbandits.envs import QuantileBanditEnv


def bandit_of(env: gym.Env[Any, Any]) -> QuantileBanditEnv:
    """Return the bandit under any wrappers, which must have kept the shape of its spaces."""
    bandit = getattr(env, "unwrapped", None)
    if not isinstance(bandit, QuantileBanditEnv):
        raise TypeError(f"expected a QuantileBanditEnv, or gym.make('qbandits/...'), not {env!r}")
    if env.observation_space.shape != (2,) or env.action_space != bandit.action_space:
        raise ValueError(
            "agents need the observation [arm, sample] and the actions Discrete(2K); "
            "take off the wrapper that changes them"
        )
    return bandit


class Policy:
    """Turn an agent into a function from observations to actions.

    The first observation of an episode resets the agent, so one policy can play many episodes.
    It keeps no reference to the environment, and can be pickled mid-run.

    >>> import qbandits as qb
    >>> env = qb.QuantileBanditEnv([[1, 2], [3, 4]], qb.Goal(0.5))
    >>> policy = Policy(qb.QLUCB(), env, seed=0)
    >>> (observation, info), done = env.reset(seed=0), False
    >>> while not done:
    ...     observation, reward, terminated, truncated, info = env.step(policy(observation))
    ...     done = terminated or truncated
    >>> info["is_success"]
    True
    """

    def __init__(self, agent: Agent | str, env: gym.Env[Any, Any], seed: int | None = None) -> None:
        bandit = bandit_of(env)
        self.agent = as_agent(agent)
        self._n_arms, self._goal = bandit.n_arms, bandit.goal
        self._rng = agent_rng(seed)
        self._driver: Driver | None = None
        self._pull: Pull | None = None
        self._samples: list[float] = []

    def __call__(self, observation: NDArray[np.float64]) -> int:
        """Take in the latest observation, and return the next action."""
        arm, sample = observation.tolist()
        if self._driver is None or self._pull is None or arm < 0:
            self._driver = Driver(self.agent, self._n_arms, self._goal, self._rng)
        else:
            if sample != sample:
                raise ValueError(f"the observation of arm {arm:g} holds a NaN sample")
            self._samples.append(sample)
            if len(self._samples) < self._pull.count:
                return int(self._pull.arm)
            self._driver.deliver(self._pull.arm, np.array(self._samples))
        self._samples = []
        decision = self._driver.decide()
        if isinstance(decision, Recommend):
            self._pull = None
            return self._n_arms + int(decision.arm)
        self._pull = decision
        return int(decision.arm)
