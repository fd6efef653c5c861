"""The tolerance in compiled code, which can read a `Margin` but cannot call its methods."""

from qbandits._jit import jit_inline
from qbandits.goal import Margin


@jit_inline
def lowered(x: float, margin: Margin) -> float:
    """Return x less the tolerance, exactly as `Margin.bar` does."""
    return x * (margin.shrink if x > 0 else margin.stretch) - margin.shift
