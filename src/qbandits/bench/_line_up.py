"""The agents of a benchmark: their labels, and their form for the trip to a worker."""

import hashlib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import cloudpickle

from qbandits.agents import Agent, spec_of
from qbandits.bench._suite import LineUp, check_label
from qbandits.engine import as_agent


@dataclass(frozen=True)
class Entrant:
    """A labelled agent. The fingerprint tells whether a label still means the same agent."""

    label: str
    pickled: bytes
    fingerprint: str


def enter(line_up: LineUp) -> list[Entrant]:
    """Build every agent now, so that a mistake in any of them is found before the first run."""
    if isinstance(line_up, Mapping):
        labelled = list(line_up.items())
    else:
        labelled = [(a if isinstance(a, str) else type(a).__name__, a) for a in line_up]
    entrants: dict[str, Entrant] = {}
    for label, given in labelled:
        agent = as_agent(given)
        if check_label("an agent's label", label) in entrants:
            raise ValueError(
                f"the agent {label!r} is listed twice; in Python, a mapping gives each its label"
            )
        entrants[label] = Entrant(label, pack(f"agent {label!r}", agent), _fingerprint(agent))
    return list(entrants.values())


def pack(what: str, value: object) -> bytes:
    """Pickle an agent or environment, with the code of classes that a worker cannot import."""
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise ValueError(f"the {what} cannot be pickled, which each run needs: {error}") from error


def _fingerprint(agent: Agent) -> str:
    kind, text = type(agent), spec_of(agent)
    if kind.__module__.startswith("qbandits."):
        return text
    try:
        source = Path(inspect.getfile(kind)).read_text("utf-8")
        if kind.__module__ == "__main__":  # the rest of a script may change, as `runs` does
            source = inspect.getsource(kind)
    except (OSError, TypeError, UnicodeError):  # typed at a prompt or in a notebook
        return text
    return f"{text}, source {hashlib.sha256(source.encode()).hexdigest()[:16]}"
