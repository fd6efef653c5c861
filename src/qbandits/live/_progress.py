"""The progress line of a live search."""

import math
import sys
import time
from contextlib import suppress
from typing import Any, TextIO

from tqdm.auto import tqdm

from qbandits._text import printable
from qbandits.confseq import sample_quantile
from qbandits.goal import Goal
from qbandits.live._ledger import Ledger

_LONGEST_NAME = 24


class Progress:
    """Shows the samples so far, and the two best estimates. It draws only between measurements."""

    def __init__(self, ledger: Ledger, goal: Goal, max_pulls: int | None, shown: bool) -> None:
        self._ledger, self._goal = ledger, goal
        shown = shown and sys.stderr is not None  # pythonw, on Windows, has no standard error
        is_terminal = shown and sys.stderr.isatty()
        stream: Any = sys.stderr if is_terminal else _Unfailing(sys.stderr)
        self._interval = 0.2 if is_terminal else 5  # spare a log file
        self._due = time.monotonic() + self._interval if shown else math.inf
        self._bar = tqdm(
            desc="searching",
            total=min(filter(None, (max_pulls, goal.budget)), default=None),
            file=stream,
            initial=ledger.pulls,
            unit=" samples",
            mininterval=0,
            miniters=1,
            disable=not shown,
        )

    def update(self) -> None:
        """Redraw, if it is time to."""
        if (start := time.monotonic()) >= self._due:
            self._show()
            now = time.monotonic()
            self._due = now + max(self._interval, 50 * (now - start))

    def close(self, ended: bool) -> None:
        """Leave a last line that says how the search stands."""
        if not self._bar.disable:
            state = "undecided" if ended else "stopped"
            if best := [_short(self._ledger.names[arm]) for arm in self._ledger.best]:
                verb = "is" if len(best) == 1 else "are"
                claim = f"best {verb}" if self._goal.budget is None else "best guess is"
                state = f"{claim} {', '.join(best)}"
            self._bar.set_description_str(state, refresh=False)
            self._show()
        self._bar.close()

    def _show(self) -> None:
        samples, level = self._ledger.unbroken_samples(), self._goal.quantile
        found = {name: sample_quantile(x, level) for name, x in samples.items() if len(x)}
        ahead = sorted(found, key=found.__getitem__, reverse=not self._goal.minimize)[:2]
        text = ", ".join(f"{_short(name)}: {found[name]:.4g}" for name in ahead)
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update(self._ledger.pulls - self._bar.n)


class _Unfailing:
    """A stream whose failure, as when the reader of a pipe has gone, does not stop the search."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.encoding = getattr(stream, "encoding", None)  # by which tqdm picks its characters

    def write(self, text: str) -> None:
        with suppress(OSError):
            self._stream.write(text)

    def flush(self) -> None:
        with suppress(OSError):
            self._stream.flush()


def _short(name: str) -> str:
    text = printable(name)
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…"
