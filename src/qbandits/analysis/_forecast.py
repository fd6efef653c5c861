"""How many rows an undecided question would take, if the arms went on just as they began."""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass

# The sizes that are tried: round numbers about a tenth apart, up to a hundred million.
_SIZES = sorted({round(float(f"{1.1**k:.2g}")) for k in range(194)})
_STRIDE = 12  # the search first takes steps of this many sizes, so it starts with the cheap ones


@dataclass(frozen=True)
class Forecast:
    """An estimate with no guarantee. Both fields are None where there is none to give.

    Attributes:
        rows_to_decide: The number of rows to which each arm would have to be brought.
        more_rows: The rows that this would add, over all the arms.
    """

    rows_to_decide: int | None = None
    more_rows: int | None = None


def forecast(decides: Callable[[int], bool], counts: Sequence[int]) -> Forecast:
    """Find the smallest size at which a rule decides, for arms that have ``counts`` rows so far.

    >>> forecast(lambda rows: rows >= 300, [100, 500])
    Forecast(rows_to_decide=300, more_rows=200)
    """
    if min(counts) == 0:
        return Forecast()
    sizes = [size for size in _SIZES if size > min(counts)]
    if not sizes or not decides(sizes[-1]):
        return Forecast()
    start = 0
    while start + _STRIDE < len(sizes) and not decides(sizes[start + _STRIDE - 1]):
        start += _STRIDE
    end = min(start + _STRIDE, len(sizes)) - 1
    rows = sizes[bisect.bisect_left(sizes, True, start, end, key=decides)]
    return Forecast(rows, sum(max(rows - count, 0) for count in counts))
