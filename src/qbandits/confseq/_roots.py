"""Many root searches at once. SciPy's equivalent would add its optimisers to every start-up."""

from collections.abc import Callable

import numpy as np

from qbandits.confseq._values import Floats, Ints

_MOST_STEPS = 200


def crossing(function: Callable[[Floats, Ints], Floats], guess: Floats, limit: Floats) -> Floats:
    """Return where each convex function rises through 0 on ``(0, limit]``, or inf if it does not.

    ``function(x, which)`` evaluates the functions numbered ``which``, each negative at 0. Every
    result depends on its own function alone, not on the others solved with it.
    """
    roots = np.full(limit.shape, np.inf)
    which: Ints = np.arange(limit.size)
    # Start with a narrow bracket around the guess, and move it until it holds the root.
    high = np.minimum(1.02 * guess, limit)
    low = 0.96 * high
    at_low, at_high = np.split(function(np.concatenate((low, high)), np.tile(which, 2)), 2)
    while (move := np.flatnonzero((at_high < 0) & (high < limit))).size:
        low[move], at_low[move] = high[move], at_high[move]
        high[move] = np.minimum(1.5 * high[move], limit[move])
        at_high[move] = function(high[move], move)
    while (move := np.flatnonzero((at_low >= 0) & (low > 0))).size:
        high[move], at_high[move] = low[move], at_low[move]
        low[move] = np.where(low[move] > 1e-9 * guess[move], low[move] / 1.5, 0.0)
        at_low[move] = function(low[move], move)

    # Regula falsi with Anderson and Björck's damping of the end that stays put.
    which = np.flatnonzero(at_high >= 0)
    old, at_old, new, at_new = low[which], at_low[which], high[which], at_high[which]
    for step in range(_MOST_STEPS):
        done = (np.abs(at_new) < 1e-11) | (np.abs(new - old) <= 1e-13 * new)
        if done.any():
            roots[which[done]] = new[done]
            which = which[~done]
            old, at_old, new, at_new = (x[~done] for x in (old, at_old, new, at_new))
        if not which.size:
            break
        # Halving now and then bounds the work where the function is nearly vertical.
        x = new - (new - old) * (0.5 if step > 5 and step % 2 else at_new / (at_new - at_old))
        at_x = function(x, which)
        crossed = (at_x < 0) != (at_new < 0)
        damping = 1 - at_x / at_new
        old = np.where(crossed, new, old)
        at_old = np.where(crossed, at_new, at_old * np.where(damping > 0, damping, 0.5))
        new, at_new = x, at_x
    roots[which] = np.maximum(old, new)
    return roots
