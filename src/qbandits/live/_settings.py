"""What must stay the same when a search is continued."""

import re
import secrets
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from qbandits import __version__
from qbandits.agents import (
    BUDGET_AGENTS,
    BUILT_IN_AGENTS,
    Agent,
    at_revision,
    fingerprint,
    make_agent,
    parse_revision,
    revision_of,
    spec_of,
)
from qbandits.engine import as_agent
from qbandits.goal import Goal
from qbandits.live._warn import warn


@dataclass(frozen=True)
class Settings:
    """With the samples, these decide a search's whole course.

    Attributes:
        agent: The agent's spec.
        qbandits: The release that began the search.
        revision: That of the built-in agent, or of the one that a user's agent extends.
        fingerprint: Tells one version of a user's agent or bound from another, if its code can
            be read.
    """

    arms: tuple[str, ...]
    goal: Goal
    agent: str
    seed: int
    qbandits: str
    revision: int
    fingerprint: str | None

    @classmethod
    def new(cls, arms: Sequence[str], goal: Goal, agent: Agent, seed: int | None) -> "Settings":
        """Settle a search's settings. A seed that is drawn has 48 bits, which any JSON keeps."""
        seed = secrets.randbits(48) if seed is None else seed
        spec, identity = spec_of(agent), fingerprint(agent)
        own_code = identity if "source " in identity.removeprefix(spec) else None
        return cls(tuple(arms), goal, spec, seed, __version__, parse_revision(identity), own_code)

    def agent_to_continue(self, named: Agent | str | None, path: Path) -> Agent:
        """Return the named agent, or else the stored one, at the revision that began the search."""
        agent = self._stored_agent(path) if named is None else as_agent(named)
        revision = revision_of(agent)
        if revision is None or revision == self.revision or spec_of(agent) != self.agent:
            return agent
        try:
            original = at_revision(agent, self.revision)
        except ValueError as error:
            raise ValueError(f"cannot continue {path}: {error}. Upgrade qbandits") from None
        names_a_revision = isinstance(named, str) and "@" in named.partition(":")[0]
        if names_a_revision or revision < self.revision:
            raise _changed(path, "the agent's revision", self.revision, revision)
        return original

    def check_continued_by(self, wanted: "Settings", path: Path) -> None:
        """Refuse other settings, which would be chosen after a look at the samples."""
        before, now = self._flat(), wanted._flat()
        for key in before:
            if before[key] != now[key]:
                raise _changed(path, key, before[key], now[key])
        if self.qbandits != wanted.qbandits:
            warn(
                f"{path} was begun with qbandits {self.qbandits} and goes on with "
                f"{wanted.qbandits}; all its samples count"
            )
        was_edited = self.fingerprint and wanted.fingerprint not in (None, self.fingerprint)
        if was_edited or self.revision != wanted.revision:
            warn(
                f"{path} was begun with other code for the agent {self.agent}. All its samples "
                "count, but each version of an agent has its own chance of being wrong"
            )

    def _stored_agent(self, path: Path) -> Agent:
        # A spec can name a file or a module to run, and opening a state file must run no code.
        name, _, options = self.agent.partition(":")
        is_plain = re.fullmatch(r"[\w=,.+-]*", options) and ".py" not in options
        if name in (*BUILT_IN_AGENTS, *BUDGET_AGENTS) and is_plain:
            with suppress(ValueError):
                return make_agent(self.agent)
        raise ValueError(
            f"{path} was begun with the agent {self.agent!r}, which cannot be made from that "
            "name alone. To continue, pass the same agent as agent="
        )

    def _flat(self) -> dict[str, object]:
        return {
            "arms": list(self.arms),
            **asdict(self.goal),
            "agent": self.agent,
            "seed": self.seed,
        }


def _changed(path: Path, setting: str, before: object, now: object) -> ValueError:
    return ValueError(
        f"{path} was begun with {setting}={before!r}, not {now!r}. A change after seeing samples "
        "voids the guarantee: continue as it was begun, or start a new state file"
    )
