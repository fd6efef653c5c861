"""Top-two: the default agent. docs/top-two.md has the algorithm, its proof and its results."""

from qbandits.agents.top_two._revision_1 import TopTwo

__all__ = ["TopTwo"]
