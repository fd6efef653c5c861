"""From what users write to arms: a distribution, or a live measurement."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qbandits import _checks
from qbandits.envs._distributions import Distribution, Finite, Floats, SciPy

MAX_ARMS = 10_000


@dataclass(frozen=True, eq=False)
class Live:
    """A measurement made on demand. It has no ground truth."""

    name: str
    measure: Callable[[], Any]

    def next(self) -> float:
        """Measure once."""
        value = self.measure()
        if isinstance(value, str | bytes) or np.ndim(value) or not hasattr(value, "__float__"):
            raise TypeError(f"arm {self.name!r} must return one number, not {value!r}")
        if math.isnan(value):
            raise ValueError(f"arm {self.name!r} returned NaN; return inf for a time-out")
        return float(value)

    def describe(self) -> str:
        """Return a short text for the results folder."""
        return f"live, {getattr(self.measure, '__qualname__', type(self.measure).__name__)}"


def make_arms(arms: Any) -> dict[str, Distribution | Live]:
    """Return the arms by name, from a mapping or a list. A list's names are "0", "1", ..."""
    if hasattr(arms, "items"):
        named = [(str(name), spec) for name, spec in arms.items()]
    elif isinstance(arms, Iterable) and not isinstance(arms, str | bytes):
        named = [(str(index), spec) for index, spec in enumerate(arms)]
    else:
        raise TypeError(f"arms must be a list, or a mapping from names, not {arms!r}")
    if len(named) < 2:
        raise ValueError(f"there must be at least 2 arms to choose from, not {len(named)}")
    _checks.whole("the number of arms", len(named), 2, MAX_ARMS)

    made: dict[str, Distribution | Live] = {}
    shared: dict[int, Distribution] = {}  # `[spec] * 1000` is worked out once
    for name, spec in named:
        if name in made:
            raise ValueError(f"two arms are named {name!r}")
        if callable(spec) and not _is_scipy(spec):
            made[name] = Live(name, spec)
            continue
        if id(spec) not in shared:
            try:
                shared[id(spec)] = _distribution(spec)
            except (TypeError, ValueError) as error:
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise kind(f"arm {name!r}: {error}") from error
        made[name] = shared[id(spec)]
    return made


def _is_scipy(spec: object) -> bool:
    return hasattr(spec, "ppf") or hasattr(spec, "icdf")


def _distribution(spec: Any) -> Distribution:
    if _is_scipy(spec):
        if isinstance(spec, type):
            raise TypeError(f"give an instance, such as {spec.__name__}(), not the class")
        return SciPy(spec)
    if not isinstance(spec, Mapping):
        values = _numbers("values", spec)
        return Finite(values, np.ones(len(values)))
    if "dist" in spec:
        return SciPy(_freeze(**spec))
    for key in spec:
        _checks.choice("key", key, ("dist", "values", "weights"))
    values = _numbers("values", spec.get("values", ()))
    weights = _numbers("weights", spec.get("weights", np.ones(len(values))))
    if len(weights) != len(values):
        raise ValueError(f"it has {len(values)} values but {len(weights)} weights")
    if weights.min() < 0 or not 0 < weights.sum() < np.inf:
        raise ValueError("its weights must be finite, not negative, and not all zero")
    return Finite(values, weights)


def _freeze(dist: str, **parameters: Any) -> Any:
    from scipy import stats  # a second to import, which recorded and live arms need not pay

    kinds = stats.rv_continuous | stats.rv_discrete
    family = getattr(stats, str(dist), None)
    if not isinstance(family, kinds):
        raise ValueError(
            f"scipy.stats has no distribution {dist!r}; names are like 'norm', 'lognorm', 'poisson'"
        )
    shapes = (family.shapes or "").replace(",", " ").split()
    known = [*shapes, "loc", *(["scale"] if isinstance(family, stats.rv_continuous) else [])]
    for key, value in parameters.items():
        _checks.real(_checks.choice(f"parameter of {dist}", key, known), value)
    if missing := [shape for shape in shapes if shape not in parameters]:
        raise ValueError(f"{dist} needs a value for {', '.join(missing)}")
    return family(**parameters)


def _numbers(what: str, spec: Any) -> Floats:
    if isinstance(spec, str | bytes) or not isinstance(spec, Iterable):
        raise TypeError(
            f"expected a SciPy distribution, a sequence of {what}, a dict or a callable, "
            f"not {spec!r}"
        )
    raw = np.asarray(spec if hasattr(spec, "__array__") else list(spec))
    if raw.ndim != 1 or raw.dtype.kind not in "biufO":
        raise TypeError(f"its {what} must be a flat sequence of numbers")
    if len(raw) == 0:
        raise ValueError(f"it is empty: there are no {what}")
    numbers = raw.astype(np.float64)
    if (missing := np.flatnonzero(np.isnan(numbers))).size:
        raise ValueError(
            f"its {what} hold NaN at position {missing[0]}; drop it, or use inf for a time-out"
        )
    return numbers
