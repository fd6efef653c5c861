"""`identify`: a whole live search in one call."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from qbandits.agents import Agent
from qbandits.goal import Goal
from qbandits.live._arms import LiveArms, named_measures
from qbandits.live._outcome import Outcome
from qbandits.live._search import Search


def identify(
    arms: LiveArms,
    goal: Goal,
    *,
    agent: Agent | str | None = None,
    max_pulls: int | None = None,
    state: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> Outcome:
    """Measure the arms, one call at a time, until one is shown to have the best quantile.

    The answer is wrong with probability at most ``goal.delta``, if each arm's samples are i.i.d.
    It warns if they plainly are not, and if the search looks as if it cannot end. A goal with a
    ``budget`` gets the agent's best guess within that many samples, and no guarantee.

    An exception, Ctrl-C included, is passed on with a note that names a file with every sample so
    far: ``state``, or else a new temporary file. Its ``search`` attribute is the `Search`.

    Args:
        arms: Callables that take no argument and return one number: a list, or a mapping from
            names.
        goal: What "best" means.
        agent: An agent, which is copied, or a spec. By default a stored search goes on with its
            own, and a new one takes ``race``, or `default_agent` for ``top`` or a ``budget``.
        max_pulls: A limit on the samples, with those of earlier calls. If it is reached, the
            result's ``arm`` and ``name`` are None.
        state: A file to which each sample is added as it is measured. The same call continues it.
        seed: For an agent that uses randomness.
        progress: Whether to show the samples so far and the best estimates, on standard error.

    >>> arms = {"old": lambda: 9.0, "new": lambda: 2.0}
    >>> identify(arms, Goal(0.5, minimize=True), progress=False).name
    'new'
    """
    measures = named_measures(arms)
    names = [name for name, _ in measures]
    search = Search(names, goal, agent=agent, max_pulls=max_pulls, state=state, seed=seed)
    try:
        return search.run(dict(measures), progress=progress)
    except BaseException as error:
        if search._ledger.pulls:
            note = _rescue(search, state)
            with suppress(AttributeError):  # an exception may be frozen
                error.add_note(note)
                error.search = search  # type: ignore[attr-defined]
        raise


def _rescue(search: Search, state: str | os.PathLike[str] | None) -> str:
    """See that the samples outlive the process, which the exception may well end."""
    samples = f"qbandits: every sample so far ({search._ledger.pulls:,})"
    if state is not None:
        with suppress(OSError, ValueError):
            search._write()
            return f"{samples} is kept in {os.fspath(state)}; the same call continues."
    try:
        handle, path = tempfile.mkstemp(prefix="qbandits-", suffix=".jsonl")
        os.close(handle)
        search.save(Path(path))
    except OSError as error:
        return f"{samples} is in this exception's `search`, but no file could be written: {error}"
    return f"{samples} is kept in a file; to continue, pass state={path!r}."
