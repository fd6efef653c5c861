"""Arms, ground truth, the Gymnasium environment and its scenarios."""

from qbandits.envs.bandit import QuantileBanditEnv
from qbandits.envs.truth import Truth

__all__ = ["QuantileBanditEnv", "Truth"]
