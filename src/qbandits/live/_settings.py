"""What must stay the same when a search is continued."""

import secrets
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from qbandits import __version__
from qbandits.agents import Agent, spec_of
from qbandits.goal import Goal


@dataclass(frozen=True)
class Settings:
    """With the samples, these decide a search's whole course. ``qbandits`` is the release."""

    arms: tuple[str, ...]
    goal: Goal
    agent: str
    seed: int
    qbandits: str

    @classmethod
    def new(cls, arms: Sequence[str], goal: Goal, agent: Agent, seed: int | None) -> "Settings":
        """Settle a search's settings. A seed that is drawn has 48 bits, which any JSON keeps."""
        seed = secrets.randbits(48) if seed is None else seed
        return cls(tuple(arms), goal, spec_of(agent), seed, __version__)

    def check_continued_by(self, wanted: "Settings", path: Path) -> None:
        """Refuse other settings, which would be chosen after a look at the samples."""
        before, now = self._flat(), wanted._flat()
        for key in before:
            if before[key] != now[key]:
                raise ValueError(
                    f"{path} was begun with {key}={before[key]!r}, not {now[key]!r}. A change "
                    "after seeing samples voids the guarantee: continue as it was begun, or start "
                    "a new state file"
                )
        if self.qbandits != wanted.qbandits:
            warnings.warn(
                f"{path} was begun with qbandits {self.qbandits} and goes on with "
                f"{wanted.qbandits}; all its samples count, but the agent may ask for others",
                stacklevel=3,
            )

    def _flat(self) -> dict[str, object]:
        return {
            "arms": list(self.arms),
            **asdict(self.goal),
            "agent": self.agent,
            "seed": self.seed,
        }
