"""The built-in agents by name, and their earlier revisions.

An agent's ``revision`` rises whenever its seeded runs change. The earlier algorithm is kept, so
that a stored benchmark or search can go on with the one that it began with.
"""

import dataclasses
import importlib
from typing import Any

from qbandits.agents.base import Agent
from qbandits.goal import Goal

# Each is a module of this package and a class, loaded on first use since some load numba.
_FOR_A_CONFIDENCE = {
    "qlucb": ("qlucb", "QLUCB"),
    "qpac": ("qpac", "QPAC"),
    "doubled-max-q": ("doubled_max_q", "DoubledMaxQ"),
    "top-two": ("top_two", "TopTwo"),
    "race": ("race", "Race"),
}
_FOR_A_BUDGET = {
    "borderline": ("borderline", "Borderline"),
    "q-sar": ("q_sar", "QSAR"),
    "q-sr": ("q_sr", "QSR"),
    "batch-elimination": ("batch_elimination", "BatchElimination"),
    "uniform": ("uniform", "UniformSampling"),
}
_EARLIER = {("top-two", 1): ("top_two._revision_1", "TopTwo")}

HOMES = _FOR_A_CONFIDENCE | _FOR_A_BUDGET
BUILT_IN_AGENTS = tuple(_FOR_A_CONFIDENCE)
"""The specs of the built-in agents that keep ``delta``. They need no budget."""
BUDGET_AGENTS = tuple(_FOR_A_BUDGET)
"""The specs of the built-in agents that need a budget."""
DEFAULT_AGENT = "top-two"
"""The default for finding one arm with no budget. `default_agent` serves any goal."""


def default_agent(goal: Goal) -> str:
    """Return the spec of the agent that a benchmark uses for a goal, unless told otherwise."""
    if goal.budget is not None:
        return "borderline"
    return DEFAULT_AGENT if goal.top == 1 else "qlucb"


def built_in_class(name: str, revision: int | None = None) -> type[Agent]:
    """Return a built-in agent's class, by default at its latest revision."""
    latest = _load(*HOMES[name])
    if revision is None or revision == latest.revision:
        return latest  # type: ignore[no-any-return]
    if (name, revision) not in _EARLIER:
        raise ValueError(
            f"there is no revision {revision} of {name}: the latest in this release of qbandits "
            f"is {latest.revision}"
        )
    return _load(*_EARLIER[name, revision])  # type: ignore[no-any-return]


def built_in_name(kind: type) -> str | None:
    """Return the name of a built-in agent's class, at any revision. A subclass has none."""
    package, _, module = kind.__module__.partition(".agents.")
    names = {home: name for name, home in HOMES.items()}
    earlier = {home: name for (name, _), home in _EARLIER.items()}
    if package != "qbandits":
        return None
    home = module.partition(".")[0], kind.__name__
    return earlier.get((module, kind.__name__)) or names.get(home)


def revision_of(agent: Agent) -> int | None:
    """Return a built-in agent's revision, or None for a user's agent."""
    kind: Any = type(agent)
    return kind.revision if built_in_name(kind) else None


def at_revision(agent: Agent, revision: int) -> Agent:
    """Return a built-in agent with the same options at that revision. A user's stays as it is."""
    name = built_in_name(type(agent))
    if name is None or revision == revision_of(agent):
        return agent
    built_in: Any = agent
    options = {item.name: getattr(agent, item.name) for item in dataclasses.fields(built_in)}
    return built_in_class(name, revision)(**options)


def _load(module: str, name: str) -> Any:
    return getattr(importlib.import_module(f"qbandits.agents.{module}"), name)
