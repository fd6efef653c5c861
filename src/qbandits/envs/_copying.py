"""Keeps ``scipy.stats.Normal(mu=5)`` from turning into the standard normal when it is copied.

Pickle and `copy` make an object by calling ``__new__`` with no arguments, and for those
``Normal.__new__`` returns a ``StandardNormal``. The copy holds the parameters, but ignores them.
"""

import copyreg
import sys
from typing import Any


def protect_normals() -> None:
    """Have pickle and `copy` keep the class of every ``Normal`` from here on."""
    stats = sys.modules.get("scipy.stats")  # if it is not imported, there is nothing to protect
    if stats is not None and hasattr(stats, "Normal"):
        copyreg.pickle(stats.Normal, _reduce)


def repair_normals(source: Any) -> None:
    """Give back its class to each ``Normal`` within a distribution that was copied unprotected.

    ``gym.make`` copies registered arguments before any code of ours can run.
    """
    from scipy import stats

    protect_normals()
    attributes = getattr(source, "__dict__", {})
    if type(source).__name__ == "StandardNormal" and attributes.get("_parameters"):
        source.__class__ = stats.Normal
    if "_dist" in attributes:  # a transformed distribution
        repair_normals(attributes["_dist"])
    for component in attributes.get("_components", ()):  # a mixture
        repair_normals(component)


def _reduce(normal: Any) -> tuple[Any, ...]:
    return object.__new__, (type(normal),), vars(normal)
