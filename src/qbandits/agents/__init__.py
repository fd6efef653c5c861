"""One readable file for each algorithm. No agent ever sees an environment or the truth."""

from qbandits.agents._specs import BUILT_IN_AGENTS, DEFAULT_AGENT, make_agent
from qbandits.agents.base import Agent, Pull, Recommend
from qbandits.agents.doubled_max_q import DoubledMaxQ
from qbandits.agents.qlucb import QLUCB
from qbandits.agents.qpac import QPAC

__all__ = [
    "BUILT_IN_AGENTS",
    "DEFAULT_AGENT",
    "QLUCB",
    "QPAC",
    "Agent",
    "DoubledMaxQ",
    "Pull",
    "Recommend",
    "make_agent",
]
