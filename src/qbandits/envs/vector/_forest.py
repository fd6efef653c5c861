"""Many binary search trees of samples, which give order statistics and ranks in logarithmic time.

The trees are not balanced. An arm's samples are independent draws, so they come in random order,
and a tree of n of them has an expected depth of ``2 ln n``. Equal samples share a node.

Each function does a batch of jobs, and takes all of them down one level before the next. A single
descent would wait for memory at every level; side by side, the waits overlap.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbandits._jit import jit
from qbandits.envs._distributions import Floats

Indices = NDArray[np.int32]

# `smaller` counts the samples in the left subtree, and `copies` those equal to `value`.
NODE = np.dtype(
    [("value", "f8"), ("smaller", "i4"), ("copies", "i4"), ("left", "i4"), ("right", "i4")],
    align=True,
)
EMPTY = 0  # in place of a node's number; node 0 is never used


class Forest(NamedTuple):
    """The nodes of all the trees, and the number of each tree's root."""

    nodes: NDArray[Any]
    roots: Indices


@jit
def insert(forest: Forest, trees: Indices, values: Floats, spare: Indices) -> None:
    """Add one value to each of these trees, which must differ. Each job has a spare node."""
    nodes, roots = forest
    jobs, at = np.empty_like(trees), np.empty_like(trees)
    active = 0
    for job in range(len(trees)):
        new = nodes[spare[job]]
        new.value, new.smaller, new.copies, new.left, new.right = values[job], 0, 1, EMPTY, EMPTY
        if roots[trees[job]] == EMPTY:
            roots[trees[job]] = spare[job]
        else:
            jobs[active], at[active] = job, roots[trees[job]]
            active += 1
    while active:
        going_on = 0
        for i in range(active):
            job, node = jobs[i], nodes[at[i]]
            below, above = values[job] < node.value, values[job] > node.value
            left, right, new_node = node.left, node.right, spare[job]
            # Arithmetic takes the place of branches, which would be mispredicted half the time.
            node.smaller += below
            node.copies += below == above
            node.left = left + new_node * (below & (left == EMPTY))
            node.right = right + new_node * (above & (right == EMPTY))
            child = left * below + right * above
            jobs[going_on], at[going_on] = job, child
            going_on += child != EMPTY
        active = going_on


@jit
def order_statistics(forest: Forest, trees: Indices, ranks: Indices) -> Floats:
    """Return each tree's sample of this rank, from 1: -inf or inf beyond the ends."""
    nodes, roots = forest
    found, remaining = np.empty(len(trees)), ranks.copy()
    jobs, at = np.empty_like(trees), np.empty_like(trees)
    for job in range(len(trees)):
        jobs[job], at[job] = job, roots[trees[job]]
    active = len(trees)
    while active:
        going_on = 0
        for i in range(active):
            job, node = jobs[i], nodes[at[i]]
            at_most = node.smaller + node.copies
            below, above = remaining[job] <= node.smaller, remaining[job] > at_most
            remaining[job] -= at_most * above
            beyond = -np.inf if below else np.inf  # the answer if there is no child to go on to
            found[job] = node.value if below == above else beyond
            child = node.left * below + node.right * above
            jobs[going_on], at[going_on] = job, child
            going_on += child != EMPTY
        active = going_on
    return found


@jit
def doubled_ranks(forest: Forest, trees: Indices, values: Floats) -> Indices:
    """Return how many of each tree's samples are below the value, plus how many are at most it."""
    nodes, roots = forest
    counts = np.empty_like(trees)
    jobs, at = np.empty_like(trees), np.empty_like(trees)
    for job in range(len(trees)):
        jobs[job], at[job], counts[job] = job, roots[trees[job]], 0
    active = len(trees)
    while active:
        going_on = 0
        for i in range(active):
            job, node = jobs[i], nodes[at[i]]
            below, above = values[job] < node.value, values[job] > node.value
            counts[job] += (2 * node.smaller + node.copies) * (not below) + node.copies * above
            child = node.left * below + node.right * above
            jobs[going_on], at[going_on] = job, child
            going_on += child != EMPTY
        active = going_on
    return counts
