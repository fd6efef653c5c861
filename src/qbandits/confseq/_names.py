"""Bounds by name."""

import dataclasses
from typing import Any

from qbandits import _checks
from qbandits.confseq import _all_quantiles, _comparison, _fixed_quantile
from qbandits.confseq._bound import Bound

BUILTIN: dict[str, type[Any]] = {
    "beta-binomial": _fixed_quantile.BetaBinomial,
    "stitched": _fixed_quantile.Stitched,
    "stitched-simple": _fixed_quantile.StitchedSimple,
    "dkw": _all_quantiles.DKWUnion,
    "empirical-lil": _all_quantiles.EmpiricalLIL,
    "double-stitched": _all_quantiles.DoubleStitched,
    "normal-mixture": _comparison.NormalMixture,
    "linear": _comparison.Linear,
    "darling-robbins-1967": _comparison.DarlingRobbins1967,
    "darling-robbins-1968": _comparison.DarlingRobbins1968,
}


def make_bound(bound: str | Bound, t_opt: float | None = None) -> Bound:
    """Return a bound that is valid however often one looks, from its name or as it is.

    Args:
        bound: A name such as ``"beta-binomial"``, or any object with a ``radius`` method.
        t_opt: The sample size to tune a named bound for, if not its default.

    >>> make_bound("stitched", t_opt=100)
    Stitched(t_opt=100, eta=2.04, s=1.4)
    """
    if isinstance(bound, str):
        kind = BUILTIN[_checks.choice("bound", bound, BUILTIN)]
        if t_opt is not None and all(field.name != "t_opt" for field in dataclasses.fields(kind)):
            raise ValueError(f"the {bound} bound has nothing to tune; leave out t_opt")
        named: Bound = kind() if t_opt is None else kind(t_opt=t_opt)
        return named
    if isinstance(bound, type):
        raise TypeError(f"bound must be an instance, not a class; write {bound.__name__}()")
    if not callable(getattr(bound, "radius", None)):
        raise TypeError(
            "bound must be a name such as 'beta-binomial', or an object with a method "
            f"radius(n, p, alpha, two_sided), not {bound!r}"
        )
    if not getattr(bound, "time_uniform", True):
        raise ValueError(
            f"{bound!r} holds only at one sample size fixed in advance, so looking repeatedly "
            "would void its guarantee; use a time-uniform bound such as 'beta-binomial'"
        )
    if t_opt is not None:
        raise ValueError(f"t_opt tunes only a bound given by name; set it on {bound!r} itself")
    return bound
