"""The agents of a benchmark: built, checked against its problems, and packed for a worker."""

import inspect
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

from qbandits.agents import Agent, at_revision, fingerprint, matches, parse_revision, revision_of
from qbandits.bench._shipping import pack
from qbandits.bench._suite import LineUp, Problem, label_agents
from qbandits.bench._sweeps import SweepPoint
from qbandits.engine import AgentError, as_agent, bandit_of, check_serves


@dataclass(frozen=True)
class LabelledAgent:
    """An agent of a benchmark. The fingerprint tells whether a label still means the same agent.

    Attributes:
        unrecorded: The options of an instance that its fingerprint cannot see.
    """

    label: str
    agent: Agent
    pickled: bytes
    fingerprint: str
    sweep: SweepPoint | None = None
    unrecorded: tuple[str, ...] = ()

    @classmethod
    def build(
        cls, label: str, given: Agent | str, sweep: SweepPoint | None = None
    ) -> "LabelledAgent":
        """Make the agent that a spec names, or take an instance."""
        agent = as_agent(given)
        pickled = pack(f"agent {label!r}", agent)
        unrecorded = () if isinstance(given, str) else _options_not_kept(agent)
        return cls(label, agent, pickled, fingerprint(agent), sweep, unrecorded)

    def as_stored(self, stored: str) -> "LabelledAgent | None":
        """Return this agent, or its earlier revision, if that has the stored fingerprint."""
        if matches(stored, self.fingerprint):
            if self.unrecorded:
                warnings.warn(
                    f"the folder does not record {', '.join(self.unrecorded)} of the agent "
                    f"{self.label!r}, so make sure that nothing has changed. An option is recorded "
                    "if the agent keeps it in an attribute of the same name.",
                    stacklevel=2,
                )
            return self
        current, earlier = revision_of(self.agent), parse_revision(stored)
        if current is None or not 1 <= earlier < current:
            return None
        older = self.build(self.label, at_revision(self.agent, earlier))
        return replace(older, sweep=self.sweep) if matches(stored, older.fingerprint) else None


def _options_not_kept(agent: Agent) -> tuple[str, ...]:
    return tuple(
        name
        for name, option in inspect.signature(type(agent)).parameters.items()
        if option.kind not in (option.VAR_POSITIONAL, option.VAR_KEYWORD)
        and not hasattr(agent, name)
        and not isinstance(getattr(agent, f"_{name}", None), int | float | str)
    )


def build_agents(line_up: LineUp) -> list[LabelledAgent]:
    """Build every agent now, so that a mistake in any of them is found before the first run."""
    return [LabelledAgent.build(*entry) for entry in label_agents(line_up)]


def check_agents_serve(agents: Sequence[LabelledAgent], problems: Sequence[Problem]) -> None:
    """Refuse, by name, an agent that cannot serve the goal of one of the problems."""
    for problem in problems:
        bandit = bandit_of(problem.env)
        for agent in agents:
            try:
                check_serves(agent.agent, bandit.n_arms, bandit.goal)
            except ValueError as error:
                raise AgentError(
                    f"the agent {agent.label!r} cannot play the problem {problem.key}: "
                    f"{error.__cause__ or error}"
                ) from error
