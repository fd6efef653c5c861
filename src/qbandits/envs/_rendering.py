"""An episode so far, as text or as an image."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from qbandits._text import printable, table
from qbandits.confseq import BetaBinomial, RankTable, sample_quantile, sample_rank
from qbandits.goal import Goal

_SIDES: tuple[Literal["lower", "upper"], ...] = ("lower", "upper")


def text(names: Sequence[str], history: Sequence[Sequence[float]], goal: Goal) -> str:
    """Return a table with a row for each arm."""
    rows = [["action", "arm", "pulls", f"{goal.quantile:g} quantile"]]
    for action, (name, samples) in enumerate(zip(names, history, strict=True)):
        estimate = f"{sample_quantile(samples, goal.quantile):.6g}" if samples else "-"
        rows.append([str(action), printable(name), f"{len(samples):,}", estimate])
    return f"{_title(history, goal)}\n{table(rows, '><>>')}\n"


def image(
    names: Sequence[str], history: Sequence[Sequence[float]], goal: Goal
) -> NDArray[np.uint8]:
    """Return a 640 by 400 picture of each arm's sample quantile, its bounds, and its pulls."""
    from qbandits.envs._frame import draw_frame

    lower, upper = (
        RankTable(BetaBinomial(), goal.quantile, goal.delta / len(names), side, two_sided=True)
        for side in _SIDES
    )
    marks = np.empty((len(names), 3))
    for arm, samples in enumerate(history):
        n = len(samples)
        padded = np.concatenate([[-np.inf], np.sort(samples), [np.inf]])  # indexed by rank
        marks[arm] = padded[[lower.upto(n)[n], sample_rank(n, goal.quantile), upper.upto(n)[n]]]
    caption = f"{goal.quantile:g} quantile, with bounds at delta {goal.delta:g}"
    pulls = [len(samples) for samples in history]
    return draw_frame(_title(history, goal), caption, list(map(printable, names)), marks, pulls)


def _title(history: Sequence[Sequence[float]], goal: Goal) -> str:
    wanted = "Smallest" if goal.minimize else "Largest"
    return f"{wanted} {goal.quantile:g} quantile, after {sum(map(len, history)):,} pulls"
