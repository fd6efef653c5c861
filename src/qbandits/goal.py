"""What "best" means."""

import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from qbandits import _checks

__all__ = ["Goal", "Slack", "parse_quantile"]

Slack = Literal["both", "upper"]


@dataclass(frozen=True, init=False)
class Goal:
    """Find an arm whose quantile is the best to within ``epsilon``, with error at most ``delta``.

    With ``Q`` the lower quantile function, arm k is correct if ``Q_k(hi) >= max_j Q_j(lo)``.
    Minimising is maximising the negated samples: see `maximizing`.

    Args:
        quantile: The level to compare, such as 0.95, "p95" or "95%".
        epsilon: The slack, as a quantile level and not in the samples' units. The default is
            ``min(0.025, quantile / 2, (1 - quantile) / 2)``.
        delta: The largest acceptable probability of recommending a wrong arm.
        slack: ``"both"`` puts ``lo`` and ``hi`` at ``quantile -+ epsilon``, as Howard and Ramdas
            define it. ``"upper"`` keeps only the side that is lenient to the recommended arm, as
            in Szörényi et al. (2015) and in the paper's simulations.
        minimize: Whether smaller samples are better.

    >>> goal = Goal("p99", minimize=True)
    >>> goal.epsilon, goal.lo, goal.hi, goal.maximizing().quantile
    (0.005, 0.985, 0.995, 0.01)
    """

    quantile: float
    epsilon: float
    delta: float
    slack: Slack
    minimize: bool

    def __init__(
        self,
        quantile: float | str = 0.9,
        epsilon: float | None = None,
        delta: float = 0.05,
        slack: Slack = "both",
        minimize: bool = False,
    ) -> None:
        quantile = level_of(quantile)
        if epsilon is None:
            epsilon = min(0.025, quantile / 2, _add(1, -quantile) / 2)
        vars(self).update(
            quantile=quantile,
            epsilon=_checks.real("epsilon", epsilon),
            delta=_checks.probability("delta", delta),
            slack=_checks.choice("slack", slack, ("both", "upper")),
            minimize=_checks.flag("minimize", minimize),
        )
        if epsilon < 0 or self.lo <= 0 or self.hi >= 1:
            below, above = quantile, 1 - quantile
            room = min(below, above) if slack == "both" else below if minimize else above
            raise ValueError(
                f"epsilon must be at least 0 and below {room:g} for quantile {quantile:g}, not "
                f"{epsilon:g}: it is a slack in the quantile level, not in the samples' units"
            )

    @property
    def lo(self) -> float:
        """The lower of the two quantile levels that are compared."""
        widened = self.slack == "both" or self.minimize
        return _add(self.quantile, -self.epsilon) if widened else self.quantile

    @property
    def hi(self) -> float:
        """The higher of the two quantile levels that are compared."""
        widened = self.slack == "both" or not self.minimize
        return _add(self.quantile, self.epsilon) if widened else self.quantile

    def maximizing(self) -> "Goal":
        """Return the goal that agents see: this one, or its mirror image for negated samples."""
        if not self.minimize:
            return self
        return Goal(_add(1, -self.quantile), self.epsilon, self.delta, self.slack)


def parse_quantile(text: str) -> float:
    """Read a quantile level as people type it.

    >>> [parse_quantile(text) for text in ("0.95", "p95", "95%", "P99.9", "0,5", "median")]
    [0.95, 0.95, 0.95, 0.999, 0.5, 0.5]
    """
    typed = text.strip().lower().replace(",", ".").replace("median", "p50")
    match = re.fullmatch(r"(p?)\s*(\d*\.?\d+(?:e-\d{1,3})?)\s*(%?)", typed)
    if not match:
        raise ValueError(f"cannot read {text!r} as a quantile; write it as 0.95, p95 or 95%")
    percent = bool(match[1] or match[3])
    level = Decimal(match[2])
    if percent and not 0 < level < 100:
        raise ValueError(
            f"the quantile {text!r} must lie strictly between p0 and p100; "
            "write fractions with a point, as in p99.9"
        )
    return _checks.probability("quantile", float(level / 100 if percent else level))


def level_of(quantile: float | str) -> float:
    """Take a quantile as a number, or as text such as "p95"."""
    if isinstance(quantile, str):
        return parse_quantile(quantile)
    return _checks.probability("quantile", quantile)


def _add(a: float, b: float) -> float:
    # In decimal, as the user wrote them: 1 - 0.9 must be the level 0.1, not 0.09999999999999998.
    return float(Decimal(repr(a)) + Decimal(repr(b)))
