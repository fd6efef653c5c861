"""One episode: whose samples each action gives, how many were taken, and how it is scored."""

from collections.abc import Sequence
from typing import Any

from qbandits.envs._arms import Live
from qbandits.envs._stream import Stream
from qbandits.envs.truth import Truth


class Episode:
    """The state of play. Arms are numbered as the agent sees them: k is ``order[k]`` as listed."""

    def __init__(
        self, sources: Sequence[Stream | Live], order: tuple[int, ...], truth: Truth | None
    ) -> None:
        self.sources = [sources[listed] for listed in order]
        self.order, self.truth = order, truth
        self.pulls = 0
        self.running = True

    def streams(self) -> list[Stream] | None:
        """Return each arm's samples for reading in bulk, unless an arm is live."""
        streams = [source for source in self.sources if isinstance(source, Stream)]
        return streams if len(streams) == len(self.sources) else None

    def finish(self, arm: int | None) -> dict[str, Any]:
        """End the episode with this recommendation or none, and return its final ``info``."""
        self.running = False
        info: dict[str, Any] = {"pulls": self.pulls}
        if self.truth is not None:
            info["is_success"] = arm is not None and self.truth.correct[self.order[arm]]
        return info
