"""QPAC, compiled. `agents.qpac` is the definition; this gives the same pulls."""

from collections.abc import Sequence

import numpy as np

from qbandits._jit import jit
from qbandits.agents import QPAC
from qbandits.agents._bounds import separated
from qbandits.engine._paths import Orient, Paths
from qbandits.engine._window import Floats, Integers
from qbandits.envs._stream import Stream


def play_qpac(
    agent: QPAC, streams: Sequence[Stream], orient: Orient, max_pulls: int
) -> tuple[int | None, list[int]]:
    """Return the arm that a freshly reset agent would recommend, and its pulls of each arm."""
    paths = Paths(streams, agent._bounds.tables, orient)
    active = np.arange(len(streams))
    counts = np.zeros(len(streams), np.int64)
    left, at = max_pulls, 0  # active arms move in step, so they share a place in their blocks
    while left > len(active):
        if at == paths.length[active[0]]:
            for arm in active.tolist():
                paths.extend(arm)
            at = 0
        most = min(paths.length.item(active[0]) - at, (left - 1) // len(active))
        rounds = _rounds_to_event(paths.values, active, at, most)
        at += rounds
        counts[active] += rounds
        left -= rounds * len(active)

        lower_hi, upper_lo, lower_lo, upper_hi = paths.values[active, :, at].T
        if (winner := separated(lower_hi.tolist(), upper_lo.tolist())) is not None:
            return int(active[winner]), counts.tolist()
        active = active[upper_hi >= lower_lo.max()]
        if len(active) == 1:
            return int(active[0]), counts.tolist()
    counts[active[:left]] += 1
    return None, counts.tolist()


@jit
def _rounds_to_event(paths: Floats, active: Integers, at: int, most: int) -> int:
    """Count the rounds, up to ``most``, until an arm wins or is dropped."""
    chunk = 256  # rounds are examined side by side, which vectorises
    work = np.empty((4, chunk))
    highest, runner_up, bar, weakest = work[0], work[1], work[2], work[3]
    for done in range(0, most, chunk):
        first, size = at + 1 + done, min(chunk, most - done)
        highest[:], runner_up[:], bar[:], weakest[:] = -np.inf, -np.inf, -np.inf, np.inf
        for arm in active:
            upper_lo, lower_lo = paths[arm, 1, first:], paths[arm, 2, first:]
            upper_hi = paths[arm, 3, first:]
            for i in range(size):
                runner_up[i] = max(runner_up[i], min(highest[i], upper_lo[i]))
                highest[i] = max(highest[i], upper_lo[i])
            for i in range(size):
                bar[i] = max(bar[i], lower_lo[i])
                weakest[i] = min(weakest[i], upper_hi[i])
        event = size
        for i in range(size):
            if weakest[i] < bar[i]:
                event = i
                break
        for arm in active:
            lower_hi, upper_lo = paths[arm, 0, first:], paths[arm, 1, first:]
            for i in range(event):
                if lower_hi[i] >= runner_up[i] and (
                    lower_hi[i] >= highest[i] or upper_lo[i] == highest[i]
                ):
                    event = i
                    break
        if event < size:
            return done + event + 1
    return most
