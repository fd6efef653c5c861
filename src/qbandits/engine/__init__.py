"""Plays one agent on one environment: step by step, in batches, or compiled."""

from qbandits.engine._checker import check_agent
from qbandits.engine._driver import AgentError
from qbandits.engine._policy import Policy
from qbandits.engine._run import Result, run

__all__ = ["AgentError", "Policy", "Result", "check_agent", "run"]
