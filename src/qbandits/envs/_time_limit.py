"""Finds out whether a `TimeLimit` wrapper will end the episode, and when.

The wrapper sets ``truncated`` after the environment has answered, and tells it nothing. The usual
remedy is to fill ``info`` at every step, but programs rely on its being empty until the end. So
the environment looks for the wrapper among the callers of its ``reset``.
"""

import inspect
from typing import Any

import gymnasium as gym

_RESET = gym.wrappers.TimeLimit.reset.__code__


def steps_allowed(env: gym.Env[Any, Any]) -> int | None:
    """Return the least limit among the wrappers that are now resetting ``env``, if any."""
    limits = []
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code is _RESET and (wrapper := frame.f_locals["self"]).unwrapped is env:
            limits.append(wrapper._max_episode_steps)
        frame = frame.f_back
    return min(limits, default=None)
