"""The arms as users give them: names, or functions that measure."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, SupportsFloat

import numpy as np

from qbandits import _checks
from qbandits.envs import MAX_ARMS

Measure = Callable[[], SupportsFloat]
LiveArms = Iterable[Measure] | Mapping[Any, Measure]


def named_measures(arms: LiveArms) -> list[tuple[str, Measure]]:
    """Return each callable with its name. A list's names are "0", "1", ..."""
    if not is_several(arms):
        raise TypeError(f"arms must be a list of callables, or a mapping from names, not {arms!r}")
    pairs = arms.items() if isinstance(arms, Mapping) else enumerate(arms)
    measures = [(str(name), measure) for name, measure in pairs]
    for name, measure in measures:
        if not callable(measure):
            raise TypeError(
                f"arm {name!r} must be a function that measures once, not a value of type "
                f"{type(measure).__name__}. For recorded values use qbandits.best, and for "
                "distributions qbandits.run"
            )
    return measures


def checked_names(arms: Iterable[object]) -> list[str]:
    """Return the names as text, if there are several and all differ."""
    if not is_several(arms):
        raise TypeError(f"arms must be a list of names, not {arms!r}")
    given = list(arms)
    if any(map(callable, given)):
        raise TypeError("a Search takes the arms' names; qbandits.identify takes callables")
    names = [str(name) for name in given]
    _checks.whole("the number of arms", len(names), 2, MAX_ARMS)
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"two arms are named {name!r}")
    return names


def is_several(values: object) -> bool:
    """Tell a collection from one value, which text counts as."""
    return not isinstance(values, str | bytes) and np.iterable(values)
