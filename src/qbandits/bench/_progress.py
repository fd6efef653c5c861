"""What a benchmark shows on standard error while it runs."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from tqdm.auto import tqdm

from qbandits._text import printable
from qbandits.bench._results import Row


class Progress:
    """A bar, and the first cause of each agent's failures."""

    def __init__(self, title: str, total: int, done: int, *, shown: bool) -> None:
        self._bar: tqdm[Any] | None = None
        self._failing_agents: set[str] = set()
        if shown:
            with self._drawing():
                # Fail here if nobody reads: a half-made bar of tqdm 4.66 raises when it is freed.
                print(end="\r", file=sys.stderr, flush=True)
                self._bar = tqdm(
                    desc=title,
                    total=total,
                    initial=done,
                    unit="run",
                    postfix="a first run compiles for about 30 s" if done < total else "",
                    # Each redrawing is a line of a log file.
                    mininterval=0.2 if sys.stderr and sys.stderr.isatty() else 2,
                )

    def say(self, text: str) -> None:
        """Print a line above the bar."""
        if self._bar is not None:
            with self._drawing():
                self._bar.write(printable(text), sys.stderr)

    def advance(self, rows: Sequence[Row]) -> None:
        """Count finished runs."""
        if self._bar is not None:
            with self._drawing():
                self._bar.set_postfix_str("", refresh=False)
                self._bar.update(len(rows))
        for row in rows:
            if row.status == "failed" and row.agent not in self._failing_agents:
                self._failing_agents.add(row.agent)
                self.say(f"{row.agent} failed on {row.problem}: {row.cause}")

    def close(self) -> None:
        """End the bar."""
        if self._bar is not None:
            with self._drawing():
                self._bar.close()

    @contextmanager
    def _drawing(self) -> Iterator[None]:
        """Go on without a bar once nobody reads it, as under ``2>&1 | head``."""
        try:
            yield
        except OSError:
            if self._bar is not None:
                self._bar.disable = True
            self._bar = None
