"""One readable file or folder for each algorithm. No agent sees an environment or the truth."""

from typing import TYPE_CHECKING

from qbandits.agents._specs import BUILT_IN_AGENTS, DEFAULT_AGENT, make_agent
from qbandits.agents._specs import spec_of as spec_of
from qbandits.agents.base import Agent, Played, Pull, Recommend, SampleStream
from qbandits.agents.doubled_max_q import DoubledMaxQ
from qbandits.agents.qlucb import QLUCB
from qbandits.agents.qpac import QPAC

if TYPE_CHECKING:
    from qbandits.agents.top_two import TopTwo
else:

    def __getattr__(name: str) -> object:
        if name != "TopTwo":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from qbandits.agents.top_two import TopTwo  # on first use, since it loads numba

        return TopTwo


__all__ = [
    "BUILT_IN_AGENTS",
    "DEFAULT_AGENT",
    "QLUCB",
    "QPAC",
    "Agent",
    "DoubledMaxQ",
    "Played",
    "Pull",
    "Recommend",
    "SampleStream",
    "TopTwo",
    "make_agent",
]
