"""The horizontal axis of a sweep: where each value of a setting lies, and how it is labelled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from qbandits.bench import setting_text

_LEAST_LOG_RANGE = 8  # The largest value over the smallest. A linear axis is easier to read.


@dataclass(frozen=True)
class Axis:
    """The values of one setting, in the order in which they are drawn from left to right.

    Attributes:
        setting: Its name, such as ``"delta"``.
        title: What stands below the axis.
        positions: Where each value lies, from 0 to 1.
        labels: Each value as text.
        origin: The value from which labels are placed outwards, for as long as there is room.
    """

    setting: str
    title: str
    positions: Sequence[float]
    labels: Sequence[str]
    origin: float = 0.0


def lay_out(setting: str, values: Sequence[object]) -> tuple[Axis, list[int]] | None:
    """Return an axis, and the values' indices in its order. None unless they are distinct numbers.

    >>> axis, order = lay_out("delta", [0.001, 0.1, 0.01])
    >>> axis.labels, order, [round(position, 9) for position in axis.positions]
    (['0.1', '0.01', '0.001'], [1, 2, 0], [0.0, 0.5, 1.0])
    """
    numbers = _numbers(values)
    if numbers is None or len(numbers) < 2:
        return None
    spaced, title = _spacing(setting, numbers)
    order = sorted(range(len(spaced)), key=spaced.__getitem__)
    first, last = spaced[order[0]], spaced[order[-1]]
    if len(set(spaced)) < len(spaced) or not math.isfinite(last - first):
        return None
    positions = [(spaced[index] - first) / (last - first) for index in order]
    labels = [setting_text(values[index]) for index in order]
    median = -first / (last - first)  # Its log-odds are 0.
    return Axis(setting, title, positions, labels, median if setting == "quantile" else 0.0), order


def _numbers(values: Sequence[object]) -> list[float] | None:
    """Read values that are all numbers, or all percentages such as "5%"."""
    texts = [setting_text(value) for value in values]
    if all(text.endswith("%") for text in texts):
        texts = [text.removesuffix("%") for text in texts]
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        return None
    return numbers if all(map(math.isfinite, numbers)) else None


def _spacing(setting: str, numbers: list[float]) -> tuple[list[float], str]:
    """Return the numbers on the scale that suits the setting, and the axis's title."""
    are_shares = all(0 < number < 1 for number in numbers)
    if setting == "quantile" and are_shares:
        return list(map(float, special.logit(numbers))), setting  # This parts p99 from p99.9.
    if setting == "delta" and are_shares:
        # In theory, pulls lie on a straight line against this.
        return [-math.log(number) for number in numbers], "delta, spaced as log(1/delta)"
    if 0 < _LEAST_LOG_RANGE * min(numbers) <= max(numbers):
        logs = [math.log(number) for number in numbers]
        if _evenness(logs) > _evenness(numbers):
            return logs, f"{setting} (log scale)"
    return numbers, setting


def _evenness(numbers: Sequence[float]) -> float:
    """Return the smallest gap between neighbours as a share of the largest."""
    gaps = np.diff(sorted(numbers))
    return float(gaps.min() / gaps.max()) if gaps.max() else 0.0
