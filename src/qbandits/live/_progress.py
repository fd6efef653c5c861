"""The progress line of a live search."""

import math
import sys
import time

from tqdm.auto import tqdm

from qbandits._text import printable
from qbandits.confseq import sample_quantile
from qbandits.goal import Goal
from qbandits.live._ledger import Ledger

_LONGEST_NAME = 24


class Progress:
    """Shows the samples so far, and the two best estimates. It draws only between measurements."""

    def __init__(self, ledger: Ledger, goal: Goal, budget: int | None, shown: bool) -> None:
        self._ledger, self._goal = ledger, goal
        self._interval = 0.2 if sys.stderr and sys.stderr.isatty() else 5  # spare a log file
        self._due = time.monotonic() + self._interval if shown else math.inf
        self._bar = tqdm(
            desc="searching",
            total=budget,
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
            if self._ledger.best is not None:
                state = f"best is {_short(self._ledger.names[self._ledger.best])}"
            self._bar.set_description_str(state, refresh=False)
            self._show()
        self._bar.close()

    def _show(self) -> None:
        samples, level = self._ledger.samples(), self._goal.quantile
        found = {name: sample_quantile(x, level) for name, x in samples.items() if len(x)}
        ahead = sorted(found, key=found.__getitem__, reverse=not self._goal.minimize)[:2]
        text = ", ".join(f"{_short(name)}: {found[name]:.4g}" for name in ahead)
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update(self._ledger.pulls - self._bar.n)


def _short(name: str) -> str:
    text = printable(name)
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…"
