"""Many episodes at once, in compiled code, for reinforcement learning.

`_env` is the Gymnasium interface. At each step, `_dealer` supplies problems and samples, `_batch`
plays the actions, and `_features` updates the observations, with the samples kept in `_pool`.
"""

from qbandits.envs.vector._env import RankVectorEnv

__all__ = ["RankVectorEnv"]
