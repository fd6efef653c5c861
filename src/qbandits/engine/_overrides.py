"""Whether a quicker path would bypass code that a user has put in the way."""

import inspect
from functools import lru_cache
from typing import Any

import gymnasium as gym

from qbandits.agents import Agent
from qbandits.envs import QuantileBanditEnv

# What `gym.make` adds by itself. They check how the environment is called, and change nothing.
TRANSPARENT_WRAPPERS = (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker)


def is_plain(env: gym.Env[Any, Any]) -> bool:
    """Return whether ``env.step`` does just what the environment's own does."""
    while isinstance(env, gym.Wrapper):
        if type(env) not in TRANSPARENT_WRAPPERS or not _behaves_as(env, type(env)):
            return False
        env = env.env
    return _behaves_as(env, QuantileBanditEnv)


def may_take_fast_path(agent: Agent) -> bool:
    """Return whether the agent has a fast path, and all the methods that it was written for."""
    author = next(kind for kind in type(agent).__mro__ if "fast_path" in vars(kind))
    return author is not Agent and _behaves_as(agent, author)


def _behaves_as(instance: object, base: type) -> bool:
    """Whether neither a subclass nor the instance has replaced a method of ``base``."""
    kind, methods = type(instance), _methods(base)
    if not methods.isdisjoint(vars(instance)):
        return False
    return kind is base or all(getattr(kind, name) is getattr(base, name) for name in methods)


@lru_cache(maxsize=256)
def _methods(base: type) -> frozenset[str]:
    members = inspect.getmembers(base, inspect.isfunction)
    return frozenset(name for name, _ in members if not name.startswith("__"))
