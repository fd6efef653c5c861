"""One run, on the quickest path that gives exactly what ``env.step`` would."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import gymnasium as gym

from qbandits import _checks
from qbandits.agents import Agent, Recommend, SampleStream
from qbandits.engine._driver import Driver, agent_rng, as_agent
from qbandits.engine._policy import Policy, bandit_of
from qbandits.envs import QuantileBanditEnv

# What `gym.make` adds by itself. They check how the environment is called, and change nothing.
TRANSPARENT_WRAPPERS = (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker)


@dataclass(frozen=True)
class Result:
    """The outcome of one run. Arms are numbered as the agent saw them, after any shuffle.

    Attributes:
        arm: The recommended arm, or None if the run ended undecided.
        correct: Whether that arm is correct. None if undecided, or without ground truth.
        pulls_per_arm: The samples taken from each arm.
        names: Each arm's name.
    """

    arm: int | None
    correct: bool | None
    pulls_per_arm: tuple[int, ...]
    names: tuple[str, ...]

    @property
    def pulls(self) -> int:
        """The samples taken in all."""
        return sum(self.pulls_per_arm)

    @property
    def name(self) -> str | None:
        """The name of the recommended arm."""
        return None if self.arm is None else self.names[self.arm]


def run(
    agent: Agent | str,
    env: gym.Env[Any, Any],
    seed: int | None = None,
    engine: Literal["auto", "step"] = "auto",
) -> Result:
    """Reset the agent and the environment, and play one episode.

    ``engine="step"`` calls ``env.step`` for each pull. ``"auto"`` gives the same result sooner
    where it can: never past a wrapper, an overridden method, a live arm or a render mode.

    >>> import qbandits as qb
    >>> env = qb.QuantileBanditEnv({"a": [1, 2, 3], "b": [2, 3, 4]}, qb.Goal(0.5))
    >>> result = run(qb.QLUCB(), env, seed=0)
    >>> result.name, result.correct
    ('b', True)
    """
    _checks.choice("engine", engine, ("auto", "step"))
    agent, bandit = as_agent(agent), bandit_of(env)
    seed = None if seed is None else _checks.whole("seed", seed, 0)
    observation, _ = env.reset(seed=seed)
    episode = bandit.episode
    is_plain = engine == "auto" and bandit.render_mode is None and _is_plain(env)
    if not (is_plain and episode and (streams := episode.streams())):
        arm, counts, info = _step_by_step(Policy(agent, env, seed), env, observation, bandit.n_arms)
    else:
        driver = Driver(agent, bandit.n_arms, bandit.goal, agent_rng(seed))
        arm, counts = _in_bulk(driver, streams, bandit.max_pulls)
        episode.pulls = sum(counts)
        info = episode.finish(arm)
    correct = None if arm is None or "is_success" not in info else bool(info["is_success"])
    return Result(arm, correct, tuple(counts), tuple(bandit.names[k] for k in bandit.order))


def _step_by_step(
    policy: Policy, env: gym.Env[Any, Any], observation: Any, n_arms: int
) -> tuple[int | None, list[int], dict[str, Any]]:
    counts = [0] * n_arms
    while True:
        action = policy(observation)
        observation, _, terminated, truncated, info = env.step(action)
        if action >= n_arms:
            return action - n_arms, counts, info
        counts[action] += 1
        if terminated or truncated:
            return None, counts, info


def _in_bulk(
    driver: Driver, streams: Sequence[SampleStream], max_pulls: int
) -> tuple[int | None, list[int]]:
    offered_by = next(kind for kind in type(driver.agent).__mro__ if "fast_path" in vars(kind))
    if _behaves_as(driver.agent, offered_by) and (played := driver.play(streams, max_pulls)):
        return (played.answer.arm if played.answer else None), list(played.pulls_per_arm)

    counts, left = [0] * len(streams), max_pulls
    while not isinstance(decision := driver.decide(), Recommend):
        count = min(int(decision.count), left)
        counts[decision.arm] += count
        left -= count
        if not left:
            return None, counts
        driver.deliver(decision.arm, streams[decision.arm].take(count))
    return int(decision.arm), counts


def _is_plain(env: gym.Env[Any, Any]) -> bool:
    while isinstance(env, gym.Wrapper):
        if type(env) not in TRANSPARENT_WRAPPERS or not _behaves_as(env, type(env)):
            return False
        env = env.env
    return _behaves_as(env, QuantileBanditEnv)


def _behaves_as(instance: object, base: type) -> bool:
    """Whether neither a subclass nor the instance has replaced a method of ``base``."""
    return all(
        name not in vars(instance) and getattr(type(instance), name) is getattr(base, name)
        for name in _methods(base)
    )


@cache
def _methods(base: type) -> list[str]:
    return [name for name, _ in inspect.getmembers(base, inspect.isfunction) if name[:2] != "__"]
