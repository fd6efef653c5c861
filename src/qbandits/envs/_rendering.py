"""An episode so far, as text or as an image."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qbandits._text import printable, table
from qbandits.confseq import sample_quantile
from qbandits.goal import Goal

_MOST_LABELS = 24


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
    """Return a 640 by 400 picture of each arm's sample quantile and pulls."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(6.4, 4), dpi=100)
    canvas = FigureCanvasAgg(figure)
    estimates, pulls = figure.subplots(1, 2, sharey=True)
    figure.subplots_adjust(left=0.2, right=0.96, bottom=0.13, top=0.9, wspace=0.1)
    figure.suptitle(_title(history, goal))
    actions = np.arange(len(names))
    estimates.plot([sample_quantile(s, goal.quantile) for s in history], actions, "o")
    estimates.set(xlabel=f"sample {goal.quantile:g} quantile", ylim=(len(names) - 0.5, -0.5))
    if len(names) <= _MOST_LABELS:
        estimates.set_yticks(actions, [printable(name)[:14] for name in names], parse_math=False)
    pulls.barh(actions, [len(samples) for samples in history])
    pulls.set(xlabel="pulls", xlim=(0, 1.05 * max(1, *map(len, history))))
    pulls.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]


def _title(history: Sequence[Sequence[float]], goal: Goal) -> str:
    wanted = "Smallest" if goal.minimize else "Largest"
    return f"{wanted} {goal.quantile:g} quantile, after {sum(map(len, history)):,} pulls"
